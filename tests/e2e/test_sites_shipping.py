"""Changes cross between two sites, whatever the link and the processes do."""

import random
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
import redis
from harness import eventually, record_path, stays
from harness.files import KIB
from harness.streams import (
    after_requests,
    all_hold,
    contents,
    last_ship_time,
    reap_all,
    share,
    some_records,
    stream,
    wait_shipped,
)


def test_a_record_arrives_with_its_bins_version_and_expiry(lab):
    east, west = lab.mesh("east", "west")
    bins = {"text": "zoë", "count": -3, "ratio": 0.5, "flag": True, "list": [1, {"a": None}]}
    east.api("PUT", record_path("user:1"), {"bins": bins, "ttl": 3600})
    west.redis.set(b"\x00\xff\r\n", b"\x00" * 1000 * KIB)
    wait_shipped(east, west)

    assert west.api("GET", record_path("user:1")) == east.api("GET", record_path("user:1"))
    assert east.redis.get(b"\x00\xff\r\n") == b"\x00" * 1000 * KIB


def test_the_later_of_two_concurrent_changes_wins_as_a_whole_record(lab):
    east, west = lab.mesh("east", "west")
    east.redis.hset("profile", mapping={"name": "ada", "phone": "1"})
    share({"deleted-last": b"0", "written-last": b"0"}, east, west)
    east.links["west"].cut()
    west.links["east"].cut()

    east.batch([("HDEL", "profile", "phone"), ("SET", "deleted-last", 1), ("DEL", "written-last")])
    west.batch([("HSET", "profile", "a", 1), ("DEL", "deleted-last"), ("SET", "written-last", 2)])
    east.links["west"].heal()
    west.links["east"].heal()
    wait_shipped(east, west)

    for site in (east, west):
        assert site.read(["deleted-last", "written-last"]) == {"written-last": b"2"}
        assert site.redis.hgetall("profile") == {b"name": b"ada", b"phone": b"1", b"a": b"1"}


def test_a_hot_key_ships_once_after_an_outage(lab):
    east, west = lab.mesh("east", "west")
    east.links["west"].cut()
    east.batch(("SET", "hot", number) for number in range(2000))
    east.links["west"].heal()
    wait_shipped(east)

    assert west.redis.get("hot") == b"1999"
    assert stream(east, "west")["shipped_records_total"] < 20


def test_last_ship_time_stays_behind_a_refused_batch(lab):
    east, west = lab.mesh("east", "west")
    link = east.links["west"]
    link.refuse(lambda body: len(body) > 32 * KIB)
    records = some_records("refused", 1, 64 * KIB)
    east.write(records)
    written = time.time()

    def keep_writing() -> bool:
        key = f"later:{len(records)}"
        records[key] = b"x"
        east.redis.set(key, b"x")
        return link.refused >= 3

    stays(lambda: last_ship_time(east, "west") < written, until=keep_writing)
    assert stream(east, "west")["ship_lag_seconds"] > 0

    link.heal()
    wait_shipped(east)
    assert contents(west) == records


def test_a_batch_that_overtakes_another_does_not_vouch_for_it(lab):
    east, west = lab.site("east"), lab.site("west")
    link = lab.link(east, west)
    lab.link(west, east)
    west.set_clock_offset(5)  # so east's stamps count up by one, with no room between them
    lab.start(east, west)
    records = some_records("from-west")
    share(records, west, east)

    for turn in range(4):
        link.refuse(lambda body: len(body) > 512 * KIB)
        written = some_records(f"full-batch-{turn}", 1, 1024 * KIB) | {f"next:{turn}": b"x"}
        refused = link.refused
        east.redis.mset(written)
        eventually(lambda refused=refused: link.refused >= refused + 2)
        link.heal()
        records |= written
        all_hold(records, west)


def test_lost_acknowledgements_lose_and_double_nothing(lab):
    east, west = lab.mesh("east", "west")
    link = east.links["west"]
    wait_shipped(east)
    link.lose_replies(lambda _: link.requests % 4 == 0)
    has_lost_one = after_requests(link, 4)

    number = 0
    while number < 50 or not has_lost_one():
        assert number < 10_000, "no reply was lost"
        east.redis.set("key", number)
        east.redis.set(f"other:{number}", number)
        number += 1
    all_hold(contents(east), west)
    assert west.api("GET", record_path("key")) == east.api("GET", record_path("key"))


def test_sites_converge_after_the_digest_log_overflows(lab):
    east, west = lab.site("east"), lab.site("west")
    east.config["digest-log"] = {"size": "64KiB"}
    lab.join(east, west)
    lab.start(east, west)
    doomed = some_records("doomed", 500)
    share(doomed, east, west)
    west.stop()

    east.delete(doomed)
    records = some_records("new", 6000)
    east.write(records)
    assert east.metric("digest_log_overflows_total") > 0
    assert east.metric("digest_log_bytes") <= 64 * KIB

    all_hold(records, west.start())
    reap_all(east, west)


@pytest.mark.slow
@pytest.mark.parametrize("fate", ["kept", "removed", "damaged"])
def test_a_backlog_outlives_a_kill_whatever_becomes_of_the_digest_log(lab, fate):
    east, west = lab.site("east"), lab.site("west")
    east.config["digest-log"] = {"size": "256KiB"}
    lab.join(east, west)
    lab.start(east, west)
    wait_shipped(east, west)
    east.links["west"].cut()

    records = some_records("backlog", 3500)
    east.write(records)
    eventually(lambda: len(list(east.data_dir.rglob("*.block"))) >= 3)
    east.kill()

    block = sorted(east.data_dir.rglob("*.block"))[1]
    if fate == "removed":
        block.unlink()
    elif fate == "damaged":
        block.write_bytes(block.read_bytes()[:-KIB] + bytes(KIB))

    east.links["west"].heal()
    all_hold(records, east.start(), west)


def test_batches_split_to_pass_a_limit_on_the_way(lab):
    east, west = lab.mesh("east", "west")
    link = east.links["west"]
    link.refuse(lambda body: len(body) > 8 * KIB, status=413)
    records = some_records("bulk", 500, KIB)
    east.write(records)

    all_hold(records, west)
    assert link.refused > 0


@pytest.mark.slow
def test_a_record_too_large_for_a_proxy_arrives_once_its_limit_is_lifted(lab):
    east, west = lab.mesh("east", "west")
    link = east.links["west"]
    link.refuse(lambda body: len(body) > 64 * KIB, status=413)
    large, small = some_records("large", 1, 100 * KIB), some_records("small")
    east.write(large | small)

    all_hold(small, west)
    eventually(lambda: "large:0" in str(stream(east, "west")["problem"]))
    link.heal()
    all_hold(large | small, west)


def test_a_record_too_large_for_the_destination_waits_while_the_others_flow(lab):
    east, west = lab.site("east"), lab.site("west", max_record_size="1KiB")
    lab.join(east, west)
    lab.start(east, west)
    large, small = some_records("large", 1, 500 * KIB), some_records("small")
    east.write(large | small)

    all_hold(small, west)
    eventually(lambda: stream(east, "west")["oversized_records"], 1)
    assert "large:0" in east.log

    east.restart()
    west.namespace["max-record-size"] = "1MiB"
    all_hold(large | small, west.restart(), east)
    eventually(lambda: stream(east, "west")["oversized_records"], 0)


def test_a_link_that_is_cut_while_the_store_is_new_lags_from_the_start_of_the_node(lab):
    east, west = lab.site("east"), lab.site("west")
    east.config["digest-log"] = {"size": "64KiB"}
    lab.join(east, west)
    began = time.time()
    lab.start(east, west)
    east.links["west"].cut()

    east.write(some_records("many", 10_000))
    assert east.metric("digest_log_overflows_total") > 0
    assert 0 < stream(east, "west")["ship_lag_seconds"] <= time.time() - began


def test_changes_that_are_delayed_past_a_deadline_end_the_same_on_both_sites(lab):
    east, west = lab.mesh("east", "west")
    wait_shipped(east)
    east.redis.set("persisted", "kept", px=3000)
    east.redis.set("shortened", "old")
    all_hold({"persisted": b"kept", "shortened": b"old"}, west)
    east.links["west"].cut()

    assert east.redis.persist("persisted")
    east.redis.pexpire("shortened", 100)
    east.redis.set("brief", "gone", px=100)
    eventually(lambda: west.redis.get("persisted"), None)
    west.raid(erase=True)

    east.links["west"].heal()
    all_hold({"persisted": b"kept"}, west, east)
    reap_all(east, west)


def write_until(site, stop: threading.Event) -> tuple[dict, set]:
    """Returns the records that must exist, and the keys that must not."""
    client = site.client()
    present, absent = {}, set()
    number = 0
    while not stop.is_set():
        number += 1
        key = f"{site.name}:{number}"
        try:
            client.set(key, key)
            if number % 3 == 0:
                client.delete(key)
                absent.add(key)
            else:
                present[key] = key.encode()
        except redis.ConnectionError:
            stop.wait(0.01)
    return present, absent


@pytest.mark.slow
def test_no_acknowledged_change_is_lost_to_repeated_kills_under_load(lab):
    east, west = sites = lab.mesh("east", "west", tomb_raider_period="100ms")
    stop = threading.Event()
    chance = random.Random(1)

    with ThreadPoolExecutor() as pool:
        writers = [pool.submit(write_until, site, stop) for site in sites]
        try:
            for victim in (east, west, west, east, east, west, east, west):
                goal = victim.redis.dbsize() + chance.randrange(20, 200)
                eventually(lambda victim=victim, goal=goal: victim.redis.dbsize() >= goal)
                victim.kill()
                victim.start()
        finally:
            stop.set()

    wait_shipped(east, west)
    final = contents(east)
    assert contents(west) == final
    for present, absent in (writer.result() for writer in writers):
        assert present.items() <= final.items()
        assert not absent & final.keys()


@pytest.mark.slow
def test_a_destination_at_its_disk_limit_says_so_and_later_catches_up(lab):
    east = lab.site("east")
    west = lab.site("west", segment_size="64KiB", max_record_size="8KiB", max_disk_size="512KiB")
    lab.link(east, west)
    lab.start(east, west)
    records = some_records("bulk", 8000, 100)
    east.write(records)
    eventually(lambda: "max-disk-size" in str(stream(east, "west")["problem"]))

    del west.namespace["max-disk-size"]
    all_hold(records, west.restart())
