"""A wrong clock on one site raises an alarm and destroys nothing."""

import pytest
from harness import eventually
from harness.streams import (
    all_hold,
    contents,
    namespace_status,
    reconcile,
    share,
    some_records,
    stream,
    wait_shipped,
    wait_state,
)

DAY = 24 * 3600
YEAR = 365 * DAY
EXPIRING = some_records("expiring")


def pair(lab, east_offset: float = 0):
    east, west = lab.site("east"), lab.site("west")
    east.set_clock_offset(east_offset)
    lab.join(east, west)
    return lab.start(east, west)


def share_expiring(east, west) -> None:
    east.batch(("SET", key, value, "EX", 30 * DAY) for key, value in EXPIRING.items())
    wait_shipped(east, west)


def has_clock_alarm(site) -> bool:
    return any("clock" in alarm for alarm in namespace_status(site)["alarms"])


def test_a_small_skew_is_measured_and_a_write_still_beats_what_it_saw(lab):
    east, west = pair(lab, east_offset=20)
    eventually(lambda: stream(west, "east")["clock_skew_seconds"], pytest.approx(20, abs=2))
    eventually(lambda: stream(east, "west")["clock_skew_seconds"], pytest.approx(-20, abs=2))

    east.redis.set("key", "ahead")
    all_hold({"key": b"ahead"}, west)
    west.redis.set("key", "behind")
    all_hold({"key": b"behind"}, east, west)


def test_a_site_beyond_the_allowed_skew_stalls_and_loses_nothing(lab):
    east, west = lab.site("east"), lab.site("west")
    east.set_clock_offset(120)
    lab.link(east, west).cut()
    lab.start(east, west)
    east.redis.set("key", "early")

    east.links["west"].heal()
    assert "clock" in wait_state(east, "west", "stalled")
    assert contents(west) == {}

    west.config["node"]["max-clock-skew"] = "5m"
    all_hold({"key": b"early"}, west.restart())


def test_a_new_site_with_its_clock_ahead_goes_by_its_peer(lab):
    east, west = pair(lab, east_offset=YEAR)
    eventually(lambda: has_clock_alarm(east))
    east.redis.set("key", "value")
    all_hold({"key": b"value"}, west)


def test_a_jump_ahead_expires_nothing_for_good_and_poisons_no_key(lab):
    east, west = pair(lab)
    share({"key": b"old"}, east, west)
    share_expiring(east, west)

    east.set_clock_offset(YEAR)
    eventually(lambda: has_clock_alarm(east))
    eventually(lambda: "is 365d ahead of this node's" in str(stream(west, "east")["problem"]))
    eventually(lambda: "is 365d behind this node's" in str(stream(east, "west")["problem"]))
    east.redis.delete("key")
    east.raid(erase=True)

    east.set_clock_offset(0)
    eventually(lambda: has_clock_alarm(east), False)
    west.redis.set("key", "new")
    all_hold(EXPIRING | {"key": b"new"}, east, west)

    east.redis.set("key", "newer")
    all_hold(EXPIRING | {"key": b"newer"}, west, east)


@pytest.mark.slow
def test_a_start_with_the_clock_ahead_loses_no_record(lab):
    east, west = pair(lab)
    share_expiring(east, west)
    east.stop()

    east.set_clock_offset(YEAR)
    east.start()
    eventually(lambda: has_clock_alarm(east))
    east.raid(erase=True)
    east.stop()

    east.set_clock_offset(0)
    reconcile(east.start(), "west")
    reconcile(west, "east")
    assert contents(east) == contents(west) == EXPIRING


def test_a_write_after_a_jump_back_wins_once_the_clock_is_right(lab):
    east, west = pair(lab)
    share({"key": b"before"}, east, west)

    east.set_clock_offset(-DAY)
    east.restart().redis.set("key", "after")
    assert "clock" in wait_state(west, "east", "stalled")

    east.set_clock_offset(0)
    all_hold({"key": b"after"}, east, west)
