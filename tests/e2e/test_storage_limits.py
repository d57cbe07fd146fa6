"""Limits on disk and memory, eviction, defrag, and data that is larger than memory."""

import os
import random
import select

import pytest
from harness import eventually
from harness.disks import FaultyDisk
from harness.files import KIB, MIB, files_holding, folder_size, store_files
from harness.storage import SMALL_SEGMENTS, crash_and_start, heap_size, refusal, write_until_refused
from harness.streams import all_hold, contents, share, some_records
from harness.wire import Wire, request

# The namespace's options, the limit's name, and a size of value that reaches it soon.
LIMITS = {
    "disk": ({"max_disk_size": "512KiB"}, "max-disk-size", 2000),
    "index": ({"max_memory_size": "16KiB"}, "max-memory-size", 10),
    "memory": ({"max_memory_size": "512KiB", "storage": "memory"}, "max-memory-size", 2000),
}
EVICTIONS = {
    "disk": {"max_disk_size": "1MiB", "evict_disk_pct": 30},
    "index": {"max_memory_size": "64KiB", "evict_memory_pct": 30},
    "memory": {"max_memory_size": "1MiB", "evict_memory_pct": 30, "storage": "memory"},
}


@pytest.mark.parametrize("limit", LIMITS)
def test_at_a_limit_writes_are_refused_and_deleting_every_third_key_makes_room(lab, limit):
    options, name, size = LIMITS[limit]
    site = lab.site("east", **options, **SMALL_SEGMENTS)
    site.add_namespace("other", storage="memory")
    records, error = write_until_refused(site.start().redis, size)
    assert f"namespace default is at its {name}" in error
    assert len(records) > 150
    assert folder_size(site) <= 512 * KIB
    assert contents(site) == records
    assert site.client(1).set("k", "v"), "another namespace has limits of its own"

    for key in list(records)[::3]:
        assert site.redis.delete(key) == 1
        del records[key]

    for key, value in some_records("more", len(records) // 4, size).items():
        eventually(lambda key=key, value=value: refusal(site.redis, key, value), None)
        records[key] = value
    assert contents(site) == records
    assert site.metric("alarm", kind="write") == 0


@pytest.mark.parametrize("mark", EVICTIONS)
def test_eviction_takes_the_soonest_expiries_on_every_site_and_nothing_else(lab, mark):
    east = lab.site("east", **EVICTIONS[mark], **SMALL_SEGMENTS)
    west = lab.site("west")
    lab.join(east, west)
    lab.start(east, west)
    expiring = some_records("expiring", 200, 1000)
    lifetimes = list(enumerate(expiring, 3600))
    random.Random(1).shuffle(lifetimes)
    east.batch(("SET", key, expiring[key], "EX", 60 * minutes) for minutes, key in lifetimes)
    share({"deleted": b"v"}, east)
    assert east.metric("evicted_records_total") == 0

    east.links["west"].cut()
    east.redis.delete("deleted")
    lasting = some_records("lasting", 200, 1000)
    east.write(lasting)
    eventually(lambda: east.metric("evicted_records_total") >= 50)
    assert east.api("GET", "/v1/namespaces/default/tombstones/expiring:0")["cause"] == "eviction"
    assert east.holds("deleted")

    east.links["west"].heal()
    eventually(lambda: contents(west) == contents(east))
    left = contents(west)
    spared = len(left) - len(lasting)
    assert 0 < spared <= 150
    assert left == lasting | dict(list(expiring.items())[-spared:])

    more = some_records("more", 150, 1000)
    east.write(more)
    all_hold(lasting | more, east, west)


def test_the_held_tombstones_of_evictions_cause_no_more_evictions(lab):
    options = {"max_disk_size": "2MiB", "evict_disk_pct": 10, "default_ttl": "1h"}
    site = lab.site("east", **options, **SMALL_SEGMENTS)
    lab.link(site, lab.site("west"))
    site.start().write(some_records("session", 4000, 100))

    eventually(lambda: site.metric("records") < 1500)
    site.raid(erase=True)
    assert site.metric("records") > 1000


@pytest.mark.slow
def test_steady_overwrites_keep_the_folder_within_two_and_a_half_times_the_data(lab):
    site = lab.site("east", segment_size="64KiB").start()
    records = some_records("user", 2000, 1000)
    keys = list(records)
    live_size = sum(len(key) + len(value) for key, value in records.items())
    site.write(records)

    source = random.Random(1)
    for _ in range(40):
        changes = {key: source.randbytes(1000) for key in source.sample(keys, 250)}
        site.write(changes)
        records |= changes
        eventually(lambda: folder_size(site) <= 2.5 * live_size)

    assert contents(crash_and_start(site)) == records


def test_a_segment_with_nothing_needed_is_dropped_unread(lab):
    site = lab.site("east", defrag_lwm_pct=0, **SMALL_SEGMENTS).start()
    records = some_records("user", 200, 1000)
    site.write(records)
    superseded = store_files(site, "segment")[:-1]

    site.write(records)
    eventually(lambda: [path for path in superseded if path.exists()], [])
    assert site.metric("segments_read_total") == 0


def test_a_memory_namespace_writes_no_file_and_starts_empty_beside_a_device_one(lab):
    site = lab.site("east", storage="memory", **SMALL_SEGMENTS)
    site.add_namespace("lasting")
    records = {f"k{number}": b"only in memory" * 50 for number in range(200)}
    site.start().write(records)
    site.client(1).set("k0", "on the device")
    site.delete(["k1"])
    site.reap()
    del records["k1"]
    assert contents(site) == records

    site.stop()
    assert files_holding(site, b"only in memory") == []
    assert (site.start().redis.dbsize(), site.client(1).get("k0")) == (0, b"on the device")


@pytest.mark.slow
def test_data_at_ten_times_the_memory_cap_is_written_read_and_restarted(lab):
    cap = 12 * MIB
    site = lab.site("east", max_memory_size=cap, segment_size="512KiB")
    # Otherwise the sanitizer keeps what the node frees.
    site.environment["ASAN_OPTIONS"] = f"{os.environ.get('ASAN_OPTIONS', '')}:quarantine_size_mb=0"
    idle_size = heap_size(site.start())

    def parts():
        return (some_records(f"part{number}", 32, 16 * KIB) for number in range(20 * cap // MIB))

    for part in parts():
        site.write(part)
    assert site.metric("live_bytes") > 10 * cap
    assert heap_size(site) - idle_size < cap

    crash_and_start(site)
    assert all(site.read(part) == part for part in parts())
    assert heap_size(site) - idle_size < cap


def test_a_cold_read_that_blocks_stalls_no_other_client(lab):
    site = lab.site("east", **SMALL_SEGMENTS)
    disk = FaultyDisk(site)
    site.start().redis.set("cold", "v")
    site.write(some_records("later", 100, 1000))

    with Wire(site.resp_port) as wire:
        with disk.having("stalled-reads"):
            wire.send(request("GET", "cold"))
            disk.wait_stalled()

            assert site.redis.set("warm", "v") and site.redis.get("warm") == b"v"
            assert site.redis.exists("cold") and site.redis.delete("later:0")
            assert site.metric("cold_reads_total") == 1
            assert select.select([wire.socket], [], [], 0)[0] == []
        assert wire.reply() == b"$1\r\nv\r\n"
