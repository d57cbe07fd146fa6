"""The Redis port under real clients, careless ones, and records that must come from the disk."""

import contextlib
import resource
import socket
import struct
import subprocess

import pytest
from harness import eventually
from harness.disks import FaultyDisk
from harness.files import MIB
from harness.link import LOOPBACK
from harness.waiting import PATIENCE_SECONDS
from harness.wire import Wire, request

STRINGS = {b"s:%d" % n: b"%d" % n * 30 for n in range(3000)}


def run_tool(site, tool, *arguments, **options):
    command = [tool, "-h", LOOPBACK, "-p", str(site.resp_port), *map(str, arguments)]
    result = subprocess.run(
        command, capture_output=True, check=True, timeout=PATIENCE_SECONDS, **options
    )
    assert result.stderr == b""
    return result.stdout.decode()


def client_count(site):
    return site.redis.info("clients")["connected_clients"]


def reset(wire):
    wire.socket.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    wire.close()


@pytest.mark.parametrize("options", [(), ("-3",)])
def test_redis_cli_works(site, options):
    script = b"HSET user:1 name Ada\nHGET user:1 name\nDBSIZE\n"
    assert run_tool(site, "redis-cli", *options, input=script) == "1\nAda\n1\n"
    assert run_tool(site, "redis-cli", *options, "--scan") == "user:1\n"


def test_redis_cli_loads_a_pipe(site):
    requests = b"".join(request("SET", n, n) for n in range(20_000))
    assert "errors: 0, replies: 20000" in run_tool(site, "redis-cli", "--pipe", input=requests)
    assert site.redis.dbsize() == 20_000


def test_redis_benchmark_works(site):
    tests = "ping,set,get,hset,mset"
    report = run_tool(site, "redis-benchmark", "-t", tests, "-n", 2000, "-P", 8, "-r", 50, "--csv")
    assert len(report.splitlines()) == 7
    assert site.redis.hlen("myhash") == 50


def test_redis_py_learns_about_the_server(site):
    client = site.client(client_name="app", health_check_interval=1)
    client.set("k", "v")

    assert client.client_getname() == "app"
    assert client.client_id() != site.redis.client_id()
    assert client.execute_command("CLIENT", "SETINFO", "LIB-NAME", "redis-py") == b"OK"
    assert client.config_get("databases") == {"databases": "1"}
    assert client.command()["mset"]["step_count"] == 2
    info = client.info()
    assert (info["tombship_site"], info["loading"], info["db0"]["keys"]) == ("east", 0, 1)


def test_a_request_may_arrive_byte_by_byte(site):
    with Wire(site.resp_port) as wire:
        for byte in request("SET", "k", "a\r\nb") + b"\r\n*0\r\nGET k\n":
            wire.send(bytes([byte]))
            site.redis.ping()
        assert [wire.reply(), wire.reply()] == [b"+OK\r\n", b"$4\r\na\r\nb\r\n"]


def test_a_client_that_stops_sending_still_gets_its_replies(site):
    with Wire(site.resp_port) as wire:
        wire.send(b"SET k v\r\nPING\r\nGET k\r\n" + request("DEL", "k")[:-1])
        wire.socket.shutdown(socket.SHUT_WR)
        assert wire.rest() == b"+OK\r\n+PONG\r\n$1\r\nv\r\n"
    assert site.redis.get("k") == b"v"


def test_nothing_runs_after_quit(site):
    with Wire(site.resp_port) as wire:
        wire.send(request("SET", "k", "v") + request("QUIT") + request("DEL", "k"))
        assert wire.rest() == b"+OK\r\n+OK\r\n"
    assert site.redis.get("k") == b"v"


def test_a_malformed_request_ends_the_connection_after_the_earlier_replies(site):
    for data, problem in (
        (b"*1\r\n$-5\r\n", b"invalid bulk length"),
        (b"*1\r\n$%d\r\n" % (65 * MIB) + bytes(MIB), b"a request may have 64MiB at most"),
        (b"*2000000\r\n", b"1048576 arguments at most"),
        (b"*1\r\n\r\n", b"expected '$', got '\\x0d'"),
        (b"SET k 'v\r\n", b"unbalanced quotes in request"),
        (b"x" * MIB, b"too big inline request"),
    ):
        with Wire(site.resp_port) as wire:
            wire.send(request("SET", "k", "v") + data + request("DEL", "k"))
            assert wire.reply() == b"+OK\r\n"
            error = wire.rest()
            assert error.startswith(b"-ERR Protocol error: ") and error.endswith(problem + b"\r\n")
        assert site.redis.get("k") == b"v"


def test_an_http_request_runs_nothing(site):
    site.redis.set("k", "v")
    for method in (b"POST", b"PUT", b"GET", b"DEL"):
        with Wire(site.resp_port) as wire:
            wire.send(method + b" k HTTP/1.0\r\nContent-Length: 10\r\n\r\nFLUSHALL\r\n")
            assert b"listen.http" in wire.reply()
            assert wire.rest() == b""
    assert site.redis.get("k") == b"v"


def test_a_client_that_reads_late_waits_alone_and_loses_nothing(site):
    value = b"x" * (MIB // 4)
    site.redis.set("big", value)

    with Wire(site.resp_port) as wire:
        wire.send(request("GET", "big") * 400 + request("SET", "last", "v"))
        wire.send(request("ECHO", value) * 80)
        assert site.redis.get("last") is None

        bulk = b"$%d\r\n%s\r\n" % (len(value), value)
        assert all(wire.reply() == bulk for _ in range(400))
        assert wire.reply() == b"+OK\r\n"
        assert all(wire.reply() == bulk for _ in range(80))


def test_a_client_that_never_reads_is_closed(site):
    with Wire(site.resp_port) as wire, pytest.raises(ConnectionError):
        for _ in range(200):
            wire.send(request("ECHO", bytes(MIB)))
    assert "does not wait for replies" in site.log
    assert site.redis.ping()


@pytest.mark.slow
def test_a_reply_has_a_limit(site):
    site.redis.set("big", bytes(MIB))
    with Wire(site.resp_port) as wire:
        assert wire("MGET", *["big"] * 5000).startswith(b"-ERR the reply would be larger")
        assert wire("PING") == b"+PONG\r\n"


def test_connections_past_the_limit_are_refused(lab):
    site = lab.site("east")
    site.wrapper = ("prlimit", "--nofile=128")
    limit = site.start().redis.info()["maxclients"]

    with contextlib.ExitStack() as stack:
        for _ in range(limit - 1):
            assert stack.enter_context(Wire(site.resp_port))("PING") == b"+PONG\r\n"
        with Wire(site.resp_port) as wire:
            assert wire.rest() == b"-ERR max number of clients reached\r\n"
        assert site.redis.set("k", "v")
    eventually(lambda: client_count(site), 1)


def test_accepting_resumes_after_the_files_ran_out(site):
    site.redis.ping()
    limits = resource.prlimit(site.process.pid, resource.RLIMIT_NOFILE)
    resource.prlimit(site.process.pid, resource.RLIMIT_NOFILE, (3, limits[1]))

    with Wire(site.resp_port) as wire:
        eventually(lambda: "cannot accept a Redis client" in site.log)
        assert site.redis.ping()

        resource.prlimit(site.process.pid, resource.RLIMIT_NOFILE, limits)
        assert wire("PING") == b"+PONG\r\n"
    assert site.log.count("cannot accept a Redis client") == 1


@pytest.fixture
def cold_site(lab):
    """Has STRINGS and 100 hashes, nearly all in sealed segments that it must read on a worker."""
    site = lab.site("east", segment_size="32KiB", max_record_size="4KiB")
    FaultyDisk(site, "cold-reads")
    site.start().batch(("HSET", f"h:{n}", "old", n) for n in range(100))
    site.write(STRINGS)
    return site.restart()


def test_a_pipeline_over_cold_records_runs_each_command_once_and_in_order(cold_site):
    commands = []
    expected = []
    for n in range(100):
        commands += [("HSET", f"h:{n}", "new", n), ("HLEN", f"h:{n}"), ("GET", f"s:{n}")]
        commands += [("EXPIRE", f"s:{n + 1000}", 1000, "NX")]
        expected += [1, 2, STRINGS[b"s:%d" % n], True]

    assert cold_site.batch(commands) == expected
    assert cold_site.metric("cold_reads_total") > 0


def test_mget_shows_cold_records_at_one_moment(cold_site):
    keys = [*STRINGS, b"h:1", b"none"]
    first, last = keys[0], keys[-3]
    cold_site.redis.mset({first: 0, last: 0})

    with Wire(cold_site.resp_port) as writer:
        writer.send(b"".join(request("MSET", first, n, last, n) for n in range(20_000)))
        values = cold_site.redis.mget(keys)

    assert values[0] == values[-3]
    assert values[1:-3] == list(STRINGS.values())[1:-1]
    assert values[-2:] == [None, None]


def test_scans_find_each_cold_record_once(cold_site):
    assert sorted(cold_site.redis.scan_iter("s:*", count=500)) == sorted(STRINGS)
    assert len(cold_site.redis.keys()) == len(STRINGS) + 100
    assert len(list(cold_site.redis.scan_iter(_type="hash"))) == 100


def test_clients_may_leave_while_their_commands_wait(cold_site):
    for n in range(0, len(STRINGS), 100):
        wire = Wire(cold_site.resp_port)
        wire.send(request("SET", n, "v") + request("GET", f"s:{n}") + request("KEYS", "*"))
        reset(wire)
    eventually(lambda: client_count(cold_site), 1)

    with Wire(cold_site.resp_port) as wire:
        wire.send(request("KEYS", "none*") * 1000)
        assert wire.reply() == b"*0\r\n"
        cold_site.stop()


@pytest.mark.parametrize("words", [("SET", "k", "new"), ("FLUSHALL",)])
def test_only_the_replies_that_show_a_failed_commit_become_errors(lab, words):
    site = lab.site("east")
    site.add_namespace("cache", storage="memory")
    site.wrapper = ("env", "--ignore-signal=XFSZ")
    site.start().redis.set("k", "old")
    limits = resource.prlimit(site.process.pid, resource.RLIMIT_FSIZE)

    with Wire(site.resp_port) as wire:
        resource.prlimit(site.process.pid, resource.RLIMIT_FSIZE, (0, limits[1]))
        wire.send(b"GET k\r\n" + request(*words) + b"GET k\r\nPING\r\nSELECT 1\r\nSET m v\r\n")
        before, write, read, *others = (wire.reply() for _ in range(6))
        resource.prlimit(site.process.pid, resource.RLIMIT_FSIZE, limits)

    assert before == b"$3\r\nold\r\n"
    assert write.startswith((b"-IOERR ", b"-OOM "))
    assert read in (write, before)
    assert others == [b"+PONG\r\n", b"+OK\r\n", b"+OK\r\n"]
    assert (site.redis.get("k"), site.client(1).get("m")) == (b"old", b"v")


@pytest.mark.slow
def test_the_buffers_of_all_clients_have_a_limit(site):
    unfinished = b"*2\r\n$4\r\nECHO\r\n$%d\r\n" % (60 * MIB) + bytes(33 * MIB)
    with contextlib.ExitStack() as stack:
        for _ in range(20):
            with contextlib.suppress(ConnectionError):
                stack.enter_context(Wire(site.resp_port)).send(unfinished)

        eventually(lambda: "those of all clients exceed 1GiB" in site.log)
        assert site.redis.set("k", "v")


def test_a_scan_returns_each_lasting_key_once_while_the_index_grows_and_defrag_runs(lab):
    site = lab.site("east", segment_size="32KiB", max_record_size="4KiB").start()
    lasting = [b"lasting:%d" % n for n in range(500)]
    site.write({key: "v" * 100 for each in lasting for key in (each, b"doomed:" + each)})

    found = []
    cursor = None
    for step in range(1000):
        cursor, keys = site.redis.scan(cursor or 0, count=100)
        found += keys
        if cursor == 0:
            break
        if step < 8:
            site.delete(b"doomed:" + key for key in lasting[step::8])
            site.write({f"new:{step}:{n}": n for n in range(1500)} | {lasting[-step]: "again"})
            site.raid(erase=True)

    assert cursor == 0
    assert sorted(key for key in found if key.startswith(b"lasting:")) == sorted(lasting)


def test_each_command_is_timed_once(site):
    before = site.metric("resp_command_duration_seconds_count")
    with Wire(site.resp_port) as wire:
        wire.send(b"SET k v\r\nGET k\r\nPING\r\nFLUSHALL\r\nMULTI\r\nINCR n\r\nEXEC\r\nQUIT\r\n")
        wire.rest()
    assert site.metric("resp_command_duration_seconds_count") - before == 8


def test_a_pattern_cannot_keep_the_node_busy(site):
    site.redis.hset("h", b"a" * (MIB // 2), "v")
    with Wire(site.resp_port) as wire:
        assert b"takes too long" in wire("HSCAN", "h", 0, "MATCH", b"*[" + b"b" * 4000 + b"]")
        assert wire("HSCAN", "h", 0, "MATCH", "*aab") == b"*2\r\n$1\r\n0\r\n*0\r\n"
