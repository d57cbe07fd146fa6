"""The subcommands that look at a running node, and steer it."""

import json
import re
import time

import pytest
from harness import eventually
from harness.streams import (
    all_hold,
    contents,
    namespace_status,
    retire,
    share,
    some_records,
    stream,
    wait_shipped,
    wait_state,
)

DAY = 24 * 3600


def site_with_absent_destination(lab):
    east = lab.site("east")
    lab.link(east, lab.site("west"))
    return east.start()


def test_status_says_whether_a_destination_is_up_to_date_and_why_not(lab):
    east, west = lab.chain("east", "west")
    share(some_records("user", 7), east, west)
    text = east.cli("status").stdout
    assert re.search(r"^default +device +7 ", text, re.MULTILINE)
    assert re.search(r"^west +default +shipping ", text, re.MULTILINE)
    assert "Every destination is up to date." in text
    receiver = west.cli("status").stdout
    assert "no destinations" in receiver and "It receives from east." in receiver
    assert json.loads(east.cli("status", "--json").stdout)["namespaces"][0]["records"] == 7

    east.links["west"].cut()
    wait_state(east, "west", "down")
    text = east.cli("status").stdout
    assert "west (default) is down: " in text
    assert "up to date" not in text


def test_status_and_why_know_a_kafka_destination(lab):
    east = lab.site("east")
    kafka = east.add_feed(lab.address(), "changes")
    east.start().write({"gone": 1})
    east.delete(["gone"])
    wait_state(east, "events", "down")

    assert re.search(r"^events \(Kafka\) +default +down ", east.cli("status").stdout, re.MULTILINE)
    assert kafka.items() < stream(east, "events").items()
    text = east.cli("why", "gone").stdout
    assert "Repair the link to Kafka" in text and "retire" not in text


def test_reload_lists_what_it_applied_and_what_needs_a_restart(lab, site):
    assert "no setting has changed" in site.cli("reload").stdout

    site.namespace["tomb-raider-eligible-age"] = "2h"
    site.config["listen"]["resp"] = lab.address()
    site.write_config()
    assert site.cli("reload").stdout.splitlines() == [
        "Applied: namespaces.default.tomb-raider-eligible-age",
        "Needs a restart: listen.resp",
    ]
    assert json.loads(site.cli("reload", "--json").stdout)["need_restart"] == ["listen.resp"]

    site.namespace["tomb-raider-eligible-age"] = "soon"
    site.write_config()
    assert re.search(r"east\.yaml:\d+: ", site.cli("reload", expect=2).stderr)
    assert site.metric("eligible_age_seconds") == 2 * 3600
    assert (site.metric("reloads_total"), site.metric("last_reload_failed")) == (3, 1)


def test_why_names_what_holds_a_tombstone_and_what_would_free_it(lab):
    east = site_with_absent_destination(lab)
    east.write({"gone": 1, "here": 2})
    east.delete(["gone"])

    text = east.cli("why", "gone").stdout
    assert "not-shipped: west has not acknowledged it (last-ship-time never)" in text
    assert "tombship retire west" in text
    assert "is a live record" in east.cli("why", "here").stdout
    assert "no record and no tombstone" in east.cli("why", "never").stdout

    found = {key: json.loads(east.cli("why", key, "--json").stdout) for key in ("gone", "here", "")}
    assert [each["state"] for each in found.values()] == ["tombstone", "live", "absent"]
    assert found["gone"]["held_by"] == east.holds("gone")


def test_why_finds_any_key_and_prints_none_of_its_control_characters(site):
    spellings = {
        b"\x1b[2J\n\x00\xff\\": r"\x1b[2J\x0a\x00\xff\\",
        "\u009b\u202eé日本".encode(): r"\xc2\x9b\xe2\x80\xaeé日本",
        b"../a b?c=%41#": "../a b?c=%41#",
        b"..": "..",
        b"--json": "--json",
    }
    site.write(dict.fromkeys(spellings, "value"))
    for spelling in spellings.values():
        text = site.cli("why", "--escaped", "--", spelling).stdout
        assert text.startswith(f"{spelling} is a live record")
    assert "backslash" in site.cli("why", "--escaped", r"\x1", expect=2).stderr


def test_raid_reports_on_every_namespace(lab):
    east = lab.site("east", tomb_raider_eligible_age="1h")
    east.add_namespace("carts")
    east.start()
    for client in (east.redis, east.client(db=1)):
        client.set("key", "value")
        client.delete("key")

    text = east.cli("raid", "--erase").stdout
    assert "default: reaped 0 tombstones; held 1 too-young" in text
    assert "carts: reaped 1 tombstone; held none" in text

    report = json.loads(east.cli("raid", "--namespace", "default", "--json").stdout)
    assert (report["namespace"], report["held"]["too-young"]) == ("default", 1)


def test_truncate_says_what_will_happen_and_does_it_only_on_a_yes(site):
    users, carts = some_records("user"), some_records("cart")
    site.write(users | carts)

    assert "pass --yes" in site.cli("truncate", expect=2).stderr
    for answer in ("\n", "no\n", "yesterday\n"):
        refused = site.cli("truncate", "--set", "cart", input=answer, expect=1)
        assert "every record of the set 'cart' in the namespace default" in refused.stderr
    assert contents(site) == users | carts

    site.cli("truncate", "--set", "cart", input="y\n")
    assert contents(site) == users


def test_truncate_before_a_time_spares_later_writes(site):
    site.write({"early": 1})
    between = time.time_ns()
    site.write({"late": 2})

    site.cli("truncate", "--yes", "--before", "last week", expect=2)
    site.cli("truncate", "--yes", "--before", between)
    assert contents(site) == {"late": b"2"}


def test_retire_asks_first_and_then_frees_the_tombstones(lab):
    east = site_with_absent_destination(lab)
    east.write({"key": 1})
    east.delete(["key"])

    assert "own site" in east.cli("retire", "east", "--yes", expect=2).stderr
    assert "stop waiting for west" in east.cli("retire", "west", input="n\n", expect=1).stderr
    assert stream(east, "west")["state"] != "retired"

    east.cli("retire", "west", input="yes\n")
    assert "west (default) is retired: no tombstone waits" in east.cli("status").stdout
    east.reap()


def test_ship_pauses_resumes_and_rewinds_a_stream(lab):
    east, west = lab.chain("east", "west")
    share(some_records("early"), east, west)
    east.cli("ship", "pause", "west")
    assert "tombship ship resume west" in east.cli("status").stdout

    east.delete(["early:0"])
    assert "tombship ship resume west" in east.cli("why", "early:0").stdout

    between = time.time_ns()
    east.write({"late": 1})
    east.cli("ship", "resume", "west")
    wait_shipped(east)
    assert west.redis.get("late") == b"1"

    shipped = stream(east, "west")["shipped_records_total"]
    east.cli("ship", "rewind", "west", "--to", between)
    eventually(lambda: stream(east, "west")["shipped_records_total"], shipped + 1)
    assert "north" in east.cli("ship", "pause", "north", expect=1).stderr


def test_verify_exits_with_1_on_a_difference_and_reconcile_can_be_ordered(lab):
    east, west = lab.chain("east", "west")
    share(some_records("user"), east, west)
    assert "west has the same records" in east.cli("verify", "west").stdout

    west.write({"extra": 1})
    assert "west differs in 1 record" in east.cli("verify", "west", expect=1).stderr
    assert json.loads(east.cli("verify", "west", "--json", expect=1).stdout)["only_there"] == 1

    before = stream(east, "west")["reconciles_total"]
    east.cli("ship", "reconcile", "west")
    eventually(lambda: stream(east, "west")["reconciles_total"] > before)


@pytest.mark.slow
@pytest.mark.parametrize("order", ["subtract", "refill"])
def test_withheld_records_are_counted_before_the_operator_chooses(lab, order):
    east, west = lab.chain("east", "west")
    assert f"nothing to {order}" in east.cli("ship", order, "west", "--yes", expect=1).stderr
    records = some_records("user", 5)
    share(records, east, west)
    west.delete(records)
    west.reap()

    lab.link(west, east)
    west.restart()
    eventually(lambda: "east (default) has 5 records" in west.cli("status").stdout)
    assert "east has 5 records" in west.cli("ship", order, "east", input="y\n").stderr
    all_hold(records if order == "refill" else {}, east, west)


def test_quarantine_lists_subtracted_records_in_a_form_that_import_takes(lab):
    east, west = lab.chain("east", "west")
    assert west.cli("quarantine").stdout == ""
    records = some_records("user", 1200) | {"bell\a": b"ring"}
    share(records, east, west)

    east.links["west"].cut()
    east.delete(records)
    retire(east, "west")
    east.reap()
    east.links["west"].heal()
    east.cli("ship", "resume", "west")
    all_hold({}, west)

    eventually(lambda: len(west.cli("quarantine").stdout.splitlines()), len(records) + 1)
    assert re.search(r"Z  east +bell\\x07$", west.cli("quarantine").stdout, re.MULTILINE)
    west.cli("import", input=west.cli("quarantine", "--json").stdout)
    assert contents(west) == records


def test_trust_clock_shows_the_time_and_ends_the_alarm(lab):
    east = lab.site("east")
    east.set_clock_offset(0)
    lab.link(east, lab.site("west"))
    east.start().redis.set("key", "value", ex=DAY)

    east.set_clock_offset(30 * DAY)
    eventually(lambda: re.search("ALARM in default: .*clock", east.cli("status").stdout))
    assert "The clock of the node east reads" in east.cli("trust-clock", expect=2).stderr
    assert namespace_status(east)["alarms"]

    east.cli("trust-clock", "--yes")
    eventually(lambda: namespace_status(east)["alarms"], [])
