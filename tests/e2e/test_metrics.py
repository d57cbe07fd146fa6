"""/metrics and /v1/status."""

import re
import time

from harness import eventually

SERIES = re.compile(
    r'(tombship_[a-z_]+)(\{[a-z]+="[\w.-]+"(?:,[a-z]+="[\w.-]+")*\})? -?\d+(\.\d{6})?'
)


def test_the_text_is_well_formed_and_the_status_has_the_same_names(lab):
    east = lab.site("east")
    east.add_namespace("private")
    lab.link(east, lab.site("west"), namespaces=["default"])
    reply = east.start().http("GET", "/metrics")
    assert reply.headers["Content-Type"].startswith("text/plain; version=0.0.4")

    status = east.status()
    shipped, private = status["namespaces"]
    assert private["destinations"] == []

    seen = set()
    for family in reply.text.split("# HELP ")[1:]:
        help_line, type_line, *lines = family.splitlines()
        name = help_line.split()[0]
        assert type_line == f"# TYPE {name} {'counter' if name.endswith('_total') else 'gauge'}"
        assert lines, name

        for line in lines:
            found, labels, decimals = SERIES.fullmatch(line).groups("")
            assert found == name and (name, labels) not in seen
            assert bool(decimals) == name.endswith("_seconds")
            seen.add((name, labels))

        scope = shipped if labels else status
        scope = shipped["destinations"][0] if "destination=" in labels else scope
        assert name.removeprefix("tombship_") in scope

    assert ("tombship_records", '{namespace="private"}') in seen
    assert ("tombship_ship_lag_seconds", '{namespace="default",destination="west"}') in seen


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
