"""The log: its two formats, the periodic line, and the lines of an outage."""

import datetime
import json
import re

import pytest
import redis
from harness import eventually
from harness.streams import some_records, stream, wait_shipped, wait_state

NAMESPACES = ("default", "carts")
DOWN, UP = ("warning", "", "down"), ("info", "", "the link is up")
STALLED = ("warning", "carts", "stalled")


def entries(site):
    """Every whole line, each of which must be JSON."""
    return [json.loads(line) for line in site.log.split("\n")[:-1]]


def test_the_periodic_line_has_records_tombstones_and_lag(lab):
    east = lab.site("east")
    east.config["log"] = {"period": "1s"}
    lab.link(east, lab.site("west"))
    east.start().write({"a": 1, "b": 2, "c": 3})
    east.delete(["a"])

    line = r"^\S+Z info namespace default: records 2, tombstones 1, disk \S+B; west down, lag [1-9]"
    eventually(lambda: re.search(line, east.log, re.MULTILINE))


def test_as_json_every_line_is_an_object_and_the_periodic_one_has_numbers(lab):
    east = lab.site("east")
    east.config["log"] = {"format": "json", "period": "1s"}
    east.config["node"]["data-dir"] += ' "quoted" \\ é\u2028'
    lab.link(east, lab.site("west"))
    east.start().write({"a": 1, "b": 2})
    east.delete(["a"])

    summary = eventually(lambda: [it for it in entries(east) if it.get("tombstones") == 1])[0]
    assert (summary["namespace"], summary["records"]) == ("default", 1)
    assert summary["ship_lag_seconds"] > 0 and summary["disk_bytes"] > 0

    east.stop()
    for entry in entries(east):
        assert entry["level"] in ("info", "warning")
        assert datetime.datetime.fromisoformat(entry["time"]).tzinfo == datetime.UTC
    assert any(it["message"].endswith(r' "quoted" \ é\xe2\x80\xa8') for it in entries(east))
    assert entries(east)[-1]["message"] == "stopped"


def test_a_failure_to_start_is_json_too(lab, site):
    second = lab.site("west")
    second.config["log"] = {"format": "json"}
    second.config["node"]["data-dir"] = str(site.data_dir)
    assert second.launch().wait_exit() == 1
    assert entries(second)[-1]["level"] == "error" and "locked" in entries(second)[-1]["message"]


def test_a_reload_turns_the_periodic_line_on(lab):
    east = lab.site("east")
    east.config["log"] = {"period": 0}
    east.start()
    eventually(lambda: len(east.api("GET", "/v1/namespaces/default/trends")["ages_seconds"]) > 1)
    assert "records 0" not in east.log

    east.config["log"] = {"period": "1s"}
    east.hang_up()
    eventually(lambda: "records 0, tombstones 0" in east.log)


def test_the_periodic_line_has_the_alarms(lab):
    east = lab.site("east", max_memory_size="8KiB")
    east.config["log"] = {"period": "50ms"}
    with pytest.raises(redis.ResponseError, match="max-memory-size"):
        east.start().write(some_records("many", 1000))
    eventually(lambda: "; ALARM: namespace default is at its max-memory-size" in east.log)


def link_lines(site, destination):
    """Each as its level, the namespace if it names one, and its first words."""
    line = rf"Z (\w+) (?:namespace (\w+): )?destination {destination}: ([\w ]+)"
    return re.findall(line, site.log)


def test_an_outage_is_one_line_down_and_one_up_for_all_tries_and_namespaces(lab):
    east, west = lab.site("east"), lab.site("west")
    for site in (east, west):
        site.add_namespace("carts")
    link = lab.link(east, west.start())
    wait_shipped(east.start())

    def errors():
        return min(stream(east, "west", name)["ship_errors_total"] for name in NAMESPACES)

    for outage, begin in enumerate((link.cut, lambda: link.refuse(lambda *_: True)), start=1):
        goal = errors() + 4
        begin()
        east.redis.set("key", outage)
        eventually(lambda goal=goal: errors() >= goal)
        link.heal()
        for name in NAMESPACES:
            wait_state(east, "west", "shipping", name)
        assert link_lines(east, "west") == [DOWN, UP] * outage


def test_a_stall_names_its_namespace_and_hides_no_outage(lab):
    east, west = lab.site("east"), lab.site("west").start()
    east.add_namespace("carts")
    link = lab.link(east, west)
    wait_state(east.start(), "west", "stalled", "carts")

    link.cut()
    for name in NAMESPACES:
        wait_state(east, "west", "down", name)
    assert link_lines(east, "west") == [STALLED, DOWN]

    link.heal()
    wait_state(east, "west", "shipping")
    wait_state(east, "west", "stalled", "carts")
    assert sorted(link_lines(east, "west")[2:]) == [UP, STALLED]


def test_an_absent_broker_is_one_line_for_all_namespaces(lab):
    east = lab.site("east")
    east.add_namespace("carts")
    east.add_feed(lab.address(), "{namespace}")
    east.start()

    for name in NAMESPACES:
        wait_state(east, "events", "down", name)
    assert link_lines(east, "events") == [DOWN]
