"""What runs as one: transactions, scripts, and commands that write several records."""

import concurrent.futures
import contextlib
import itertools
import json
import threading

import pytest
import redis
from harness import eventually, record_path
from harness.disks import FaultyDisk
from harness.files import MIB, find, flip_bit
from harness.streams import all_hold, wait_shipped
from harness.wire import Wire, request

RUN_ALL = """
    for _, words in ipairs(cjson.decode(ARGV[1])) do redis.pcall(unpack(words)) end
    return 'done'"""


def as_transaction(client, commands):
    pipeline = client.pipeline()
    for words in commands:
        pipeline.execute_command(*words)
    return pipeline.execute()


def as_script(client, commands):
    return client.eval(RUN_ALL, 0, json.dumps(commands))


either_way = pytest.mark.parametrize("run", [as_transaction, as_script])


def two_namespaces(lab, **options):
    site = lab.site("east", **options)
    site.add_namespace("second", **options)
    return site


@either_way
def test_a_kill_leaves_all_of_the_writes_or_none(lab, run):
    site = lab.site("east", segment_size="32KiB", max_record_size="8KiB")
    keys = [f"key:{n}" for n in range(12)]

    def write_until_killed(progress):
        with contextlib.suppress(redis.ConnectionError):
            for n in itertools.count(1):
                run(site.redis, [("SET", key, f"{n:04000}") for key in keys])
                progress.append(n)

    site.start()
    for rounds in (3, 10, 17):
        progress = []
        writer = threading.Thread(target=write_until_killed, args=(progress,))
        writer.start()
        eventually(lambda progress=progress, rounds=rounds: len(progress) >= rounds)
        site.kill()
        writer.join()

        (value,) = set(site.start().redis.mget(keys))
        assert int(value) - progress[-1] in (0, 1)


@either_way
def test_a_failed_commit_undoes_all_of_the_writes(lab, run):
    site = lab.site("east")
    disk = FaultyDisk(site)
    site.start().redis.mset({"a": 1, "b": 1})

    with disk.having("failing-writes"), pytest.raises(redis.ResponseError, match="IOERR"):
        run(site.redis, [("DEL", "a"), ("RENAME", "b", "c"), ("SET", "d", 1)])
    all_hold({"a": b"1", "b": b"1"}, site)


def fill(site):
    with pytest.raises(redis.ResponseError, match="max-disk-size"):
        for n in range(1000):
            site.redis.set(f"filler:{n}", bytes(2000))


@either_way
def test_a_full_disk_does_not_let_the_deletes_through_alone(lab, run):
    site = lab.site("east", segment_size="32KiB", max_record_size="8KiB", max_disk_size="256KiB")
    site.start().redis.set("kept", bytes(8000))
    fill(site)

    with pytest.raises(redis.ResponseError, match="max-disk-size"):
        run(site.redis, [("DEL", "kept"), ("SET", "a", 1), ("SET", "b", "x" * 8000)])
    with pytest.raises(redis.ResponseError, match="max-disk-size"):
        site.redis.rename("kept", "b")
    with pytest.raises(redis.ResponseError, match="max-disk-size"):
        site.redis.mset({"a": 1, "b": bytes(8000)})
    assert site.restart().redis.mget("kept", "a", "b") == [bytes(8000), None, None]

    run(site.redis, [("DEL", "kept"), ("DEL", "filler:0")])
    assert site.redis.exists("kept", "filler:0") == 0


@either_way
def test_what_is_undone_is_neither_kept_nor_shipped(lab, run):
    east, west = lab.mesh("east", "west", max_record_size="1KiB")
    east.redis.mset({"a": 1, "b": 1})

    undone = [("DEL", "a"), ("SET", "c", 1), ("FLUSHDB",), ("SET", "large", "x" * 1025)]
    with pytest.raises(redis.ResponseError, match="max-record-size"):
        run(east.redis, [*undone, ("SET", "later", 1)])
    run(east.redis, [("INCR", "b"), ("RENAME", "b", "d")])

    wait_shipped(east)
    all_hold({"a": b"1", "d": b"2"}, east, west)
    all_hold({"a": b"1", "d": b"2"}, east.restart())


@either_way
@pytest.mark.parametrize(
    "second", [[("SELECT", 1), ("SET", "b", 1)], [("COPY", "a", "b", "DB", 1)], [("FLUSHALL",)]]
)
def test_writes_to_two_namespaces_are_refused_whole(lab, run, second):
    site = two_namespaces(lab).start()
    with pytest.raises(redis.ResponseError, match="one namespace only"):
        run(site.redis, [("SET", "a", 1), *second])

    assert site.redis.client_info()["db"] == 0
    assert site.redis.dbsize() == site.client(1).dbsize() == 0


@either_way
def test_a_write_to_another_namespace_is_durable_before_the_reply(lab, run):
    site = two_namespaces(lab)
    disk = FaultyDisk(site)
    commands = [("GET", "a"), ("SELECT", 1), ("SET", "b", 1), ("SELECT", 0)]

    site.start()
    with disk.having("failing-writes"), pytest.raises(redis.ResponseError, match="IOERR"):
        run(site.redis, commands)
    assert site.client(1).get("b") is None


@either_way
def test_deletes_follow_the_policy_of_the_connection(lab, run):
    site = lab.site("east", tomb_raider_eligible_age="1h").start()
    client = site.client(max_connections=1)
    for policy, leaves_tombstones in (("ON", True), ("OFF", False)):
        keys = [f"{policy}:{n}" for n in range(3)]
        client.mset(dict.fromkeys(keys, 1))
        client.execute_command("DURABLEDELETE", policy)
        run(client, [("DEL", keys[0]), ("GETDEL", keys[1]), ("RENAME", keys[2], "new")])
        assert [site.holds(key) is not None for key in keys] == [leaves_tombstones] * 3


def test_an_undone_transaction_leaves_the_connection_as_it_was(lab):
    site = lab.site("east", max_record_size="1KiB", tomb_raider_eligible_age="1h")
    password = site.add_user("reader", "read")
    with Wire(site.start().resp_port) as wire:
        wire("AUTH", *site.login)
        wire("SET", "k", 1)
        wire("MULTI")
        wire("DURABLEDELETE", "OFF")
        wire("HELLO", 3, "AUTH", "reader", password)
        wire("SELECT", 0)
        wire("AUTH", *site.login)
        wire("SET", "large", bytes(2000))
        wire("DURABLEDELETE", "ON")
        assert wire("EXEC").startswith(b"-EXECABORT")

        assert wire("DEL", "k") == b":1\r\n"
        assert site.holds("k") is not None, "the delete has left a tombstone"
        assert wire("GET", "k") == b"$-1\r\n"

        wire("MULTI")
        wire("AUTH", "reader", password)
        wire("EVAL", "return ('x'):rep(2^30)", 0)
        assert wire("EXEC").startswith(b"-EXECABORT")
        assert wire("SET", "k", 1) == b"+OK\r\n"


@either_way
def test_damage_that_is_met_is_no_write_of_the_whole(lab, run):
    east, west = lab.mesh("east", "west", segment_size="256KiB", max_record_size="128KiB")
    east.write({"damaged": "its own value"} | {f"filler:{n}": bytes(100_000) for n in range(9)})
    wait_shipped(east)
    flip_bit(*find(east, b"its own value"))

    # So many writes of one record that the earlier ones are dropped.
    east.redis.set("large", bytes(100_000))
    run(east.redis, [("KEYS", "*"), *[("APPEND", "large", "!")] * 30])
    wait_shipped(east)
    assert west.redis.strlen("large") == 100_030

    eventually(lambda: east.metric("damaged_total") > 0)
    eventually(lambda: east.cli("verify", "west", expect=None).returncode, 0)
    assert east.redis.get("damaged") == b"its own value"


@either_way
def test_many_changes_to_a_large_record_are_stored_about_once(site, run):
    site.redis.hset("hash", "large", bytes(MIB // 8))
    run(site.redis, [("HINCRBY", "hash", "count", 1)] * 2500)
    assert site.metric("disk_bytes") < 4 * MIB
    assert site.restart().redis.hget("hash", "count") == b"2500"


def test_no_key_expires_in_the_middle(lab):
    site = lab.site("east")
    site.preload("hasty_clock")
    replies = as_transaction(site.start().redis, [("PSETEX", "k", 2, "v"), *[("GET", "k")] * 20])
    assert replies[1:] == [b"v"] * 20
    eventually(lambda: site.redis.get("k"), None)


@pytest.mark.parametrize(
    "requests",
    [
        [("MULTI",), *(("APPEND", f"k:{n}", "!") for n in range(300)), ("EXEC",)],
        [
            ("EVAL", "for _, k in ipairs(KEYS) do redis.call('append', k, '!') end", 300)
            + tuple(f"k:{n}" for n in range(300))
        ],
    ],
)
def test_others_are_served_while_cold_records_are_fetched(lab, requests):
    site = lab.site("east", segment_size="32KiB", max_record_size="4KiB")
    disk = FaultyDisk(site)
    site.start().write({f"k:{n}": "x" * 500 for n in range(600)})

    with Wire(site.restart().resp_port) as wire:
        with disk.having("stalled-reads"):
            wire.send(b"".join(request(*words) for words in requests))
            disk.wait_stalled()
            assert site.redis.ping()
        assert not any(wire.reply().startswith(b"-") for _ in requests)
    assert set(site.redis.mget(f"k:{n}" for n in range(300))) == {b"x" * 500 + b"!"}


def test_commands_that_would_wait_run_to_their_end(lab):
    site = lab.site("east", segment_size="32KiB", max_record_size="4KiB")
    FaultyDisk(site, "cold-reads")
    site.add_destination("west", f"http://{lab.address()}")
    site.start().write({f"k:{n}": n for n in range(3000)})

    commands = [("SET", "k:0", 0), ("KEYS", "*"), ("MGET", "k:1", "k:2"), ("WAITSHIP", 0)]
    _, keys, values, shipped = as_transaction(site.redis, commands)
    assert (len(keys), values, shipped) == (3000, [b"1", b"2"], 0)
    assert site.redis.eval("return redis.call('get', 'k:7')", 0) == b"7"


def test_watch_sees_http_and_other_sites(lab):
    east, west = lab.mesh("east", "west")
    changes = [
        lambda: east.api("PUT", record_path("k"), {"bins": {"n": 1}}),
        lambda: (west.redis.set("k", "west"), wait_shipped(west)),
        lambda: (west.redis.flushdb(), wait_shipped(west)),
        lambda: (east.redis.set("k", 1), east.redis.delete("k"), east.reap()),
    ]
    with Wire(east.resp_port) as wire:
        for change, answer in [*((each, b"*-1\r\n") for each in changes), (east.raid, b"*0\r\n")]:
            wire("WATCH", "k")
            change()
            wire("MULTI")
            assert wire("EXEC") == answer


def test_a_watched_key_does_not_expire_unnoticed_as_the_transaction_begins(lab):
    site = lab.site("east")
    site.preload("hasty_clock")
    steps = [("WATCH", "k"), ("EXISTS", "k"), ("MULTI",), ("EXISTS", "k"), ("EXEC",)]
    outcomes = set()

    with Wire(site.start().resp_port) as wire:
        for ttl in range(1, 60):
            wire.send(b"".join(request(*words) for words in [("PSETEX", "k", ttl, 1), *steps]))
            _, _, existed, _, _, outcome = (wire.reply() for _ in range(6))
            if existed == b":1\r\n":
                outcomes.add(outcome)
    assert outcomes == {b"*-1\r\n", b"*1\r\n:1\r\n"}


def test_watched_increments_lose_none(site):
    def increment(pipeline):
        value = int(pipeline.get("n") or 0)
        pipeline.multi()
        pipeline.set("n", value + 1)

    with concurrent.futures.ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda _: site.redis.transaction(increment, "n"), range(60)))
    assert site.redis.get("n") == b"60"


def test_a_connection_that_leaves_runs_nothing_that_it_queued(site):
    with Wire(site.resp_port) as wire:
        wire.send(b"WATCH k\r\nMULTI\r\nSET k v\r\nQUIT\r\n")
        assert wire.rest() == b"+OK\r\n+OK\r\n+QUEUED\r\n+OK\r\n"
    assert site.redis.get("k") is None


def test_the_queue_has_a_limit(site):
    with Wire(site.resp_port) as wire:
        wire("MULTI")
        replies = [wire("SET", "k", bytes(MIB)) for _ in range(129)]
        assert b"-ERR the commands of a transaction may have 128MiB at most\r\n" in replies
        assert wire("EXEC").startswith(b"-EXECABORT")
    assert site.redis.get("k") is None


def test_increments_on_three_sites_at_once_end_equal(lab):
    sites = lab.mesh("east", "west", "north")
    links = [link for site in sites for link in site.links.values()]

    for link in links:
        link.cut()
    assert [site.redis.incr("apart") for site in sites] == [1, 1, 1]
    for link in links:
        link.heal()

    with concurrent.futures.ThreadPoolExecutor(len(sites)) as pool:
        list(pool.map(lambda site: [site.redis.incr("racing") for _ in range(100)], sites))
    wait_shipped(*sites)

    racing = sites[0].redis.get("racing")
    assert 1 <= int(racing) <= 300
    all_hold({"apart": b"1", "racing": racing}, *sites)


def test_move_cannot_be_part_of_a_transaction_or_a_script(lab):
    site = two_namespaces(lab).start()
    with pytest.raises(redis.ResponseError, match="not allowed inside a transaction"):
        as_transaction(site.redis, [("SET", "k", 1), ("MOVE", "k", 1)])
    with pytest.raises(redis.ResponseError, match="not allowed from script"):
        site.redis.eval("redis.call('move', 'k', 1)", 0)
    assert site.redis.dbsize() == 0
