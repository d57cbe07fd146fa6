"""Crashes, and a disk that fails, stalls or is full."""

import contextlib
import itertools
import random
import select
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
import redis
from harness import eventually
from harness.disks import FaultyDisk, small_disk, small_disk_kinds
from harness.files import FRAME_FIXED_SIZE, KIB, MIB, files_holding, find, folder_size
from harness.storage import (
    SMALL_SEGMENTS,
    crash_and_start,
    fill_segment,
    refusal,
    write_until_refused,
)
from harness.streams import contents, namespace_status, some_records
from harness.wire import Wire, request

ASYNC_BYTES_MAX = 4 * MIB
ASYNC_SECONDS_MAX = 1
OK = b"+OK\r\n"


class Writer:
    """Sets and deletes keys of its own until the node dies, and knows what each may hold."""

    def __init__(self, site, name: str) -> None:
        self.client = site.client()
        self.source = random.Random(name)
        self.allowed = {f"{name}:{number}": {None} for number in range(25)}
        self.acknowledged = 0

    def run(self) -> None:
        with contextlib.suppress(redis.ConnectionError):
            while True:
                key = self.source.choice(list(self.allowed))
                value = self.source.randbytes(1000) if self.source.random() < 0.7 else None
                self.allowed[key].add(value)
                self.client.execute_command(*(("SET", key, value) if value else ("DEL", key)))
                self.allowed[key] = {value}
                self.acknowledged += 1

    def check(self, found: dict[str, bytes]) -> None:
        assert [key for key, values in self.allowed.items() if found.get(key) not in values] == []
        self.allowed = {key: {found.get(key)} for key in self.allowed}
        self.acknowledged = 0


def test_no_acknowledged_change_is_lost_to_kills_amid_defrag_erasure_and_raids(lab):
    site = lab.site("east", tomb_raider_period="10ms", erase_within="50ms", **SMALL_SEGMENTS)
    writers = [Writer(site, f"writer{number}") for number in range(4)]
    site.start()

    for goal in (10, 30, 50, 70, 90):
        with ThreadPoolExecutor(len(writers)) as pool:
            work = pool.map(Writer.run, writers)
            try:
                eventually(lambda goal=goal: all(each.acknowledged > goal for each in writers))
            finally:
                site.kill()
            list(work)

        found = contents(site.start())
        for writer in writers:
            writer.check(found)
    assert "damage:" not in site.log


def test_a_write_that_failed_does_not_outlive_a_later_delete(lab):
    site = lab.site("east")
    disk = FaultyDisk(site)
    site.start().write({"k": "old", "other": "v"})

    with disk.having("failing-writes"):
        assert "IOERR" in refusal(site.redis, "k", b"refused")
        assert contents(site) == {"k": b"old", "other": b"v"}
        assert site.metric("alarm", kind="write") == 1
        assert "Input/output error" in namespace_status(site)["alarms"][0]

    eventually(lambda: site.metric("alarm", kind="write"), 0)
    assert site.redis.delete("k") == 1
    site.reap()
    assert contents(crash_and_start(site)) == {"other": b"v"}
    assert files_holding(site, b"refused") == []


def test_a_write_whose_sync_failed_is_not_acknowledged_when_the_next_sync_succeeds(lab):
    site = lab.site("east")
    disk = FaultyDisk(site)
    site.start().redis.set("k", "old")

    # With writes stalled, the sync that fails belongs to this commit or the one it queues behind.
    with Wire(site.resp_port) as wire, contextlib.ExitStack() as later:
        with disk.having("stalled-writes"):
            wire.send(request("MSET", "k", "refused", "new", "refused"))
            disk.wait_stalled()
            eventually(lambda: site.metric("records"), 2)
            later.enter_context(disk.having("one-failing-sync"))
        assert wire.reply().startswith(b"-IOERR ")

    site.redis.set("after", "v")
    assert site.metric("commit_failures_total") == 1
    assert contents(site) == contents(crash_and_start(site)) == {"k": b"old", "after": b"v"}


@pytest.mark.slow
@pytest.mark.parametrize("tear", ["cut", "zeroed"])
def test_a_torn_last_commit_costs_no_earlier_or_later_write(lab, tear):
    site = lab.site("east", **SMALL_SEGMENTS).start()
    synced = fill_segment(site, "synced")
    site.redis.set("torn-key", "torn-value")
    site.kill()
    whole = site.copy_data()
    segment, key_at = find(site, b"torn-key")
    _, value_at = find(site, b"torn-value")
    content = segment.read_bytes()

    commit_at = value_at + len("torn-value")
    for offset in (key_at - FRAME_FIXED_SIZE + 2, key_at, value_at + 5, commit_at, commit_at + 12):
        site.put_back(whole)
        segment.write_bytes(content[:offset].ljust(len(content) if tear == "zeroed" else 0, b"\0"))

        site.start().redis.set("new", "v")
        assert contents(crash_and_start(site)) == synced | {"new": b"v"}, offset
        assert site.metric("damaged_total") == 0
        site.kill()


@pytest.mark.parametrize("kind", small_disk_kinds())
@pytest.mark.parametrize("remedy", ["freeing space", "deleting records"])
def test_a_full_disk_serves_reads_through_a_restart_and_writes_resume_unaided(lab, kind, remedy):
    site = lab.site("east", segment_size="64KiB", max_record_size="8KiB")
    with small_disk(site, kind, 1 * MIB) as root:
        (root / "ballast").write_bytes(bytes(256 * KIB))
        records, error = write_until_refused(site.start().redis, 4000)
        assert "full" in error or "No space left" in error
        assert len(records) > 100
        assert contents(site) == records

        # Another program takes what the node gave up for its deletes.
        if remedy == "freeing space":
            with contextlib.suppress(OSError):
                (root / "ballast").write_bytes(bytes(1 * MIB - folder_size(site)))
        assert contents(site.restart()) == records
        records |= write_until_refused(site.redis, 4000)[0]
        assert site.metric("alarm", kind="write") == 1

        if remedy == "freeing space":
            (root / "ballast").unlink()
        else:
            for key in list(records)[::3]:
                assert site.redis.delete(key) == 1
                del records[key]

        for key, value in some_records("more", 10, 4000).items():
            eventually(lambda key=key, value=value: refusal(site.redis, key, value), None)
            records[key] = value
        assert site.metric("alarm", kind="write") == 0
        assert contents(crash_and_start(site)) == records


def is_answered(site, wire: Wire, key: str, value: bytes) -> bool:
    """Sends a write of a new key, and tells whether the reply came as soon as it was applied."""
    records = site.metric("records")
    wire.send(request("SET", key, value))
    eventually(lambda: site.metric("records"), records + 1)
    site.redis.ping()
    return bool(select.select([wire.socket], [], [], 0)[0]) and wire.reply() == OK


def test_no_reply_shows_a_write_before_it_is_on_the_disk(lab):
    site = lab.site("east")
    disk = FaultyDisk(site)
    site.start()

    with Wire(site.resp_port) as writer, Wire(site.resp_port) as reader:
        with disk.having("stalled-writes"):
            assert not is_answered(site, writer, "k", b"v")
            reader.send(request("GET", "k"))
            assert site.redis.ping() and site.redis.ping()
            assert select.select([reader.socket], [], [], 0)[0] == []
        assert (writer.reply(), reader.reply()) == (OK, b"$1\r\nv\r\n")


@pytest.fixture
def async_site(lab):
    """A running site with `commit: async`, and its disk."""
    site = lab.site("east", commit="async")
    disk = FaultyDisk(site)
    return site.start(), disk


def test_async_commit_acknowledges_a_bounded_size_that_a_crash_can_lose(async_site):
    site, disk = async_site
    synced = some_records("synced")
    site.write(synced)
    site.restart()
    value = bytes(ASYNC_BYTES_MAX // 8)

    with Wire(site.resp_port) as wire, disk.having("stalled-writes"):
        answers = (is_answered(site, wire, f"k{number}", value) for number in range(12))
        acknowledged = sum(itertools.takewhile(bool, answers))
        site.kill()

    assert 0 < acknowledged * len(value) <= ASYNC_BYTES_MAX
    assert contents(site.start()) == synced


def test_async_commit_stops_acknowledging_when_the_disk_is_a_second_behind(async_site):
    site, disk = async_site

    with Wire(site.resp_port) as wire:
        with disk.having("stalled-writes"):
            assert wire("SET", "first", "v") == OK
            time.sleep(ASYNC_SECONDS_MAX)
            assert not is_answered(site, wire, "second", b"v")
        assert wire.reply() == OK

    site.redis.set("last", "v")
    assert contents(site.restart()) == dict.fromkeys(["first", "second", "last"], b"v")


def test_async_commit_stops_acknowledging_once_a_commit_has_failed(async_site):
    site, disk = async_site

    with disk.having("failing-writes"):
        refusal(site.redis, "undone")
        eventually(lambda: site.metric("alarm", kind="write"), 1)
        assert "IOERR" in refusal(site.redis, "refused")
        assert contents(site) == {}
    eventually(lambda: refusal(site.redis, "k"), None)
