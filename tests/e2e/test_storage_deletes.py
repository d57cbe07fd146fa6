"""What is deleted, expired or truncated stays gone, and its tombstone goes by itself."""

import random
import time

import pytest
from harness import eventually
from harness.disks import FaultyDisk
from harness.files import files_holding, folder_size, store_files
from harness.storage import SEGMENT_SIZE, SMALL_SEGMENTS, churn, crash_and_start, fill_segment
from harness.streams import all_hold, contents, share, some_records, wait_shipped

TRUNCATE = "/v1/namespaces/default/truncate"


def test_a_key_among_lasting_data_stays_deleted_through_churn_and_raids(lab):
    site = lab.site("east", **SMALL_SEGMENTS).start()
    site.redis.set("doomed", "the old copy")
    kept = fill_segment(site, "lasting")
    churn(site)
    site.redis.delete("doomed")
    kept |= churn(site)

    assert site.raid()["reaped"] == 0
    blocking = [path.name for path in files_holding(site, b"the old copy")]
    assert site.holds("doomed") == [{"reason": "older-copy", "segments": blocking}]
    assert contents(crash_and_start(site)) == kept

    site.reap()
    assert contents(crash_and_start(site)) == kept


@pytest.mark.parametrize("summaries", ["kept", "removed"])
def test_a_cold_start_takes_the_last_change_of_each_record(lab, summaries):
    site = lab.site("east", **SMALL_SEGMENTS).start()
    site.write(dict.fromkeys(["updated", "remade", "often", "given-ttl"], "old"))
    site.redis.set("shortened", "old", ex=3600)
    kept = fill_segment(site, "first")

    site.redis.delete("remade")
    for number in range(3):
        site.redis.set("often", number)
        kept |= fill_segment(site, f"between{number}")

    site.write({"updated": "new", "remade": "new"})
    site.redis.delete("often")
    site.redis.pexpire("given-ttl", 50)
    site.redis.pexpire("shortened", 50)
    eventually(lambda: site.metric("expired_records_total"), 2)
    kept |= churn(site) | {"updated": b"new", "remade": b"new"}
    site.raid()

    site.kill()
    if summaries == "removed":
        for path in store_files(site, "summary"):
            path.unlink()
    assert contents(site.start()) == kept

    site.reap()
    assert contents(crash_and_start(site)) == kept


@pytest.mark.slow
def test_large_values_churned_under_unpaused_defrag_and_raids_equal_a_reference(lab):
    unpaused = {"defrag_sleep": 0, "tomb_raider_sleep": 0, "tomb_raider_period": "1ms"}
    site = lab.site("east", segment_size="256KiB", defrag_lwm_pct=90, **unpaused).start()
    source = random.Random(1)
    reference = {}

    for _ in range(3):
        for _ in range(100):
            key = f"k{source.randrange(30)}"
            if source.random() < 0.3:
                assert site.redis.delete(key) == (reference.pop(key, None) is not None)
            else:
                reference[key] = source.randbytes(source.randrange(100_000))
                site.redis.set(key, reference[key])

        eventually(lambda: site.metric("reaped_tombstones_total"))
        assert site.metric("segments_rewritten_total") > 0
        assert contents(crash_and_start(site)) == reference


def test_a_tombstone_raises_the_generation_and_no_read_shows_it(lab):
    site = lab.site("east", tomb_raider_eligible_age="1h").start()
    site.redis.set("kept", "v")
    site.redis.hset("gone", "bin", "v")
    site.redis.pexpire("gone", 3_600_000)
    site.redis.hdel("gone", "bin")

    client = crash_and_start(site).redis
    assert client.mget("gone", "kept") == [None, b"v"]
    assert (client.exists("gone"), client.ttl("gone"), client.dbsize()) == (0, -2, 1)
    assert list(client.scan_iter()) == client.keys() == [b"kept"]

    client.hset("gone", "bin", "again")
    record = site.api("GET", "/v1/namespaces/default/records/gone")
    assert (record["generation"], record["expires_at"]) == (4, None)


@pytest.mark.parametrize(
    ("policy", "winner"), [("last-update-time", b"later"), ("generation", b"more often")]
)
def test_the_conflict_policy_picks_the_winner(lab, policy, winner):
    east, west = lab.site("east"), lab.site("west", conflict_resolution_policy=policy)
    lab.link(east, west)
    lab.start(east, west)
    west.batch([("SET", "k", "more often")] * 3)
    east.redis.set("k", "later")

    wait_shipped(east)
    assert crash_and_start(west).redis.get("k") == winner


def test_an_idle_node_sheds_its_tombstones_and_its_files(lab):
    site = lab.site("east", tomb_raider_period="50ms", **SMALL_SEGMENTS).start()
    records = some_records("user", 1000, 1000)
    site.write(records)
    assert folder_size(site) > 60 * SEGMENT_SIZE

    site.delete(records)
    eventually(lambda: site.metric("tombstones"), 0)
    eventually(lambda: folder_size(site) < 3 * SEGMENT_SIZE)
    assert site.restart().redis.dbsize() == 0


@pytest.mark.parametrize("end", ["stop", "kill"])
def test_a_node_that_never_lives_for_a_raider_period_still_erases_and_reaps(lab, end):
    options = {"tomb_raider_period": "1h", "tomb_raider_eligible_age": "1s", "erase_within": "2s"}
    site = lab.site("east", **options, **SMALL_SEGMENTS).start()
    site.redis.set("doomed", "a secret")
    kept = fill_segment(site, "lasting")
    site.redis.delete("doomed")

    def left_after_a_restart():
        getattr(site, end)()
        return site.start().metric("tombstones"), files_holding(site, b"a secret")

    eventually(left_after_a_restart, (0, []))
    assert contents(site) == kept


def test_expiry_and_raids_read_nothing_from_the_disk(lab):
    site = lab.site("east", **SMALL_SEGMENTS)
    disk = FaultyDisk(site)
    site.start()

    with disk.having("stalled-reads"):
        site.batch(("SET", f"session:{number}", "v", "PX", 300) for number in range(20))
        kept = fill_segment(site, "first") | fill_segment(site, "second")
        eventually(lambda: site.metric("records"), len(kept))

        assert site.raid()["held"]["older-copy"] == 20
        assert site.metric("cold_reads_total") == site.metric("segments_read_total") == 0

    site.reap()
    assert contents(crash_and_start(site)) == kept


def test_a_truncation_needs_no_read_outlives_a_kill_and_then_ships(lab):
    east, west = lab.site("east", segment_size="64KiB"), lab.site("west")
    disk = FaultyDisk(east)
    lab.join(east, west)
    lab.start(east, west)
    kept, doomed = some_records("cart"), some_records("user", 6000)
    share(kept | doomed, east)
    east.links["west"].cut()

    with disk.having("stalled-reads"):
        east.api("POST", TRUNCATE, {"set": "user"})
        assert east.read(["user:0", "user:5999"]) == {}
        assert east.redis.dbsize() == len(kept)
        east.kill()

    assert files_holding(east, doomed["user:3000"]), "the records were still on the disk"
    assert contents(east.start()) == kept
    assert west.redis.dbsize() == len(kept | doomed)

    east.links["west"].heal()
    all_hold(kept, west)
    assert contents(crash_and_start(west)) == kept


def test_an_earlier_cutoff_does_not_undo_a_truncation(lab):
    site = lab.site("east", defrag_lwm_pct=0).start()
    site.redis.set("user:early", "v")
    earlier = time.time_ns()
    site.redis.set("user:between", "v")
    later = time.time_ns()
    site.redis.set("user:late", "v")

    for cutoff in (later, earlier):
        site.api("POST", TRUNCATE, {"set": "user", "before": cutoff})
    assert contents(site) == contents(crash_and_start(site)) == {"user:late": b"v"}

    site.reap()
    assert contents(crash_and_start(site)) == {"user:late": b"v"}
