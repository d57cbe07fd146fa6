"""Records that expire, also in the middle of a command."""

import pytest
from harness import eventually
from harness.wire import Wire, request


def test_a_record_expires_at_its_time(lab):
    site = lab.site("east")
    site.set_clock_offset(0)
    client = site.start().redis
    client.set("short", "v", ex=1000)
    client.set("long", "v", px=3_000_000)
    client.hset("hash", "f", "v")
    client.pexpire("hash", 1_000_000)
    assert 900 < client.ttl("short") <= 1000

    site.set_clock_offset(2000)
    eventually(client.keys, [b"long"])
    assert client.mget("short", "long") == [None, b"v"]
    assert client.hgetall("hash") == {}
    assert 900_000 < client.pttl("long") <= 1_000_000


def race_with_expiry(lab, setup, write, check):
    """Lets a record expire at each reading of the clock in turn, before, in and after `write`.

    Returns the pairs of replies to `write` and `check` that occurred.
    """
    site = lab.site("east")
    site.preload("hasty_clock")
    site.start()

    commands = [
        (name, f"key:{ttl_ms}", *arguments)
        for ttl_ms in range(1, 40)
        for name, *arguments in (setup, ("PEXPIRE", ttl_ms), write, check)
    ]
    with Wire(site.resp_port) as wire:
        wire.send(b"".join(request(*words) for words in commands))
        replies = [wire.reply().decode().split()[-1] for _ in commands]
    return set(zip(replies[2::4], replies[3::4], strict=True))


def test_a_hash_that_expires_during_a_write_does_not_keep_its_fields_for_ever(lab):
    outcomes = race_with_expiry(lab, ("HSET", "f", 1), ("HSET", "f", 2), ("PTTL",))
    assert {(":1", ":-1"), (":0", ":-2")} <= outcomes
    assert (":0", ":-1") not in outcomes


@pytest.mark.parametrize(
    ("options", "saw_it_live"),
    [(("XX", "KEEPTTL"), "+OK"), (("GET", "KEEPTTL"), "old"), (("GET", "NX"), "old")],
)
def test_the_options_of_set_agree_on_whether_a_record_has_expired(lab, options, saw_it_live):
    outcomes = race_with_expiry(lab, ("SET", "old"), ("SET", "new", *options), ("PTTL",))
    assert (saw_it_live, ":-2") in outcomes
    assert (saw_it_live, ":-1") not in outcomes


def test_the_latest_expiry_outlasts_a_restart(site):
    site.redis.set("k", "v", pxat=2**63 - 1)
    assert site.restart().redis.pexpiretime("k") == 2**63 - 1


def test_default_ttl_applies_to_writes_that_state_no_expiry(lab):
    client = lab.site("east", default_ttl="1h").start().redis
    client.set("set", "v")
    client.mset({"mset": "v"})
    client.set("keepttl", "v", keepttl=True)
    client.hset("hset", "f", "v")
    assert all(3500 < client.ttl(key) <= 3600 for key in ("set", "mset", "keepttl", "hset"))

    client.set("own", "v", ex=100_000)
    assert client.ttl("own") > 3600
    client.persist("hset")
    client.hset("hset", "g", "v")
    assert client.ttl("hset") == -1
