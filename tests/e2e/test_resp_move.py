"""MOVE, which takes a commit in each of two namespaces."""

import contextlib

import pytest
import redis
from harness import eventually
from harness.disks import FaultyDisk
from harness.wire import Wire, request


def memory_and_device(lab):
    """A site that is not started, and the disk of its second namespace. The first is in memory."""
    site = lab.site("east", storage="memory")
    site.add_namespace("second")
    return site, FaultyDisk(site)


@pytest.fixture
def moving(lab):
    """A site whose MOVE of `k` waits for the disk to take its copy, and how to let it go on."""
    site, disk = memory_and_device(lab)
    site.start().redis.set("k", "old", exat=5_000_000_000)

    with Wire(site.resp_port) as wire, contextlib.ExitStack() as stall:
        stall.enter_context(disk.having("stalled-writes"))
        wire.send(request("MOVE", "k", 1))
        eventually(lambda: site.redis.info("keyspace").get("db1"))
        yield site, wire, stall.close


def test_move_deletes_only_once_the_copy_is_durable(moving):
    site, wire, go_on = moving
    assert site.redis.get("k") == b"old"
    go_on()
    assert wire.reply() == b":1\r\n"
    assert (site.redis.get("k"), site.client(1).expiretime("k")) == (None, 5_000_000_000)


@pytest.mark.parametrize(
    ("words", "reply", "moved"),
    [(("SET", "k", "new"), b":1\r\n", b"new"), (("DEL", "k"), b":0\r\n", None)],
)
def test_move_starts_again_after_a_write(moving, words, reply, moved):
    site, wire, go_on = moving
    site.redis.execute_command(*words)
    go_on()
    assert wire.reply() == reply
    assert (site.redis.get("k"), site.client(1).get("k")) == (None, moved)


def test_move_answers_only_once_a_copy_that_it_took_back_is_durably_gone(lab):
    site, disk = memory_and_device(lab)
    site.start().redis.set("k", "deleted")

    def has_copy():
        return site.redis.info("keyspace").get("db1", {}).get("keys")

    with Wire(site.resp_port) as wire:
        with disk.having("stepped-writes"):
            wire.send(request("MOVE", "k", 1) + request("SET", "answered", 1))
            eventually(has_copy)
            assert site.redis.delete("k") == 1
            disk.wait_stalled()
            while has_copy():
                disk.step()
            assert [site.redis.get("answered") for _ in range(3)] == [None] * 3
        assert wire.reply() == b":0\r\n"

    site.kill()
    assert site.start().client(1).get("k") is None


def test_move_ends_without_its_client(moving):
    site, _, go_on = moving
    assert site.redis.client_kill_filter(_type="normal") == 1
    go_on()
    eventually(lambda: site.redis.get("k"), None)
    assert site.client(1).get("k") == b"old"


def test_a_stop_in_the_middle_of_a_move_is_clean(moving):
    site, wire, go_on = moving
    site.process.terminate()
    assert wire.rest() == b""
    go_on()
    assert site.wait_exit() == 0
    assert site.start().client(1).get("k") == b"old"


@pytest.mark.parametrize(("source", "copy"), [(0, None), (1, b"v")])
def test_a_move_that_either_disk_refuses_loses_nothing(lab, source, copy):
    site, disk = memory_and_device(lab)
    site.start().client(source).set("k", "v")

    with disk.having("failing-writes"), pytest.raises(redis.ResponseError, match="IOERR"):
        site.client(source).move("k", 1 - source)
    assert (site.client(source).get("k"), site.client(1 - source).get("k")) == (b"v", copy)
