"""A cluster feeds one topic: each master publishes its partitions, and its heir goes on."""

import contextlib
import itertools
import random
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

import pytest
import redis
from harness import Lab, Site, eventually
from harness.cluster import PARTITIONS, Cluster
from harness.feeds import NO_DIFFERENCES, causes, differences, strings_in
from harness.kafka import Broker
from harness.streams import namespace_status, some_records, steer, stream, wait_shipped

pytestmark = pytest.mark.slow

CHURNED = [f"churn:{number}".encode() for number in range(400)]


def feeding_cluster(lab: Lab, broker: Broker, topic: str, size: int, **options) -> Cluster:
    east = Cluster(lab, "east", size, namespace={"tomb-raider-period": "100ms"}, **options)
    for node in east.nodes:
        broker.feed(node, topic, partitions=3)
    return east


def keys_of(east: Cluster, node: Site, name: str, count: int) -> list[bytes]:
    """New keys whose master is this node."""
    keys = (f"{name}:{number}".encode() for number in itertools.count())
    return list(itertools.islice((key for key in keys if east.master_of(key) is node), count))


def reconciles(east: Cluster) -> list[int]:
    return [stream(node, "events")["reconciles_total"] for node in east.running]


def wait_published(east: Cluster) -> None:
    """Until each master has published all that it has now."""

    def has_published(node: Site, key: bytes) -> bool:
        commands = [("SET", key, "v"), ("DEL", key), ("WAITSHIP", 1000, "events")]
        with contextlib.suppress(redis.RedisError):
            return node.batch(commands)[-1] == 1
        return False

    for node in east.running:
        if east.share(node).mastered > 0:
            eventually(lambda node=node: has_published(node, *keys_of(east, node, "probe", 1)))


def deletes(broker: Broker, topic: str) -> dict[bytes, str]:
    return {key: cause for key, cause in causes(broker, topic).items() if b"probe" not in key}


def assert_topic_is_site(broker: Broker, topic: str, east: Cluster, keys: list[bytes]) -> None:
    """For consumers that see aborted transactions too, and for those that do not."""
    __tracebackhide__ = True
    records = east.read(keys)
    wait_published(east)
    eventually(lambda: any(each.json["expires_at"] for each in broker.fold(topic).values()), False)
    for committed in (True, False):
        assert strings_in(broker, topic, committed=committed) == records


def unshipped_tombstones(node: Site) -> int:
    return namespace_status(node)["tombstones_held"].get("not-shipped", 0)


@contextlib.contextmanager
def churning(east: Cluster) -> Iterator[None]:
    stop = threading.Event()

    def churn() -> None:
        source = random.Random(1)
        while not stop.wait(0.02):
            choices = [("SET", source.randbytes(20))] * 3 + [("SET", "v", "PX", 1), ("DEL",)]
            picks = [(source.choice(CHURNED), source.choice(choices)) for _ in range(20)]
            east.batch((verb, key, *rest) for key, (verb, *rest) in picks)

    with ThreadPoolExecutor() as pool:
        churner = pool.submit(churn)
        try:
            yield
        finally:
            stop.set()
            churner.result()


def wait_for_more_shipped(*nodes: Site) -> None:
    for node in nodes:
        goal = stream(node, "events")["shipped_records_total"] + 20
        eventually(lambda n=node, goal=goal: stream(n, "events")["shipped_records_total"] >= goal)


def wait_taken_over(east: Cluster, heirs: list[Site]) -> None:
    eventually(lambda: sum(east.share(node).mastered for node in heirs), PARTITIONS)
    wait_for_more_shipped(*heirs)


def test_the_heir_publishes_what_a_paused_master_had_not_and_shuts_it_out(lab, broker, topic):
    east = feeding_cluster(lab, broker, topic, 2)
    master, heir = east.nodes
    master.destination("events")["kafka"]["brokers"] = broker.snare.address
    east.start()
    keys = keys_of(east, master, "k", 4)
    caught, deleted, expired, kept = keys
    east.write(dict.fromkeys(keys, "first"))
    assert_topic_is_site(broker, topic, east, keys)
    heir.reap()

    broker.snare.set(b"on its way")
    east.write({caught: "on its way"})
    eventually(broker.snare.has_caught.is_set)
    east.batch([("DEL", deleted), ("PEXPIRE", expired, 1), ("SET", kept, "second")])
    # The heir's own part goes on, and that must not release the other's tombstones.
    own = keys_of(east, heir, "own", 1)
    eventually(lambda: unshipped_tombstones(heir), 2)
    assert heir.batch([("SET", *own, "v"), ("DEL", *own), ("WAITSHIP", 0, "events")])[-1] == 1
    heir.raid(erase=True)
    assert unshipped_tombstones(heir) >= 2
    assert strings_in(broker, topic) == dict.fromkeys(keys, b"first")

    master.pause()
    east.delete([caught])
    assert_topic_is_site(broker, topic, east, keys)
    assert deletes(broker, topic) == dict.fromkeys([caught, deleted, *own], "delete") | {
        expired: "expiry"
    }

    broker.snare.release()
    eventually(broker.snare.is_answered.is_set)
    master.resume()
    east.wait_balanced()
    assert_topic_is_site(broker, topic, east, keys)
    for key in keys:
        versions = [m.version for m in broker.messages(topic, committed=False) if m.key == key]
        assert versions == sorted(versions)


def test_masters_are_killed_cut_off_and_paused_under_load(lab, broker, topic):
    east = feeding_cluster(lab, broker, topic, 3, relayed=True).start()
    first, second, third = east.nodes
    with churning(east):
        wait_for_more_shipped(*east.nodes)
        first.kill()
        wait_taken_over(east, [second, third])
        east.start()

        lab.network.cut_off(second)
        wait_taken_over(east, [first, third])
        lab.network.heal()
        east.wait_balanced()

        # The churn waits on the paused node, so its writes are there when that resumes.
        third.pause()
        eventually(lambda: east.share(first).mastered + east.share(second).mastered, PARTITIONS)
        third.resume()
        east.wait_balanced()
        wait_for_more_shipped(*east.nodes)

    assert_topic_is_site(broker, topic, east, CHURNED)
    assert differences(first) == NO_DIFFERENCES
    first.reap()


def test_a_node_is_added_and_another_drained_under_load(lab, broker, topic):
    east = feeding_cluster(lab, broker, topic, 2).start()
    kept = {key.encode(): value for key, value in some_records("kept", 300).items()}
    east.write(kept)
    with churning(east):
        old, new = east.nodes[0], east.add_node()
        east.start()
        old.api("POST", f"/v1/cluster/members/{old.name}/drain")
        eventually(lambda: east.share(old), (0, 0, 0))
        wait_for_more_shipped(new)

    assert_topic_is_site(broker, topic, east, [*CHURNED, *kept])
    assert all(each.is_write for each in broker.messages(topic) if each.key in kept)
    assert differences(old) == NO_DIFFERENCES
    old.reap()


def test_moving_partitions_loses_no_delete_and_makes_none(lab, broker, topic):
    east = feeding_cluster(lab, broker, topic, 1, replication_factor=1).start()
    (old,) = east.nodes
    sets = {name: some_records(name) for name in ("kept", "delete", "expiry", "truncation")}
    for records in sets.values():
        east.write(records)
    wait_shipped(old, to="events")

    # The new node is the master of all that the old one has not published, and never saw it live.
    steer(old, "events", "pause")
    east.delete(sets["delete"])
    east.batch(("PEXPIRE", key, 1) for key in sets["expiry"])
    old.api("POST", "/v1/namespaces/default/truncate", {"set": "truncation"})
    new = east.add_node()
    east.start()
    old.api("POST", f"/v1/cluster/members/{old.name}/drain")
    eventually(lambda: east.share(old), (0, 0, 0))
    steer(old, "events", "resume")

    gone = {key.encode(): name for name in sets if name != "kept" for key in sets[name]}
    assert_topic_is_site(broker, topic, east, [key.encode() for key in sets["kept"]])
    assert deletes(broker, topic) == gone
    assert all(each.is_write for each in broker.messages(topic) if each.key.startswith(b"kept"))
    assert differences(new) == NO_DIFFERENCES


def test_masters_share_a_topic_and_each_repairs_its_own_part(lab, broker, topic):
    east = feeding_cluster(lab, broker, topic, 2).start()
    one, other = east.nodes
    east.write(dict.fromkeys(CHURNED, "v"))
    assert_topic_is_site(broker, topic, east, CHURNED)

    strays = [*keys_of(east, one, "stray", 3), *keys_of(east, other, "stray", 4)]
    broker.produce(topic, dict.fromkeys(strays, b"foreign"))
    assert differences(one) == NO_DIFFERENCES | {"only_there": len(strays)}
    steer(one, "events", "reconcile")
    eventually(lambda: differences(other), NO_DIFFERENCES)
    assert_topic_is_site(broker, topic, east, CHURNED)

    before = reconciles(east)
    for key in keys_of(east, one, "busy", 3):
        east.batch([("SET", key, "v"), ("DEL", key)])
        wait_shipped(other, to="events")
    assert reconciles(east) == before

    broker.delete_topic(topic)
    records = east.read(CHURNED)
    eventually(lambda: strings_in(broker, topic), records)


def test_a_replica_keeps_an_expiry_until_a_slower_master_has_published_it(lab, broker, topic):
    east = feeding_cluster(lab, broker, topic, 2)
    master, replica = east.nodes
    master.set_clock_offset(-4)
    east.start()
    (key,) = keys_of(east, master, "k", 1)
    east.call("SET", key, "v", "PX", 4000)
    replica.reap()
    assert deletes(broker, topic) == {key: "expiry"}
