"""Seeing and steering a cluster: its status, metrics and log, `tombship cluster`, and backups."""

import json
import re
import subprocess

import pytest
from harness import eventually
from harness.cluster import Cluster
from harness.prometheus import PROMTOOL
from harness.streams import some_records, steer, stream

KEPT = {"tomb_raider_eligible_age": "1h"}


def seen_by(node):
    return node.status()["cluster"]


def member(node, name):
    return next(each for each in seen_by(node)["members"] if each["name"] == name)


def settle(node):
    return json.loads(node.cli("cluster", "status", "--wait", "--json").stdout)


def check_counts(east, records, tombstones):
    """Each is counted once as master and once as replica, wherever it is shown."""
    for what, count in (("records", records), ("tombstones", tombstones)):
        names = [f"master_{what}", f"replica_{what}", what]
        counts = [[node.metric(name) for name in names] for node in east.nodes]
        assert [sum(each) for each in zip(*counts, strict=True)] == [count, count, 2 * count]

        def reported(names=names):
            return [[each[name] for name in names] for each in seen_by(east.nodes[0])["members"]]

        eventually(reported, counts)


@pytest.mark.slow
def test_a_member_is_counted_drained_and_removed(lab):
    east = Cluster(lab, "east", 3, namespace=KEPT)
    first, _, third = east.nodes
    first.config["log"] = {"period": "1s"}
    east.start().write(some_records("user", 300))
    east.delete(f"user:{number}" for number in range(100))
    assert [each["state"] for each in settle(first)["members"]] == ["up"] * 3

    check_counts(east, 200, 100)
    own = member(first, "east1")
    assert own["master_records"] == first.redis.dbsize() and own["self"]
    assert (own["resp"], own["url"]) == (f"127.0.0.1:{first.resp_port}", first.url)
    line = "records {records} (master {master_records}, replica {replica_records}), tombstones"
    eventually(lambda: line.format(**own) in first.log)
    eventually(lambda: "cluster: members up 3 of 3, settled" in first.log)
    assert first.metric("copied_records_total") > 0
    text = first.http("GET", "/metrics").body
    subprocess.run([PROMTOOL, "check", "metrics"], input=text, check=True)

    assert "is running" in first.cli("cluster", "remove", "east3", "--yes", expect=1).stderr
    assert "no member called 'east9'" in first.cli("cluster", "drain", "east9", expect=1).stderr
    assert "cancelled" in first.cli("cluster", "drain", "east3", input="n\n", expect=1).stderr
    assert not member(first, "east3")["draining"]

    assert "east3 holds nothing now" in first.cli("cluster", "drain", "east3", input="y\n").stdout
    assert re.search(r"(?m)^east3 +drained +- +0 +0 +0 ", first.cli("cluster", "status").stdout)
    third.stop()
    east.nodes.remove(third)
    eventually(lambda: first.metric("cluster_members", state="down"), 1)
    after = json.loads(first.cli("cluster", "remove", "east3", "--yes", "--wait", "--json").stdout)
    assert [(each["name"], each["in_sync"]) for each in after["members"]] == [
        ("east1", 256),
        ("east2", 256),
    ]
    check_counts(east, 200, 100)


@pytest.mark.slow
def test_a_failure_is_explained_and_a_restored_member_brings_nothing_back(lab):
    east = Cluster(lab, "east", 2, namespace=KEPT).start()
    first, second = east.nodes
    records = some_records("user", 100)
    east.write(records)
    settle(first)
    assert "member east2 alone" in second.cli("backup", lab.folder / "backup").stderr

    second.kill()
    eventually(lambda: first.metric("cluster_partitions_mastered"), 256)
    assert first.metric("cluster_failovers_total") >= 1
    assert first.metric("cluster_partitions_short") == 256
    assert first.metric("cluster_settled") == first.metric("cluster_partitions_unavailable") == 0
    assert "east2 is down since" in first.cli("status").stdout
    assert "100 records" in lab.cli("inspect", second.data_dir).stdout

    east.delete(["user:1"])
    why = first.cli("why", "user:1").stdout
    assert "east/east2 has not acknowledged it" in why and "cluster remove east2" in why
    assert "retire" not in why

    second.wipe()
    lab.cli("restore", "backup", "--config", second.write_config())
    second.start()
    settle(first)
    first.stop()
    eventually(lambda: second.metric("cluster_partitions_mastered"), 256)
    assert east.read(records).keys() == records.keys() - {"user:1"}

    lab.etcd.kill()
    eventually(lambda: second.metric("cluster_has_lease"), 0)
    assert "no lease, and serves no key: etcd at" in second.cli("cluster", "status").stdout


@pytest.mark.slow
def test_a_migration_shows_its_progress_and_only_force_loses_a_last_copy(lab):
    east = Cluster(lab, "east", 1, replication_factor=1).start()
    (first,) = east.nodes
    east.write(some_records("user", 400))

    # Nothing listens there, so the new copies stay empty.
    second = east.add_node(advertise_url=f"http://{lab.address()}").launch()
    expected = {"percent": 0, "records_copied": 0, "records_to_copy": 200}
    eventually(lambda: seen_by(first)["migration"], expected)
    assert "Migrating: filling 128 partitions, 0% (about 0 of 200" in first.cli("status").stdout
    assert (first.metric("cluster_unfilled_records"), first.metric("cluster_settled")) == (200, 0)
    east.delete(["user:0"])
    assert "migrating" in [hold["reason"] for hold in first.holds("user:0")]

    second.stop()
    del second.config["cluster"]["advertise-url"]
    second.start()
    assert settle(second)["migration"] is None

    second.stop()
    eventually(lambda: first.metric("cluster_partitions_unavailable"), 128)
    assert "the drain goes on" in first.cli("cluster", "drain", "east2", "--yes", expect=1).stderr
    first.cli("cluster", "undrain", "east2")
    assert not member(first, "east2")["draining"]
    assert "pass --force" in first.cli("cluster", "remove", "east2", "--yes", expect=1).stderr
    forced = first.cli("cluster", "remove", "east2", "--yes", "--force", "--wait")
    assert "WILL BE LOST" in forced.stderr and first.metric("cluster_partitions_mastered") == 256


@pytest.mark.slow
def test_a_member_that_was_away_or_is_new_takes_the_orders_that_last(lab):
    east, west = Cluster(lab, "east", 2), lab.site("west").start()
    east.add_destination("west", west.url)
    first, second = east.start().nodes
    # New members withhold subtraction for their first seconds, and a pause would prolong that.
    steer(first, "west", "subtract")

    def states():
        return {stream(node, "west")["state"] for node in east.running}

    second.stop()
    assert "east2 has not taken the order" in first.cli("ship", "pause", "west").stderr
    east.write(records := some_records("user"))
    third = east.add_node()
    east.start()
    assert states() == {"paused"} and west.read(records) == {}

    third.stop()
    second.cli("ship", "resume", "west")
    eventually(lambda: west.read(records), records)
    west.stop()
    second.cli("retire", "west", "--yes")
    east.start()
    assert states() == {"retired"}
    east.delete(records)
    east.reap()

    west.start()
    eventually(lambda: west.read(records), {})
    eventually(states, {"shipping"})


def test_a_lone_node_is_the_master_of_all_and_has_no_cluster(site):
    site.write({"a": 1, "b": 2})
    assert (site.metric("master_records"), site.metric("replica_records")) == (2, 0)
    assert site.status()["cluster"] is None
    assert "tombship_cluster" not in site.http("GET", "/metrics").text
    assert "has no `cluster`" in site.cli("cluster", "status", expect=1).stderr

    for arguments in ([], ["grow"], ["drain"], ["drain", "a/b"], ["status", "a"]):
        site.cli("cluster", *arguments, expect=2)
    assert "only for remove" in site.cli("cluster", "drain", "a", "--force", expect=2).stderr
