"""The HTTP port of a cluster: any node serves any key, and orders act on the whole site."""

import collections
import contextlib
import itertools
import json
import re
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from harness import basic_login, eventually, record_path
from harness.cluster import Cluster
from harness.raw_http import connect, read_reply, request
from harness.streams import steer

NAMESPACE = "/v1/namespaces/default"
VERIFY = "/v1/destinations/west/verify"
BODY = {"bins": {"a": 1}}
ADD = {"operations": [{"op": "add", "bin": "n", "value": 1}]}
READ = {"operations": [{"op": "read", "bin": "a"}]}
KEYS = [f"user:{number}" for number in range(120)]
LONG_LEASE = "10s"  # for a test without a failover, which a busy machine must not cause

pytestmark = pytest.mark.slow


def settle(cluster: Cluster) -> Cluster:
    cluster.launch()
    for node in cluster.nodes:
        node.wait_ready()

    def is_settled() -> bool:
        views = [node.status()["cluster"] for node in cluster.nodes]
        return all(view["settled"] and len(view["members"]) == len(views) for view in views)

    eventually(is_settled)
    return cluster


def key_of(cluster: Cluster, master) -> str:
    return next(key for key in KEYS if cluster.master_of(key) is master)


def lines_of(keys) -> bytes:
    return "".join(json.dumps({"key": key, "bins": {"of": key}}) + "\n" for key in keys).encode()


def scan(nodes, query: str = "limit=7") -> list[str]:
    """Asks another node for each page."""
    keys, cursor = [], ""
    for node in itertools.cycle(nodes):
        page = node.api("GET", f"{NAMESPACE}/records?{query}&cursor={cursor}")
        keys += [record["key"] for record in page["records"]]
        if (cursor := page["cursor"]) is None:
            break
    return sorted(keys)


def relayed(node, roles: int, version: int = 1) -> dict[str, str]:
    return {"Tombship-Relay": f"{version} east/{node.name} {roles:016x} {0:016x} {'f' * 64}"}


# ---- Records ----


def check_single_records(east: Cluster) -> None:
    odd_keys = ["", "..", "a/../b", "a b?c#d%", "é\n", "k" * 4096]
    for key, node in itertools.product(odd_keys, east.nodes):
        etag = node.http("PUT", record_path(key), {"bins": {"by": node.name}}).headers["ETag"]
        assert east.call("HGET", key, "by") == node.name.encode()
        for reader in east.nodes:
            reply = reader.http("GET", record_path(key))
            assert (reply.json["key"], reply.headers["ETag"]) == (key, etag)
    assert east.delete(odd_keys) == len(odd_keys)

    node, key = east.nodes[0], key_of(east, east.nodes[1])
    path = record_path(key)
    etag = node.http("PUT", path, BODY, {"If-None-Match": "*"}).headers["ETag"]
    unmet = node.http("PATCH", path, BODY, {"If-Match": '"7"'})
    assert (*unmet.refusal, unmet.headers["ETag"]) == (412, "precondition-failed", etag)
    assert node.http("PUT", path, BODY, {"If-Match": ""}).status == 400
    assert node.http("GET", path, None, {"If-None-Match": etag}).status == 304
    head = node.http("HEAD", path)
    assert (head.status, head.headers["ETag"], head.body) == (200, etag, b"")

    large = "x" * 900_000
    assert node.http("PATCH", path, {"bins": {"b": large}}, {"If-Match": etag}).status == 200
    assert node.api("GET", path)["bins"] == {"a": 1, "b": large}
    assert node.api("POST", record_path(key, kind="operate"), ADD)["results"] == [1]
    assert node.api("DELETE", path + "?durable=true")["deleted"]
    assert node.http("GET", path).refusal == (404, "not-found")
    assert node.api("GET", record_path(key, kind="tombstones"))["cause"] == "delete"

    # What was passed on is never passed on again.
    assert node.http("GET", path, None, relayed(node, 7)).status == 421


def check_batches(east: Cluster) -> None:
    for node in east.nodes:
        writes = [{"op": "operate", "key": f"{name}:{{7}}", **ADD} for name in "abc"]
        assert len(node.api("POST", NAMESPACE + "/batch/write", {"writes": writes})["results"]) == 3
        writes.append({"op": "delete", "key": "a:{7}", "if_none_match": "*"})
        reply = node.http("POST", NAMESPACE + "/batch/write", {"writes": writes})
        assert (reply.status, reply.json["error"]["index"]) == (412, 3)

        spanning = [{"op": "put", "key": key, **BODY} for key in KEYS]
        reply = node.http("POST", NAMESPACE + "/batch/write", {"writes": spanning})
        assert reply.refusal == (400, "cross-master") and "hash tag" in reply.text
    assert scan(east.nodes) == ["a:{7}", "b:{7}", "c:{7}"]
    assert east.call("HGET", "c:{7}", "n") == b"3"

    east.write({key: key + "\n" * 2000 for key in KEYS[::2]})
    for node in east.nodes:
        records = node.api("POST", NAMESPACE + "/batch/read", {"keys": KEYS * 2})["records"]
        assert [each["bins"]["value"].strip() for each in records[::2]] == KEYS[::2] * 2
        assert records[1::2] == [None] * len(KEYS)
        assert node.api("POST", NAMESPACE + "/batch/read", {"keys": []}) == {"records": []}
    east.delete(KEYS)


def check_import_and_export(east: Cluster) -> None:
    node = east.nodes[0]
    oversized = json.dumps({"key": "big", "bins": {"a": "x" * (1 << 20) + "x"}}).encode() + b"\n"
    for wrong, code in ((b"wrong\n", "invalid"), (oversized, "too-large")):
        body = lines_of(KEYS[:50]) + b"\n" + wrong + lines_of(KEYS[50:])
        outcome = node.api("POST", NAMESPACE + "/import", body)
        refused = outcome["refused"]
        assert (outcome["imported"], refused["line"], refused["code"]) == (50, 52, code)
        assert scan(east.nodes, "set=user") == sorted(KEYS[:50])

    source = east.lab.folder / "records.jsonl"
    source.write_bytes(lines_of(KEYS))
    node.cli("import", source)
    assert east.batch(("HGET", key, "of") for key in KEYS) == [key.encode() for key in KEYS]
    exported = east.nodes[1].cli("export", "--set", "user").stdout.splitlines()
    assert sorted(json.loads(line)["key"] for line in exported) == sorted(KEYS)
    assert scan(east.nodes, "set=user&limit=7") == sorted(KEYS)
    assert node.http("GET", f"{NAMESPACE}/records?cursor={'0' * 160}").status == 400


def check_truncation(east: Cluster) -> None:
    """The last node's clock is ahead, so its writes are in the future of the node that is asked."""
    node = east.nodes[0]
    assert node.http("POST", NAMESPACE + "/truncate?before=2200-01-01T00:00:00Z").status == 400
    assert node.http("POST", NAMESPACE + "/truncate?set=a:b").status == 400

    east.write(dict.fromkeys(KEYS, "old"))
    cutoff = node.api("POST", NAMESPACE + "/truncate", {"set": "user"})["before"]
    assert scan(east.nodes) == ["a:{7}", "b:{7}", "c:{7}"]

    east.write(dict.fromkeys(KEYS, "new"))
    assert node.api("POST", f"{NAMESPACE}/truncate?before={cutoff}")["before"] == cutoff
    assert scan(east.nodes) == sorted(KEYS)


def check_waiting_requests(east: Cluster) -> None:
    """There are more of them than connections between two members."""
    node, master, _ = east.nodes
    question = request("GET", record_path(key_of(east, master)))

    with contextlib.ExitStack() as stack:
        clients = [stack.enter_context(connect(node)) for _ in range(100)]
        for release, status in ((master.resume, 200), (node.stop, 503)):
            master.pause()
            for client in clients:
                client.sendall(question)
            assert node.http("GET", "/healthz").status == 200
            release()
            assert {read_reply(client).status for client in clients} == {status}
    master.resume()


def test_any_node_serves_any_key(lab):
    east = Cluster(lab, "east", 3, lease=LONG_LEASE, namespace={"tomb_raider_eligible_age": "1h"})
    east.nodes[2].set_clock_offset(2)
    settle(east)
    check_single_records(east)
    check_batches(east)
    check_import_and_export(east)
    check_truncation(east)
    check_waiting_requests(east)


# ---- Masters that move ----


def add_until(is_over: threading.Event, node) -> collections.Counter:
    """Returns how often it has added to each key."""
    added = collections.Counter()
    for key in itertools.takewhile(lambda _: not is_over.is_set(), itertools.cycle(KEYS)):
        node.api("POST", record_path(key, kind="operate"), ADD)
        added[key] += 1
    return added


def truncate_and_read_until(is_over: threading.Event, node) -> None:
    doomed = [f"doomed:{number}" for number in range(40)]
    while not is_over.is_set():
        assert node.api("POST", NAMESPACE + "/import", lines_of(doomed))["imported"] == 40
        node.api("POST", NAMESPACE + "/truncate?set=doomed")
        found = node.api("POST", NAMESPACE + "/batch/read", {"keys": doomed + KEYS})
        assert [each and each["key"] for each in found["records"]] == [None] * 40 + KEYS


def test_a_drain_loses_no_request_and_misleads_no_scan(lab):
    east = settle(Cluster(lab, "east", 3, lease=LONG_LEASE))
    node, member = east.nodes[0], "/v1/cluster/members/east3"
    node.api("POST", NAMESPACE + "/import", lines_of(KEYS))
    cursor = node.api("GET", NAMESPACE + "/records?limit=1")["cursor"]
    is_over = threading.Event()

    with ThreadPoolExecutor() as pool:
        adders = [pool.submit(add_until, is_over, through) for through in east.nodes[1:]]
        truncator = pool.submit(truncate_and_read_until, is_over, node)
        try:
            assert node.api("POST", member + "/drain") == {"order": "drain", "name": "east3"}
            eventually(lambda: east.share(east.nodes[2]), (0, 0, 0))
        finally:
            is_over.set()
    truncator.result()
    added = sum((adder.result() for adder in adders), collections.Counter())
    counts = east.batch(("HGET", key, "n") for key in KEYS)
    assert [int(count or 0) for count in counts] == [added[key] for key in KEYS]

    settle(east)
    assert node.http("GET", f"{NAMESPACE}/records?cursor={cursor}").refusal == (410, "stale-cursor")
    assert scan(east.nodes) == sorted(KEYS)

    assert node.http("DELETE", member).status == 400
    assert node.http("POST", "/v1/cluster/members/east9/undrain").status == 404
    east.nodes[2].stop()
    eventually(lambda: node.http("DELETE", member).status, 200)
    assert node.api("POST", "/v1/cluster/members/east2/undrain")["order"] == "undrain"


def test_a_master_that_hangs_or_lacks_copies_gives_clear_errors(lab):
    east = settle(Cluster(lab, "east", 2, min_copies=2))
    node, master = east.nodes
    key = key_of(east, master)
    node.api("PUT", record_path(key), BODY)

    master.pause()
    reply = node.http("POST", record_path(key, kind="operate"), ADD)
    assert reply.refusal == (502, "unreachable")
    assert "east2" in reply.text and "may have taken effect" in reply.text

    eventually(lambda: node.http("GET", record_path(key)).status, 200)
    for path, body in (
        (record_path(key, kind="operate"), ADD),
        (NAMESPACE + "/import", lines_of(KEYS)),
        (NAMESPACE + "/truncate", None),
    ):
        reply = node.http("POST", path, body)
        assert reply.refusal == (503, "busy") and "min-copies" in reply.text
    assert scan([node]) == [key]
    master.kill()

    lab.etcd.kill()
    eventually(lambda: node.http("GET", "/readyz").status, 503)
    assert node.http("GET", record_path(key)).refusal == (503, "busy")
    assert node.http("GET", "/healthz").status == 200


# ---- Orders ----


def verify(node) -> list[int] | None:
    """The records compared, those only in west, and those compared in the namespace."""
    reply = node.http("POST", VERIFY)
    if reply.status != 200:
        return None
    report, (namespace,) = reply.json, reply.json["namespaces"]
    assert report["equal"] == (report["only_there"] + report["only_here"] == 0)
    return [report["compared"], report["only_there"], namespace["compared"]]


def test_orders_reach_every_member_and_name_one_that_is_away(lab):
    east = Cluster(lab, "east", 3, namespace={"tomb_raider_eligible_age": "1h"})
    west = lab.site("west").start()
    east.add_destination("west", west.url)
    node, _, absent = settle(east).nodes

    east.write(dict.fromkeys(KEYS, "v"))
    east.delete(KEYS[:20])
    eventually(lambda: verify(node), [100, 0, 100])
    west.write({"stray": "v"})
    assert verify(node) == [100, 1, 100]
    assert sum(node.raid()["held"].values()) == 2 * 20
    assert node.api("POST", "/v1/clock/trust")["trusted_time"] < 2**62

    orders = ["pause", "resume", "rewind", "reconcile", "subtract", "refill"]
    for order in orders:
        assert steer(node, "west", order) == {"order": order, "name": "west"}
    node.api("POST", "/v1/sites/west/retire")
    for member in east.nodes:
        assert re.findall(r"an operator's order: (\w+) west", member.log) == [*orders, "retire"]
    assert node.http("POST", "/v1/destinations/north/pause").refusal == (404, "not-found")

    absent.kill()
    reply = node.http("POST", "/v1/destinations/west/reconcile")
    assert reply.refusal == (502, "unreachable")
    assert "2 of 3 members took the order; give it again for east3" in reply.text
    assert [each["member"] for each in reply.json["error"]["members"]] == ["east3"]
    assert node.api("POST", "/v1/destinations/west/pause")["pending"] == ["east3"]
    eventually(lambda: "east1: west is paused" in node.http("POST", VERIFY).text)
    assert node.api("POST", "/v1/destinations/west/resume")["pending"] == ["east3"]

    # What acts on records needs only the masters.
    eventually(lambda: node.http("POST", NAMESPACE + "/truncate?set=user").status, 200)
    assert scan(east.running) == []
    eventually(lambda: west.read(KEYS), {})


# ---- Logins ----


@pytest.mark.parametrize("by_certificate", [False, True])
def test_the_clients_roles_decide_and_only_members_pass_requests_on(lab, by_certificate):
    east = Cluster(lab, "east", 2, lease=LONG_LEASE)
    for node in east.nodes:
        for role in ("read", "write", "ship"):
            node.add_user(role, role)
        node.add_user("west", "ship", site="west")
        if by_certificate:
            node.use_tls(lab.authority)
            for peer in east.nodes:
                node.add_user(peer.name, "ship", certificate_name=peer.name, site="east")
        else:
            node.add_user("peer", "ship")
            node.config["cluster"]["user"] = "peer"
            node.config["cluster"]["password-file"] = str(node.password_file("peer"))
    node, master = settle(east).nodes
    key = key_of(east, master)

    def status(site, user, method, path, body=None, headers=None) -> int:
        login = basic_login(user, f"password-of-{user}")
        return site.http(method, path, body, {**login, **(headers or {})}).status

    path, operate = record_path(key), record_path(key, kind="operate")
    assert [status(node, user, "PUT", path, BODY) for user in ("read", "write")] == [403, 200]
    assert [status(node, user, "GET", path) for user in ("read", "write")] == [200, 403]
    assert [status(node, user, "POST", operate, READ) for user in ("root", "write")] == [200, 403]
    batch = {"writes": [{"op": "operate", "key": key, **READ}]}
    assert status(node, "write", "POST", NAMESPACE + "/batch/write", batch) == 403
    assert status(node, "write", "POST", NAMESPACE + "/truncate") == 403

    for user in ("write", "ship", "west", "root"):
        assert status(master, user, "GET", path, None, relayed(master, 7)) == 403
    if not by_certificate:
        assert status(master, "peer", "GET", path) == 403
        assert status(master, "peer", "GET", path, None, relayed(master, 7)) == 200
        malformed = {"Tombship-Relay": "1 east/east2 7"}
        for headers in (relayed(master, 0), relayed(node, 7), relayed(master, 7, 2), malformed):
            assert status(master, "peer", "GET", path, None, headers) == 403
        for own in ("/v1/reload", NAMESPACE + "/snapshots", "/v1/cluster/members/east1/drain"):
            assert status(master, "peer", "POST", own, None, relayed(master, 7)) == 403

    node.api("POST", NAMESPACE + "/truncate")
    assert status(node, "read", "GET", path) == 404
