"""/metrics and /v1/status."""

import itertools
import re
import subprocess
import time

import pytest
from harness import eventually
from harness.prometheus import PROMTOOL
from harness.streams import namespace_status, some_records, stream, wait_shipped, wait_state

SERIES = re.compile(
    r'(tombship_[a-z_]+)(\{[a-z]+="[\w.+-]+"(?:,[a-z]+="[\w.+-]+")*\})? -?\d+(\.\d{6})?'
)


def type_of(name):
    if name.endswith("_duration_seconds"):
        return "histogram"
    return "counter" if name.endswith("_total") else "gauge"


def series_names(site):
    text = site.http("GET", "/metrics").text
    return [line.rpartition(" ")[0] for line in text.splitlines() if not line.startswith("#")]


def test_the_text_is_well_formed_and_the_status_has_the_same_names(lab):
    east = lab.site("east")
    east.add_namespace("private")
    lab.link(east, lab.site("west"), namespaces=["default"])
    reply = east.start().http("GET", "/metrics")
    assert reply.headers["Content-Type"].startswith("text/plain; version=0.0.4")
    lint = subprocess.run(
        [PROMTOOL, "check", "metrics"], input=reply.body, capture_output=True, check=False
    )
    assert (lint.returncode, lint.stdout, lint.stderr) == (0, b"", b"")

    status = east.status()
    shipped, private = status["namespaces"]
    assert private["destinations"] == []

    seen = set()
    for family in reply.text.split("# HELP ")[1:]:
        help_line, type_line, *lines = family.splitlines()
        name = help_line.split()[0]
        assert type_line == f"# TYPE {name} {type_of(name)}"
        suffixes = ("_bucket", "_sum", "_count") if type_of(name) == "histogram" else ("",)
        assert lines, name

        for line in lines:
            found, labels, decimals = SERIES.fullmatch(line).groups("")
            assert found.removeprefix(name) in suffixes and (found, labels) not in seen
            assert bool(decimals) == found.endswith(("_seconds", "_sum"))
            seen.add((found, labels))

        scope = shipped if "namespace=" in labels else status
        scope = shipped["destinations"][0] if "destination=" in labels else scope
        assert name.removeprefix("tombship_") in scope

    assert east.metric("info", site="east", node=status["node"], version=status["version"]) == 1
    assert ("tombship_records", '{namespace="private"}') in seen
    assert ("tombship_ship_lag_seconds", '{namespace="default",destination="west"}') in seen


def test_no_series_comes_with_a_record_or_a_set(lab):
    east, _ = lab.mesh("east", "west")
    before = series_names(east)
    east.write({f"set{number}:key": 1 for number in range(2000)})
    east.delete(f"set{number}:key" for number in range(1000))
    east.raid()
    assert series_names(east) == before


def check_histogram(site, name, at_least, took):
    """The buckets rise to the count, and the sum lies within what they allow."""
    text = site.http("GET", "/metrics").text
    pattern = rf'^tombship_{name}_bucket\{{.*le="(.*)"\}} (\d+)$'
    buckets = [(float(bound), int(count)) for bound, count in re.findall(pattern, text, re.M)]
    total, count = (
        float(re.search(rf"^tombship_{name}_{part}\S* (.*)$", text, re.M)[1])
        for part in ("sum", "count")
    )

    bounds, counts = zip(*buckets, strict=True)
    assert list(bounds) == sorted(set(bounds)) and list(counts) == sorted(counts)
    assert buckets[-1] == (float("inf"), count) and count >= at_least

    added = [after - before for before, after in zip((0, *counts), counts, strict=False)]
    floor = sum(bound * each for bound, each in zip((0, *bounds), added, strict=False))
    assert 0 < total <= took * count and floor <= total + count * 1e-6


def test_histograms_time_commands_requests_syncs_and_shipping(lab):
    began = time.monotonic()
    east, _ = lab.mesh("east", "west")
    for number in range(5):
        east.api("PUT", f"/v1/namespaces/default/records/k{number}", {"bins": {"a": 1}})
        east.redis.set("key", number)
        assert east.redis.execute_command("WAITSHIP", 30_000) == 1

    for name in ("resp_command", "http_record_request", "sync", "ship"):
        check_histogram(east, f"{name}_duration_seconds", 5, time.monotonic() - began)
    syncs = namespace_status(east)["sync_duration_seconds"]
    assert max(syncs["buckets"].values()) == syncs["count"] >= 5


def test_the_oldest_held_tombstone_has_an_age(lab):
    site = lab.site("east", tomb_raider_eligible_age="1h").start()
    site.write({"old": 1, "new": 2})
    assert site.metric("oldest_tombstone_age_seconds") == 0

    began = time.time()
    site.delete(["old"])
    deleted = time.time()
    time.sleep(0.2)  # so that the two ages can be told apart
    site.delete(["new"])
    site.raid()

    at_least = time.time() - deleted
    assert at_least <= site.metric("oldest_tombstone_age_seconds") <= time.time() - began
    assert deleted < site.metric("last_raid_time_seconds") <= time.time()
    assert site.metric("eligible_age_seconds") == 3600


def test_a_backlog_is_counted_until_it_is_shipped(lab):
    east, _ = lab.mesh("east", "west")
    wait_shipped(east)
    east.links["west"].cut()
    wait_state(east, "west", "down")
    east.write(some_records("user", 500))
    assert 500 <= east.metric("ship_backlog_records") < 600

    east.links["west"].heal()
    eventually(lambda: stream(east, "west")["ship_backlog_records"], 0)


def test_resident_memory_follows_the_data(lab):
    site = lab.site("east", storage="memory").start()
    before = site.metric("resident_memory_bytes")
    site.write(some_records("user", 100, 200_000))
    assert before > 0 and site.metric("resident_memory_bytes") > before + 15_000_000


def test_the_status_lists_the_links_of_all_sites(lab):
    east, west, north = (lab.site(name) for name in ("east", "west", "north"))
    lab.join(east, west)
    lab.link(west, north, sets=["user"])
    lab.start(east, west, north)

    def links():
        return {(it["from"], it["to"], it["filtered"]) for it in namespace_status(east)["links"]}

    eventually(links, {("east", "west", False), ("west", "east", False), ("west", "north", True)})


def test_records_tombstones_and_unerased_bytes_are_counted(lab):
    site = lab.site("east", tomb_raider_eligible_age="1h").start()
    site.write({"a": 1, "b": 2, "c": 3})
    assert site.metric("unerased_age_seconds") == 0

    site.delete(["a"])
    assert (site.metric("records"), site.metric("tombstones")) == (2, 1)
    eventually(lambda: 0 < site.metric("unerased_age_seconds") < 60)

    site.raid(erase=True)
    namespace = site.status()["namespaces"][0]
    assert namespace["unerased_age_seconds"] == 0
    assert namespace["tombstones_held"]["too-young"] == 1
    assert namespace["alarms"] == []


def test_a_stream_shows_its_progress_and_its_problem(lab):
    east, west = lab.mesh("east", "west")
    east.redis.set("k", "v")
    written = time.time()
    eventually(lambda: written < east.metric("last_ship_time_seconds") <= time.time())
    assert east.metric("ship_lag_seconds", destination="west") == 0
    assert east.metric("shipped_records_total") == west.metric("received_records_total") == 1

    east.links["west"].cut()
    east.redis.set("k", "w")
    eventually(lambda: east.metric("ship_state", state="down"), 1)
    stream = east.status()["namespaces"][0]["destinations"][0]
    assert stream["ship_lag_seconds"] > 0 and stream["ship_problem"] == 1
    assert stream["url"].removeprefix("http://") in stream["problem"]


def test_a_clock_that_is_behind_has_a_negative_skew(lab):
    east, west = lab.site("east"), lab.site("west")
    lab.link(east, west)
    west.set_clock_offset(-10)
    lab.start(east, west)
    eventually(lambda: round(east.metric("clock_skew_seconds")), -10)


def test_trends_are_kept_while_nobody_looks(lab):
    east, _ = lab.mesh("east", "west")

    def series(name, destination=None):
        trends = east.api("GET", "/v1/namespaces/default/trends")
        ages = trends["ages_seconds"]
        assert ages == sorted(ages, reverse=True)
        (values,) = (
            each["values"]
            for each in trends["series"]
            if (each["name"], each["destination"]) == (name, destination)
        )
        return list(zip(ages, values, strict=True))

    def total(name, destination=None):
        points = itertools.pairwise(series(name, destination))
        return sum((before - age) * rate for (before, _), (age, rate) in points)

    east.write(some_records("user", 1000))
    wait_shipped(east)
    east.links["west"].cut()
    east.delete(["user:1", "user:2"])

    eventually(lambda: series("tombstones")[-1][1], 2)
    assert series("tombstones")[0][1] == 0 and series("shipped_per_second", "west")[0][1] is None
    eventually(lambda: series("lag_seconds", "west")[-1][1] > 0)
    shipped = east.metric("shipped_records_total")
    assert shipped >= 1000 and total("shipped_per_second", "west") == pytest.approx(
        shipped, rel=0.01
    )
    assert total("commands_per_second") == pytest.approx(1002, rel=0.01)
