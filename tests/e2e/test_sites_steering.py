"""What an operator can ask of a stream."""

import time

from harness import eventually, stays
from harness.files import KIB
from harness.streams import (
    after_requests,
    all_hold,
    contents,
    held_by,
    share,
    some_records,
    steer,
    stream,
    wait_shipped,
    wait_state,
)


def test_a_pause_holds_changes_and_tombstones_through_a_kill(lab):
    east, west = lab.mesh("east", "west")
    share({"doomed": b"value"}, east, west)
    steer(east, "west", "pause")
    east.batch([("DEL", "doomed"), ("SET", "new", 1)])

    east.kill()
    wait_state(east.start(), "west", "paused")
    stays(lambda: contents(west), {"doomed": b"value"}, until=after_requests(west.links["east"], 3))
    assert ("not-shipped", "west") in held_by(east, "doomed")

    steer(east, "west", "resume")
    all_hold({"new": b"1"}, west)


def test_a_rewind_ships_again_from_a_time_or_from_the_start(lab):
    east, west = lab.mesh("east", "west")
    early, late = some_records("early", 100), some_records("late", 10)
    share(early, east, west)
    between = time.time_ns()
    share(late, east, west)

    for order, again in ((f"rewind?to={between}", late), ("rewind", early | late)):
        goal = stream(east, "west")["shipped_records_total"] + len(again)
        steer(east, "west", order)
        eventually(lambda: stream(east, "west")["shipped_records_total"], goal)
        wait_shipped(east)
        assert stream(east, "west")["shipped_records_total"] == goal
    assert contents(west) == early | late


def test_verify_counts_each_kind_of_difference_and_changes_nothing(lab):
    east, west = lab.chain("east", "west")
    share(some_records("user", 100), east, west)
    assert steer(east, "west", "verify")["equal"]

    west.delete(["user:0"])
    west.write(some_records("extra", 2) | dict.fromkeys(["user:1", "user:2", "user:3"], b"other"))
    before = contents(east), contents(west)
    report = steer(east, "west", "verify")

    counts = {"equal": False, "compared": 100, "only_here": 1, "only_there": 2, "different": 3}
    assert counts.items() <= report.items()
    wait_shipped(east)
    assert (contents(east), contents(west)) == before


def test_verify_fails_while_the_link_is_down(lab):
    east, _ = lab.mesh("east", "west")
    east.links["west"].cut()
    response = east.http("POST", "/v1/destinations/west/verify")
    assert response.status >= 500
    assert "west" in response.json["error"]["message"]


def test_a_cap_on_the_rate_is_never_exceeded(lab):
    cap = 200 * KIB
    east, west = lab.site("east"), lab.site("west")
    link = lab.link(east, west, max_bytes_per_second=cap)
    lab.start(east, west)
    records = some_records("bulk", 800, KIB)
    began = time.monotonic()
    east.write(records)

    burst_seconds = 2
    stays(
        lambda: link.bytes_sent <= cap * (time.monotonic() - began + burst_seconds),
        until=lambda: west.redis.dbsize() == len(records),
    )
    assert contents(west) == records


def test_a_request_that_fails_counts_against_the_cap(lab):
    cap, size = 400 * KIB, 100 * KIB
    east, west = lab.site("east"), lab.site("west")
    link = lab.link(east, west, max_bytes_per_second=cap)
    lab.start(east, west)
    link.refuse(lambda body: len(body) > size)
    began = time.monotonic()
    east.write(some_records("large", 1, size))

    eventually(lambda: link.refused >= 3)
    assert time.monotonic() - began >= 2 * size / cap
