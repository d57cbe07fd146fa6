"""Nodes come and go under load."""

import pytest
from harness import eventually
from harness.cluster import PARTITIONS, Cluster
from harness.load import Load
from harness.site import record_path
from harness.streams import some_records

pytestmark = pytest.mark.slow


def adopt_with_unshipped_deletes(lab, first, west, deleted):
    """Gives a cluster of the stopped node, and its link to west, which is cut."""
    eventually(lambda: west.read(deleted), deleted)
    link = first.links["west"]
    link.cut()
    first.delete(deleted)
    first.stop()

    east = Cluster(lab, "east", 0)
    east.adopt(first)
    return east, link


def test_a_lone_node_with_only_tombstones_is_the_one_to_found_the_cluster(lab):
    first, west = lab.mesh("east", "west")
    first.write(deleted := some_records("deleted"))
    east, link = adopt_with_unshipped_deletes(lab, first, west, deleted)
    second = east.add_node()
    second.config["cluster"]["founders"] = [first.name, second.name]
    second.launch()
    eventually(lambda: f"the founding waits for {first.name}" in second.log)
    east.start()
    link.heal()
    eventually(lambda: west.read(deleted), {})


def test_every_namespace_moves_with_its_deadlines_and_large_values(lab):
    east = Cluster(lab, "east", 2, replication_factor=1)
    for node in east.nodes:
        node.add_namespace("other")
    leaver, heir = east.start().nodes
    large = {f"large:{n}": bytes([n]) * 900_000 for n in range(8)}
    east.write(large)
    east.batch(("SET", f"expiring:{n}", "value", "EX", 1000) for n in range(20))
    paths = [record_path(f"key:{n}", "other") for n in range(20)]
    for path in paths:
        heir.api("PUT", path, {"bins": {"n": 1}})

    heir.cli("cluster", "drain", leaver.name, "--yes")
    leaver.stop()
    heir.cli("cluster", "remove", leaver.name, "--yes")
    assert heir.read(large) == large
    assert all(500 < ttl <= 1000 for ttl in heir.batch(("TTL", f"expiring:{n}") for n in range(20)))
    assert all(heir.api("GET", path)["bins"] == {"n": 1} for path in paths)


def test_a_lone_node_grows_and_is_drained_with_its_unshipped_tombstones(lab):
    first, west = lab.mesh("east", "west")
    kept, deleted = some_records("kept"), some_records("deleted")
    first.write(kept | deleted)
    east, link = adopt_with_unshipped_deletes(lab, first, west, deleted)
    second, third = east.add_node(), east.add_node()
    lab.start(first, second)
    east.wait_balanced()
    assert east.read(kept | deleted) == kept
    assert second.metric("tombstones") == len(deleted)

    with Load(east) as load:
        load.go_on()
        east.start()
        load.go_on()
        second.api("POST", f"/v1/cluster/members/{first.name}/drain")
        east.wait_balanced([second, third])
        load.go_on([second, third])
        eventually(lambda: east.share(first), (0, 0, 0))
        first.stop()
    second.api("DELETE", f"/v1/cluster/members/{first.name}")

    second.raid()
    assert all(second.holds(key) for key in deleted)
    assert second.metric("tombstones") == third.metric("tombstones")
    assert west.read(deleted) == deleted

    west.stop()
    west.destination("east")["url"] = east.urls
    west.start()
    link.heal()
    eventually(lambda: west.read(kept | deleted), kept)
    east.reap()
    records = load.check(west)
    assert east.read(kept | deleted) == kept
    assert east.total("records") == 2 * len(kept | records)

    del first.config["cluster"]
    assert first.launch().wait_exit() == 2
    assert "put `cluster` back into the configuration" in first.log


def test_restarting_and_then_wiping_the_nodes_one_by_one_loses_nothing(lab):
    east = Cluster(lab, "east", 3).start()

    with Load(east) as load:
        for node in east.nodes:
            load.go_on()
            node.stop()
            east.start()
        first, second, third = east.nodes
        # One that is killed counts as in sync for a lease, which must not end the wait.
        for node, end, asked in (
            (first, first.stop, second),
            (second, second.stop, third),
            (third, third.kill, first),
        ):
            load.go_on()
            end()
            node.wipe()
            node.launch()
            asked.cli("cluster", "status", "--wait")
            held, in_sync, _ = east.share(node)
            assert held == in_sync > 0

    east.reap()
    assert east.total("records") == 2 * len(load.check())


def test_a_drain_that_waits_for_a_member_keeps_its_copies_in_sync(lab):
    east = Cluster(lab, "east", 3, min_copies=2, replace_after="1s").start()
    stayer, drained, absent = east.nodes
    absent.stop()
    east.wait_balanced()

    stayer.api("POST", f"/v1/cluster/members/{drained.name}/drain")
    eventually(lambda: east.share(drained), (PARTITIONS, PARTITIONS, 0))
    drained.restart()
    east.write(records := some_records("kept"))
    assert drained.metric("records") == len(records)
    assert "The drain of east2 may wait" in stayer.cli("cluster", "status").stdout


def test_a_node_with_records_of_its_own_is_kept_out_and_keeps_them(lab):
    east = Cluster(lab, "east", 1).launch()
    stranger = lab.site("stranger").start()
    stranger.redis.set("k", "v")
    stranger.stop()
    east.wait_balanced()

    east.adopt(stranger).launch()
    eventually(lambda: "this node has data, and is no member" in stranger.log)
    assert "is no member" in stranger.http("GET", "/readyz").text
    assert east.share(east.nodes[0]) == (PARTITIONS,) * 3

    stranger.stop()
    del stranger.config["cluster"]
    stranger.config["node"]["site"] = "stranger"
    assert stranger.start().redis.get("k") == b"v"
