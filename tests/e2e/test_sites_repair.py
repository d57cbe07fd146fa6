"""A site that is new, wiped or rolled back is noticed and repaired, and harms no other."""

import os
import random

import pytest
import redis
from harness import eventually, stays
from harness.files import KIB
from harness.streams import (
    after_requests,
    all_hold,
    contents,
    namespace_status,
    reap_all,
    reconcile,
    retire,
    share,
    some_records,
    steer,
    stream,
    wait_shipped,
)

RECONCILED_RECORDS = int(os.environ.get("TOMBSHIP_RECONCILED_RECORDS", "50000"))


def snapshot(site):
    site.stop()
    copy = site.copy_data()
    site.start()
    return copy


def roll_back(site, copy):
    site.stop()
    site.put_back(copy)
    return site.start()


def test_a_restored_site_loses_what_was_deleted_and_regains_its_later_writes(lab):
    east, west = lab.mesh("east", "west")
    doomed, kept, later = some_records("doomed"), some_records("kept"), some_records("later")
    share(doomed | kept, east, west)
    copy = snapshot(west)

    share(later, west, east)
    east.delete(doomed)
    wait_shipped(east)
    reap_all(east, west)

    assert contents(roll_back(west, copy)) == kept | later
    wait_shipped(east, west)
    assert contents(east) == kept | later

    assert namespace_status(west)["subtracted_records_total"] == len(doomed)
    quarantine = west.api("GET", "/v1/namespaces/default/quarantine")["records"]
    assert {(each["key"], each["subtracted_by"]) for each in quarantine} == {
        (key, "east") for key in doomed
    }

    reap_all(east, west)
    assert west.api("GET", "/v1/namespaces/default/quarantine")["records"] == []


def test_a_restored_destination_gets_what_was_shipped_before_two_restarts(lab):
    """The digest log does not answer for changes that a start left out of it."""
    east, west = lab.site("east"), lab.site("west")
    east.config["digest-log"] = {"size": "1MiB"}
    lab.link(east, west)
    lab.start(east, west)
    early, middle = some_records("early"), some_records("middle")
    late = some_records("late", 5000)

    share(early, east, west)
    west.stop()
    backup = west.copy_data()
    share(middle, east, west.start())
    west.stop()

    east.restart().write(late)
    eventually(lambda: list(east.data_dir.rglob("*.block")))
    east.restart()

    west.put_back(backup)
    all_hold(early | middle | late, west.start())


def test_a_destination_that_is_wiped_while_idle_is_refilled(lab):
    east, west = lab.chain("east", "west")
    records = some_records("user", 500)
    share(records, east, west)

    west.stop()
    west.wipe()
    all_hold(records, west.start())


def test_a_rolled_back_sender_ships_new_writes_and_removes_nothing(lab):
    east, west = lab.chain("east", "west")
    early, lost, new = some_records("early"), some_records("lost"), some_records("new")
    share(early, east, west)
    copy = snapshot(east)
    share(lost, east, west)

    share(new, roll_back(east, copy), west)
    reconcile(east, "west")
    assert contents(west) == early | lost | new


def test_a_memory_namespace_is_refilled_after_a_restart(lab):
    east, west = lab.site("east", storage="memory"), lab.site("west")
    lab.join(east, west)
    lab.start(east, west)
    share(some_records("east"), east, west)
    share(some_records("west"), west, east)

    reconcile(east.restart(), "west")
    assert contents(east) == contents(west) == some_records("east") | some_records("west")


@pytest.mark.slow
def test_a_namespace_that_is_removed_and_added_again_is_brought_up_to_date(lab):
    east, west = lab.mesh("east", "west")
    before, meanwhile = some_records("before"), some_records("meanwhile")
    share(before, west, east)

    east.namespace["name"] = "other"
    east.restart()
    west.write(meanwhile)
    east.namespace["name"] = "default"

    reconcile(east.restart(), "west")
    all_hold(before | meanwhile, east, west)


def test_a_wiped_site_serves_no_client_until_it_is_refilled(lab):
    east, west = lab.mesh("east", "west")
    bins = {f"bin{number}".encode(): b"value" for number in range(20)}
    east.redis.hset("profile", mapping=bins)
    share(some_records("bulk", 300, KIB), east, west)
    west.stop()
    west.wipe()

    east.links["west"].slow(100 * KIB)
    west.launch()
    eventually(lambda: west.answers("/healthz"))
    refusals = []

    def set_one_bin() -> bool:
        try:
            return west.redis.hset("profile", "one", "more") == 1
        except redis.BusyLoadingError as refusal:
            refusals.append(refusal)
            return False

    eventually(set_one_bin)
    assert refusals
    wait_shipped(west)
    assert east.redis.hgetall("profile") == bins | {b"one": b"more"}


@pytest.mark.slow
def test_a_refill_that_rests_under_a_cap_still_keeps_clients_out(lab):
    """Two records go at once, and the rest after them outlasts a refill's allowed silence."""
    east, west = lab.mesh("east", "west")
    records = some_records("large", 3, 28 * KIB)
    share(records, east, west)
    west.stop()
    west.wipe()

    east.destination("west")["max-bytes-per-second"] = 10 * KIB
    east.restart()
    assert contents(west.start()) == records


@pytest.mark.slow
def test_a_new_site_is_filled_over_a_slow_link_with_interruptions_under_load(lab):
    east, west = lab.site("east"), lab.site("west")
    records = some_records("bulk", 8000, KIB)
    east.start().write(records)
    link = lab.link(east, west)
    link.slow(2048 * KIB)
    west.start()
    east.restart()

    def write_and_count() -> float:
        fresh = some_records(f"load{len(records)}", 5)
        east.write(fresh)
        records.update(fresh)
        return west.metric("records")

    eventually(lambda: write_and_count() > 2000)
    link.cut()
    link.heal()
    link.slow(2048 * KIB)
    eventually(lambda: write_and_count() > 4000)
    west.kill()
    west.start()
    eventually(lambda: write_and_count() > 6000)

    all_hold(records, west)
    assert link.bytes_sent < 1.75 * sum(map(len, records.values()))


@pytest.mark.slow
@pytest.mark.parametrize("order", ["subtract", "refill"])
def test_a_site_that_has_reaped_subtracts_nothing_from_a_new_destination_unasked(lab, order):
    east, west = lab.chain("east", "west")
    records = some_records("user")
    share(records, east, west)
    west.delete(records)
    west.reap()

    link = lab.link(west, east)
    west.restart()
    eventually(lambda: stream(west, "east")["withheld_records"], len(records))
    stays(lambda: contents(east), records, until=after_requests(link, 2))

    steer(west, "east", order)
    all_hold(records if order == "refill" else {}, east, west)
    eventually(lambda: stream(west, "east")["withheld_records"], 0)


@pytest.mark.slow
def test_a_subtraction_travels_on_to_the_next_site(lab):
    east, west, north = lab.chain("east", "west", "north")
    doomed, kept = some_records("doomed"), some_records("kept")
    share(doomed | kept, east, west, north)
    wait_shipped(west)

    east.links["west"].cut()
    east.delete(doomed)
    retire(east, "west")
    east.reap()

    east.links["west"].heal()
    steer(east, "west", "resume")
    all_hold(kept, west, north)


@pytest.mark.slow
def test_marks_stay_small_through_a_restore_and_many_restarts(lab):
    """Old starts are folded once there are many, and they are older than the allowed skew."""
    east, west = lab.site("east"), lab.site("west")
    for site in (east, west):
        site.config["node"]["max-clock-skew"] = "1s"
    lab.join(east, west)
    lab.start(east, west)
    copy = snapshot(east)
    records = some_records("lost")
    share(records, east, west)
    roll_back(east, copy)

    def restart_and_write(count: int) -> None:
        for _ in range(count):
            fresh = some_records(f"start{len(records)}", 1)
            east.restart().write(fresh)
            records.update(fresh)
        wait_shipped(east, west)

    def marks_bytes() -> float:
        return east.metric("marks_bytes") + west.metric("marks_bytes")

    restart_and_write(6)
    unfolded = marks_bytes()
    restart_and_write(14)
    eventually(lambda: marks_bytes() <= 1.25 * unfolded)
    all_hold(records, east, west)


@pytest.mark.slow
def test_repairing_few_differences_moves_few_bytes(lab):
    timeout = 30 + RECONCILED_RECORDS / 2000
    east, west = lab.site("east"), lab.site("west")
    link = lab.link(east, west)
    lab.start(east, west)
    records = some_records("user", RECONCILED_RECORDS, 100)
    east.write(records)
    wait_shipped(east, timeout=timeout)
    full_copy = link.bytes_moved
    copy = snapshot(west)

    keys = random.Random(1).sample(sorted(records), 100)
    changed = dict.fromkeys(keys[::2], b"changed")
    east.write(changed)
    east.delete(keys[1::2])
    wait_shipped(east)
    east.reap()

    before = link.bytes_moved
    roll_back(west, copy)
    eventually(lambda: west.read(keys), changed, timeout=timeout)
    wait_shipped(east, timeout=timeout)
    repair = link.bytes_moved - before
    print(f"{len(keys)} differences: {repair} bytes, against {full_copy} for a full copy")
    assert repair < 0.02 * full_copy
    assert steer(east, "west", "verify")["equal"]


def test_a_refilled_relay_passes_on_a_delete_whose_tombstone_is_gone(lab):
    source, relay, end = lab.chain("source", "relay", "end")
    inbound, onward = source.links["relay"], relay.links["end"]
    kept, doomed = some_records("kept"), some_records("doomed")
    share(kept | doomed, source, relay, end)
    wait_shipped(relay)

    onward.cut()
    source.delete(doomed)
    wait_shipped(source)
    source.reap()

    inbound.cut()
    relay.stop()
    relay.wipe()
    onward.heal()
    wait_shipped(relay.start())
    assert contents(end) == kept | doomed

    inbound.heal()
    all_hold(kept, source, relay, end)
