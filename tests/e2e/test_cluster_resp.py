"""The Redis port of a cluster's nodes, against a real Redis in cluster mode."""

import contextlib
import itertools
import re
import time

import pytest
from harness import eventually
from harness.cluster import PARTITIONS, Cluster, count_mastered, partition_of
from harness.disks import FaultyDisk
from harness.link import LOOPBACK
from harness.project import run
from harness.real_redis import real_redis, redis_twin
from harness.waiting import PATIENCE_SECONDS
from harness.wire import Wire, parse_reply, request

OK = b"+OK\r\n"
ABORTED = b"*-1\r\n"
STEADY_LEASE = "5s"  # for tests in which none may lapse

# Inline commands. The slots of HERE and NEAR are the node's, and that of FAR is another's.
ROUTES = r"""
    SET HERE 1; GET HERE; GET FAR; SET FAR 1; HSET FAR f v; GET; GET FAR extra; TTL FAR
    MSET {HERE}a 1 {HERE}b 2; MGET {HERE}a {HERE}b; MSET {FAR}a 1 {FAR}b 2; MSET HERE FAR
    MGET HERE NEAR; MGET HERE FAR; MGET FAR HERE; DEL HERE NEAR; MSET HERE 1 NEAR 2
    RENAME {HERE}a {HERE}c; RENAME HERE NEAR; COPY HERE FAR; WATCH FAR; WATCH HERE NEAR
    MOVE HERE 1; MOVE FAR 1; SELECT 0; READONLY; GET FAR; READWRITE; ASKING; GET FAR
    CLUSTER KEYSLOT ""; CLUSTER KEYSLOT {}a; CLUSTER KEYSLOT a{b}{c}; CLUSTER KEYSLOT a{{b}}
    CLUSTER KEYSLOT a{}{b}; CLUSTER KEYSLOT }a{; CLUSTER KEYSLOT "\xff\x00"; CLUSTER KEYSLOT
    CLUSTER MYID; CLUSTER; INFO cluster; SET HERE 1; DBSIZE
    MULTI; INCR HERE; SET {HERE}a 1; DBSIZE; EXEC; MULTI; PING; EXEC; EXEC
    MULTI; INCR HERE; INCR FAR; EXEC; MULTI; MGET HERE NEAR; EXEC
    MULTI; INCR HERE; INCR NEAR; EXEC; EXEC; GET HERE; GET NEAR
    MULTI; INCR HERE; RESET; MULTI; INCR NEAR; EXEC
    WATCH NEAR; MULTI; INCR HERE; EXEC; WATCH HERE; INCR HERE; MULTI; INCR HERE; EXEC
    EVAL "return 1" 0; EVAL "return 1" 1 FAR; EVAL "return 1" 2 HERE NEAR; EVAL "return 1" 9 FAR
    EVALSHA 0000000000000000000000000000000000000000 1 FAR; EVAL_RO "return 1" 1 FAR
    EVAL "return redis.call('INCR', 'NEAR')" 1 HERE; EVAL "return redis.call('GET', 'FAR')" 0
    EVAL "return redis.pcall('SET', 'FAR', 1)" 1 HERE
    EVAL "return redis.call('MGET', 'HERE', 'NEAR')" 0
    EVAL "#!lua\nreturn redis.call('GET', 'NEAR')" 1 HERE
    EVAL "#!lua\nreturn {redis.call('GET', 'NEAR'), redis.pcall('GET', 'HERE')}" 0
    EVAL "#!lua flags=allow-cross-slot-keys\nreturn redis.call('GET', 'NEAR')" 1 HERE
    EVAL "#!lua flags=no-cluster\nreturn 1" 0; SCRIPT LOAD "#!lua flags=no-cluster\nreturn 1"
    MULTI; EVAL "#!lua\nreturn 1" 1 HERE; EVAL "return redis.call('GET', 'NEAR')" 0; EXEC
    MULTI; EVAL "return redis.pcall('GET', 'FAR')" 0; INCR HERE; EXEC
"""
TOO_FEW_COPIES = r"""
    GET HERE; SET HERE 1; DEL HERE; FLUSHDB; MULTI; GET HERE; EXEC; MULTI; INCR HERE; EXEC
    EVAL "return redis.call('GET', KEYS[1])" 1 HERE; EVAL "return redis.call('DEL', KEYS[1])" 1 HERE
    EVAL "#!lua\nreturn 1" 1 HERE; EVAL "#!lua flags=no-writes\nreturn 1" 1 HERE; GET HERE
"""
WITHOUT_A_CLUSTER = """
    CLUSTER SLOTS; CLUSTER SHARDS; CLUSTER NODES; CLUSTER INFO; CLUSTER MYID; CLUSTER KEYSLOT a
    READONLY; READWRITE; ASKING; MSET a 1 b 2; EVAL "#!lua flags=no-cluster\\nreturn 1" 2 a b
"""


def keys_of(cluster, node):
    """Keys that the node masters, each in another partition."""
    keys = {partition_of(f"key{number}"): f"key{number}" for number in range(100)}
    return (key for key in keys.values() if cluster.master_of(key) is node)


def compare(ours, theirs, dialogue, **keys):
    for name, key in keys.items():
        dialogue = dialogue.replace(name, key)

    differences = []
    for command in re.split(r"[;\n]\s*", dialogue.strip()):
        for wire in (ours, theirs):
            wire.send(command.encode() + b"\r\n")
        replies = ours.reply(), theirs.reply()
        if replies[0] != replies[1]:
            differences.append((command, *replies))
    assert not differences, "\n".join(map(str, differences))


def test_a_lone_node_answers_as_a_redis_without_cluster_support(lab, site):
    with real_redis(lab) as port, Wire(port) as theirs, Wire(site.resp_port) as ours:
        compare(ours, theirs, WITHOUT_A_CLUSTER)


def check_maps(ours, theirs):
    for protocol in (3, 2):
        for wire in (ours, theirs):
            assert b"mode\r\n$7\r\ncluster\r\n" in wire("HELLO", protocol)

        # The twin knows no address of its own but the one that it listens at.
        ports = re.compile(rb"(127\.0\.0\.1\r\n):\d+")
        assert ports.sub(rb"\1", ours("CLUSTER", "SLOTS")) == ports.sub(
            rb"\1", theirs("CLUSTER", "SLOTS")
        )
        shards = [parse_reply(wire("CLUSTER", "SHARDS"))[1] for wire in (ours, theirs)]
        assert sorted(str(each[1][:2]) for each in shards[0]) == sorted(
            str(each[1][:2]) for each in shards[1]
        )

    counts = [wire("CLUSTER", "INFO").split(b"\r\n")[1:8] for wire in (ours, theirs)]
    assert counts[0] == counts[1]


@pytest.mark.slow
def test_a_node_answers_as_redis_cluster_does(lab):
    east = Cluster(lab, "east", 2, min_copies=2, lease=STEADY_LEASE).start()
    node, other = east.nodes
    here, near = itertools.islice(keys_of(east, node), 2)
    far = next(keys_of(east, other))

    with redis_twin(lab, node) as theirs, Wire(node.resp_port) as ours:
        compare(ours, theirs, ROUTES, HERE=here, NEAR=near, FAR=far)
        check_maps(ours, theirs)
        report = run("redis-cli", "--cluster", "check", f"{LOOPBACK}:{node.resp_port}")
        assert "All nodes agree" in report and "All 16384 slots covered" in report

        for wire in (ours, theirs):
            assert wire("MULTI") == OK and wire("DEL", here) == b"+QUEUED\r\n"
        other.stop()
        eventually(lambda: count_mastered(node), PARTITIONS)
        with Wire(theirs.socket.getpeername()[1]) as operator:
            assert operator("CONFIG", "SET", "min-replicas-to-write", 1) == OK
        compare(ours, theirs, "EXEC;" + TOO_FEW_COPIES, HERE=here)


def check_commands_on_all_keys(east):
    keys = {f"k{number}".encode() for number in range(200)}
    east.write(dict.fromkeys(keys, "v"))
    for node in east.nodes:
        own = {key for key in keys if east.master_of(key) is node}
        assert set(node.redis.keys()) == set(node.redis.scan_iter(count=7)) == own
        assert node.redis.dbsize() == node.redis.info("keyspace")["db0"]["keys"] == len(own)
        assert {node.redis.randomkey() for _ in range(20)} <= own

    spared = {key for key in keys if east.master_of(key) is not east.nodes[-1]}
    east.nodes[-1].redis.flushdb()
    assert east.read(keys).keys() == spared


def check_outage(wire, key):
    """Of a node that has lost its lease while the wire has a transaction on `key` open."""
    assert wire("EXEC").startswith(b"-CLUSTERDOWN")
    script = ("EVAL", "return redis.pcall('GET', ARGV[1])", 0, key)
    maps = [("CLUSTER", name) for name in ("SLOTS", "SHARDS", "NODES")]
    whole = [("DBSIZE",), ("SCAN", 0), ("KEYS", "*"), ("RANDOMKEY",), ("FLUSHDB",), ("FLUSHALL",)]
    for words in [("GET", key), ("SET", key, 1), script, *maps, *whole]:
        with Wire(wire.socket.getpeername()[1]) as newcomer:
            assert newcomer(*words).startswith(b"-CLUSTERDOWN"), words
    assert wire("PING") == b"+PONG\r\n"


@pytest.mark.slow
def test_a_node_serves_what_it_masters_while_it_has_its_lease(lab):
    east = Cluster(lab, "east", 2)
    for node in east.nodes:
        node.add_namespace("second")
    check_commands_on_all_keys(east.start())

    node, other = east.nodes
    key, far = next(keys_of(east, node)), next(keys_of(east, other))
    with Wire(node.resp_port) as wire, Wire(node.resp_port) as watcher:
        assert wire("SELECT", 1) == OK and wire("SET", key, "second") == OK
        assert wire("GET", far).startswith(b"-MOVED")
        assert node.redis.get(key) is None

        assert watcher("WATCH", key) == watcher("MULTI") == OK
        assert wire("MULTI") == OK and wire("DEL", key) == b"+QUEUED\r\n"
        lab.etcd.kill()
        eventually(lambda: node.redis.execute_command("CLUSTER INFO")["cluster_state"], "fail")
        check_outage(wire, key)
        assert watcher("EXEC") == ABORTED
        eventually(lambda: wire("GET", key).endswith(b":%d\r\n" % other.resp_port))

    lab.etcd.start()
    assert east.master_of(key).client(db=1).get(key) == b"second"


@pytest.mark.slow
def test_a_handover_refuses_no_command_and_ends_a_watch(lab):
    east = Cluster(lab, "east", 1, lease=STEADY_LEASE).start()
    first, second = east.nodes[0], east.add_node()
    keys = list(keys_of(east, first))
    counts = dict.fromkeys(keys, 0)

    with contextlib.ExitStack() as stack:
        wires = {each.resp_port: None for each in east.nodes}
        watchers = {key: stack.enter_context(Wire(first.resp_port)) for key in keys}
        for key, watcher in watchers.items():
            assert watcher("WATCH", f"{{{key}}}unwritten") == OK
        second.launch()
        eventually(lambda: second.answers("/healthz"))

        def count_up():
            """Never pauses, so that it is there in the moment of the handover."""
            waiting, port = keys, first.resp_port
            while waiting:
                wires[port] = wires[port] or stack.enter_context(Wire(port))
                wires[port].send(b"".join(request("INCR", key) for key in waiting))
                replies = {key: wires[port].reply() for key in waiting}
                waiting = [key for key in waiting if replies[key].startswith(b"-MOVED")]
                for key in replies.keys() - set(waiting):
                    counts[key] += 1
                    assert replies[key] == b":%d\r\n" % counts[key]
                (port,) = wires.keys() - {port}

        deadline = time.monotonic() + PATIENCE_SECONDS
        while east.share(second).mastered < PARTITIONS // 2:
            assert time.monotonic() < deadline, "the partitions were not handed over"
            count_up()
        count_up()

        assert {east.master_of(key) for key in keys} == {first, second}
        for watcher in watchers.values():
            assert watcher("MULTI") == OK and watcher("EXEC") == ABORTED


@pytest.mark.slow
def test_a_read_from_the_disk_that_outlasts_the_lease_is_refused(lab):
    sizes = {"segment_size": "64KiB", "max_record_size": "8KiB"}
    east = Cluster(lab, "east", 1, namespace=sizes).start()
    node = east.nodes[0]
    keys = [f"{{tag}}{number}" for number in range(60)]
    east.write(dict.fromkeys(keys, "x" * 5000))
    node.stop()
    FaultyDisk(node, "cold-reads", "slow-reads")
    node.start()

    with Wire(node.resp_port) as wire:
        wire.send(request("EXISTS", *keys) + request("MGET", *keys))
        assert wire.reply() == b":60\r\n"
        lab.etcd.kill()
        assert wire.reply()[:12] == b"-CLUSTERDOWN"
    assert node.metric("cold_reads_total") > 0
