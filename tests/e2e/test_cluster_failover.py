"""A master dies, freezes or is cut off, and comes back."""

import time

import pytest
import redis
from harness import eventually
from harness.cluster import PARTITIONS, Cluster
from harness.disks import FaultyDisk
from harness.load import Load
from harness.streams import some_records

pytestmark = pytest.mark.slow

FAILOVER_SECONDS_MAX = 10


@pytest.mark.parametrize("fault", ["kill", "pause", "cut"])
def test_a_lost_master_loses_no_write_and_brings_no_record_back(lab, fault):
    east, west = Cluster(lab, "east", 3, relayed=True), lab.site("west")
    if fault == "kill":  # one failover is timed with the default
        for node in east.nodes:
            del node.config["cluster"]["lease"]
    east.add_destination("west", lab.network.url_to(west))
    west.add_destination("east", east.urls)
    west.launch()
    master, *others = east.start().nodes
    key = east.key_of(master)
    west.wait_ready()

    with Load(east) as load:
        load.go_on()
        lab.network.cut_off(west)  # so that the master has much left to ship
        load.go_on()

        began = time.monotonic()
        harm = {
            "kill": master.kill,
            "pause": master.pause,
            "cut": lambda: lab.network.cut_off(master),
        }
        harm[fault]()
        east.call("SET", key, "after")
        assert time.monotonic() - began < FAILOVER_SECONDS_MAX
        assert east.master_of(key) in others

        lab.network.heal(west)
        load.go_on(others)
        load.wait_shipped(west)

        {"kill": master.launch, "pause": master.resume, "cut": lab.network.heal}[fault]()
        east.wait_balanced()
        load.go_on()

    records = load.check(west)
    east.reap()
    west.reap()
    assert load.check(west) == records
    assert east.total("records") == 2 * (len(records) + 1)


def test_too_few_copies_refuse_writes_and_a_copy_that_is_behind_never_takes_over(lab):
    east = Cluster(lab, "east", 2, min_copies=2).start()
    first, second = east.nodes
    east.write({"kept": "v", "deleted": "v"})

    second.stop()
    eventually(lambda: east.share(second, seen_by=first)[1:], (0, 0))
    assert east.read(["kept"]) == {"kept": b"v"}
    with pytest.raises(redis.ResponseError, match="NOREPLICAS"):
        first.redis.set("kept", "refused")

    first.config["cluster"]["min-copies"] = 1
    first.restart()
    assert east.delete(["deleted"]) == 1
    first.kill()

    second.config["cluster"]["min-copies"] = 1
    second.start()
    eventually(lambda: east.member(first, seen_by=second)["state"], "down")
    for key in ("kept", "deleted"):
        with pytest.raises(redis.ResponseError, match="CLUSTERDOWN"):
            second.redis.get(key)

    east.start()
    first.stop()
    assert east.read(["kept", "deleted"]) == {"kept": b"v"}


def test_a_master_whose_disk_fails_gives_way_until_that_works_again(lab):
    east = Cluster(lab, "east", 2)
    sound, sick = east.nodes
    disk = FaultyDisk(sick)
    east.start().write(records := some_records("kept"))
    key = east.key_of(sick)

    with disk.having("failing-writes"):
        eventually(lambda: east.share(sound), (PARTITIONS,) * 3)
        eventually(lambda: east.member(sick, seen_by=sound)["state"], "up")
        east.write({key: "v"})

    east.wait_balanced()
    sound.stop()
    assert east.read([*records, key]) == records | {key: b"v"}


def repairs(node):
    return node.metric("copy_reconciles_total")


def test_a_returning_node_catches_up_by_the_log_or_by_reconcile(lab):
    east = Cluster(lab, "east", 2).start()
    stayer, leaver = east.nodes
    kept, deleted, new = (some_records(name) for name in ("kept", "deleted", "new"))
    east.write(kept | deleted)

    leaver.stop()
    old_folder = leaver.copy_data()
    east.delete(deleted)
    east.write(new)
    stayer.http("POST", "/v1/namespaces/default/raid")  # it fails for the member that is down
    assert stayer.metric("tombstones") == len(deleted)

    before = repairs(stayer)
    east.start()
    assert repairs(stayer) == before
    assert leaver.metric("records") == len(kept | new)

    east.reap()  # from now on, only a comparison can tell what was deleted
    leaver.stop()
    leaver.put_back(old_folder)
    east.start()
    assert repairs(stayer) > before
    assert east.total("records") == 2 * len(kept | new)
    stayer.stop()
    assert east.read(kept | deleted | new) == kept | new


def test_a_node_that_returns_after_it_was_replaced_brings_nothing_back(lab):
    east = Cluster(lab, "east", 3, replace_after="1s").start()
    kept, deleted = some_records("kept", 100), some_records("deleted", 100)
    east.write(kept | deleted)

    east.nodes[2].kill()
    east.delete(deleted)
    east.wait_balanced().reap()

    east.start()
    assert east.read(kept | deleted) == kept
    eventually(lambda: east.total("records"), 2 * len(kept))
