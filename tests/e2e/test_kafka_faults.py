"""Whatever fails on the way, the folded topic ends as the store."""

import contextlib
import random
import signal
import threading
import time
from collections.abc import Iterator

import pytest
import redis
from confluent_kafka import KafkaError
from harness import Site, eventually, feeds
from harness.disks import FaultyDisk, small_disk
from harness.feeds import NO_DIFFERENCES, assert_topic_is_store, causes, differences, strings_in
from harness.files import MIB, find, flip_bit
from harness.link import LOOPBACK
from harness.mock_kafka import MockKafka
from harness.storage import SMALL_SEGMENTS, fill_segment, refusal, write_until_refused
from harness.streams import (
    held_by,
    last_ship_time,
    some_records,
    steer,
    stream,
    wait_shipped,
    wait_state,
)

east = feeds.east


@contextlib.contextmanager
def churning(site: Site, keys: int = 2000) -> Iterator[None]:
    """Writes, deletes, expunges and expires keys at random, whether the node is up or not."""
    stop = threading.Event()

    def churn() -> None:
        source = random.Random(1)
        client = redis.Redis(LOOPBACK, site.resp_port)
        while not stop.wait(0.01):
            pipeline = client.pipeline(transaction=False)
            for _ in range(50):
                key, value = f"k:{source.randrange(keys)}", source.randbytes(40)
                choices = [("SET", key, value)] * 4 + [("SET", key, value, "PX", 1)]
                pipeline.execute_command(*source.choice([*choices, ("DEL", key), ("EXPUNGE", key)]))
            with contextlib.suppress(redis.RedisError):
                pipeline.execute()

    thread = threading.Thread(target=churn)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


def wait_for_more_shipped(site: Site, count: int = 500) -> None:
    goal = stream(site, "events")["shipped_records_total"] + count
    eventually(lambda: stream(site, "events")["shipped_records_total"] >= goal, timeout=60)


def assert_converges(broker, topic: str, site: Site) -> None:
    """A raid first sweeps what has expired, and then waits for each tombstone to be published."""
    __tracebackhide__ = True
    site.reap()
    assert_topic_is_store(broker, topic, site)


def problem(site: Site) -> str:
    return stream(site, "events")["problem"] or ""


@pytest.mark.slow
def test_the_broker_is_killed_mid_stream(east, broker, topic):
    east.namespace["tomb-raider-period"] = "100ms"
    with churning(east.start()):
        wait_for_more_shipped(east)
        broker.kill()
        assert broker.address in wait_state(east, "events", "down")

        down_at = time.time()
        east.write({"late": "v"})
        east.delete(["late"])
        assert ("not-shipped", "events") in held_by(east, "late")
        assert "no broker" in east.cli("verify", "events", expect=1).stderr
        assert last_ship_time(east, "events") < down_at

        broker.start()
        wait_state(east, "events", "shipping")
        wait_for_more_shipped(east)

    assert_converges(broker, topic, east)
    assert "destination events: down: Kafka at" in east.log
    assert "destination events: the link is up" in east.log


@pytest.mark.slow
def test_the_node_is_killed_mid_stream_again_and_again(east, broker, topic):
    east.namespace.update({"tomb-raider-period": "100ms", "segment-size": "64KiB"})
    with churning(east.start()):
        for _ in range(4):
            wait_for_more_shipped(east)
            east.kill()
            east.start()
    assert_converges(broker, topic, east)
    assert differences(east) == NO_DIFFERENCES


@pytest.mark.slow
def test_a_frozen_broker_delays_neither_clients_nor_a_site_nor_the_stop(lab, east, broker, topic):
    west = lab.site("west")
    lab.link(east, west)
    lab.start(east, west)
    wait_shipped(east, to="events")

    broker.process.send_signal(signal.SIGSTOP)
    try:
        with churning(east):
            wait_state(east, "events", "down")
        wait_shipped(east, to="west")
        assert stream(east, "events")["ship_lag_seconds"] > 0
        east.restart().write(some_records("k", 2000))
    finally:
        broker.process.send_signal(signal.SIGCONT)

    # Requests of the first start may land after those of the second.
    wait_shipped(east, to="events")
    eventually(lambda: differences(east), NO_DIFFERENCES)
    assert_topic_is_store(broker, topic, east)


def test_the_digest_log_overflows(lab, east, broker, topic):
    east.config["digest-log"] = {"size": "64KiB"}
    west = lab.site("west")
    lab.link(west, east)
    lab.start(east, west)
    east.write(some_records("stays", 100) | some_records("goes", 100))
    west.write(some_records("early", 100))
    wait_shipped(west)
    wait_shipped(east, to="events")

    # These reach east after the pause, with stamps from before it.
    west.links["east"].cut()
    west.write(some_records("late", 10))
    wait_shipped(east, to="events")
    before = stream(east, "events")
    steer(east, "events", "pause")
    west.links["east"].heal()
    wait_shipped(west)
    east.delete(some_records("goes", 100))
    east.write(some_records("new", 6000))
    assert east.metric("digest_log_overflows_total") > 0

    steer(east, "events", "resume")
    assert_topic_is_store(broker, topic, east)
    after = stream(east, "events")
    assert after["ship_scans_total"] == before["ship_scans_total"] + 1
    assert after["shipped_records_total"] - before["shipped_records_total"] == 6110


@pytest.mark.slow
def test_a_compacted_topic_rebuilds_the_store(east, broker, topic):
    eager = {"segment_ms": 100, "min_cleanable_dirty_ratio": 0, "delete_retention_ms": 0}
    broker.create_topic(topic, 1, cleanup_policy="compact", **eager)
    with churning(east.start(), keys=300):
        wait_for_more_shipped(east, 2000)
    east.reap()

    def leftovers() -> int:
        east.redis.set("rolls the segment", time.time())
        keys = [message.key for message in broker.messages(topic) if message.key[:2] == b"k:"]
        return len(keys) - (east.redis.dbsize() - 1)

    eventually(leftovers, 0, timeout=60)
    assert_topic_is_store(broker, topic, east)
    assert differences(east) == NO_DIFFERENCES


def test_an_absent_broker_is_named_and_holds_every_tombstone(lab, east, broker, topic):
    kafka = east.destination("events")["kafka"]
    kafka["brokers"] = lab.address()
    east.start().write({"stays": "v", "goes": "v"})
    east.delete(["goes"])

    trouble = wait_state(east, "events", "down")
    assert kafka["brokers"] in trouble and "Connection refused" in trouble
    assert held_by(east, "goes") == {("not-shipped", "events")}
    assert last_ship_time(east, "events") == 0
    assert east.log.count("Connection refused") == 1

    kafka["brokers"] = broker.address
    assert_topic_is_store(broker, topic, east.restart())


@pytest.mark.parametrize("host", ["unknown.invalid", "hanging.invalid"])
def test_a_name_that_does_not_resolve_delays_neither_clients_nor_the_stop(lab, host):
    east = lab.site("east")
    east.preload("resolver")
    east.add_feed(f"{host}:9092", "changes")

    east.start().write({"k": "v"})
    assert host in wait_state(east, "events", "down")
    east.stop()


def test_a_missing_topic_is_named_and_waited_for(east, broker, topic):
    east.destination("events")["kafka"]["create-topic"] = False
    east.start().write({"k": "v"})

    assert f"the topic {topic} does not exist" in wait_state(east, "events", "stalled")
    assert f"the topic {topic} does not exist" in east.log
    assert topic not in broker.topics()

    broker.create_topic(topic)
    assert_topic_is_store(broker, topic, east)
    assert wait_state(east, "events", "shipping") is None


def test_a_topic_that_cannot_be_created_is_named(east):
    east.destination("events")["kafka"]["replication-factor"] = 3
    trouble = wait_state(east.start(), "events", "stalled")
    assert "cannot create the topic" in trouble and "replication factor" in trouble


def test_the_missing_topic_of_one_set_stops_no_other(east, broker, topic):
    east.destination("events")["kafka"].update({"topic": topic + "-{set}", "create-topic": False})
    broker.create_topic(f"{topic}-user")
    carts = some_records("cart", 5000)
    east.start().write(carts | {"user:1": b"v"})

    eventually(lambda: strings_in(broker, f"{topic}-user"), {b"user:1": b"v"})
    eventually(lambda: f"{topic}-cart does not exist" in problem(east))

    broker.create_topic(f"{topic}-cart")
    wait_shipped(east, to="events", timeout=60)
    assert len(broker.fold(f"{topic}-cart")) == len(carts)


@pytest.mark.parametrize("remedy", ["raise the limit", "delete it"])
def test_an_oversized_record_is_named_and_stops_no_other(east, broker, topic, remedy):
    broker.create_topic(topic, 1, max_message_bytes=10_000)
    east.start()
    others = some_records("user", 500, 100)
    east.write({"huge": "x" * 20_000})
    written_at = time.time()
    east.write(others)

    eventually(lambda: len(broker.fold(topic)), len(others))
    assert "'huge' is too large" in problem(east) and "max.message.bytes" in problem(east)
    assert "'huge' is too large" in east.log
    assert last_ship_time(east, "events") < written_at
    assert stream(east, "events")["ship_lag_seconds"] > 0

    east.kill()
    east.start()
    eventually(lambda: "'huge' is too large" in problem(east))
    if remedy == "delete it":
        east.delete(["huge"])
    else:
        broker.change_topic(topic, "max.message.bytes", 100_000)
    assert_topic_is_store(broker, topic, east)
    assert problem(east) == ""


def test_a_limit_that_is_lowered_mid_stream_loses_nothing(east, broker, topic):
    wait_shipped(east.start(), to="events")
    broker.change_topic(topic, "max.message.bytes", 5000)
    east.write(some_records("user", 1000, 100))
    assert_topic_is_store(broker, topic, east)


def test_a_write_that_fails_on_the_disk_is_never_published(east, broker, topic):
    disk = FaultyDisk(east)
    east.start().write({"k": "durable"})
    with disk.having("failing-writes"):
        assert refusal(east.redis, "k", b"undone")
    eventually(lambda: refusal(east.redis, "later"), None)

    assert_topic_is_store(broker, topic, east)
    assert not any(b"undone" in message.value for message in broker.messages(topic))


def test_a_flush_on_a_full_disk_makes_room_and_is_published(east, broker, topic):
    east.namespace["segment-size"] = "64KiB"
    with small_disk(east, "shim", MIB):
        records, _ = write_until_refused(east.start().redis, 1000)
        wait_shipped(east, to="events")
        east.redis.flushdb()

        eventually(lambda: refusal(east.redis, "k"), None)
        assert_topic_is_store(broker, topic, east)
        assert causes(broker, topic).keys() >= {key.encode() for key in records}


def test_a_tombstone_that_lost_its_key_to_damage_is_published(lab, broker, topic):
    east = lab.site("east", **SMALL_SEGMENTS)
    broker.feed(east, topic)
    east.start().write({"the-damaged-key": "v"})
    fill_segment(east, "before")
    wait_shipped(east, to="events")
    steer(east, "events", "pause")
    east.delete(["the-damaged-key"])
    for name in ("after", "later"):
        fill_segment(east, name)
    east.stop()

    path, offset = find(east, b"the-damaged-key")
    flip_bit(path, offset)
    flip_bit(path, offset + 1)
    steer(east.start(), "events", "resume")
    eventually(lambda: causes(broker, topic).keys(), {b"the-damaged-key"})
    assert "of an unknown key is lost" in east.log


@pytest.fixture
def mock(lab, topic) -> Iterator[MockKafka]:
    with contextlib.closing(MockKafka(topic)) as cluster:
        yield cluster


INJECTED = {
    "retried": ([KafkaError.NOT_ENOUGH_REPLICAS, 0, KafkaError.NOT_LEADER_FOR_PARTITION], ""),
    "fatal": ([0, KafkaError.OUT_OF_ORDER_SEQUENCE_NUMBER], "the producer has failed"),
    "refused": ([0, KafkaError.INVALID_RECORD, 0, 0, 0], "did not take a message"),
}


@pytest.mark.parametrize("kind", INJECTED)
def test_errors_between_deliveries_leave_no_older_state_last(lab, mock, topic, kind):
    codes, logged = INJECTED[kind]
    east = lab.site("east", tomb_raider_period="100ms")
    mock.feed(east, topic)
    with churning(east.start(), keys=100):
        wait_for_more_shipped(east, 100)
        mock.fail_produce_requests(codes)
        eventually(lambda: logged in east.log)
        wait_for_more_shipped(east, 1000)
    assert_converges(mock, topic, east)


def test_last_ship_time_waits_for_a_message_that_times_out(lab, mock, topic):
    east = lab.site("east")
    mock.feed(east, topic, properties={"message.timeout.ms": 1000})
    wait_shipped(east.start(), to="events")

    mock.fail_produce_requests([KafkaError.NOT_ENOUGH_REPLICAS] * 10_000)
    east.write({"k": "old"})
    written_at = time.time()
    eventually(lambda: "timed out" in east.log)
    east.delete(["k"])
    assert last_ship_time(east, "events") < written_at

    mock.heal()
    wait_shipped(east, to="events")
    assert causes(mock, topic) == {b"k": "delete"}


@pytest.mark.slow
def test_messages_that_wait_for_a_dead_leader_go_to_the_next(lab, topic):
    """They wait long enough for the producer to rest, which must not keep it from looking."""
    east = lab.site("east")
    with contextlib.closing(MockKafka(topic, brokers=5)) as mock:
        mock.elect(1)
        mock.feed(east, topic)
        east.start().write({"first": "value"})
        wait_shipped(east, to="events")

        for dead in range(1, 5):
            mock.stop(dead)
            east.write(some_records(f"after-{dead}", 20))
            eventually(lambda: stream(east, "events")["ship_lag_seconds"] > 0.5)
            mock.elect(dead + 1)
            wait_shipped(east, to="events")
        assert "has not acknowledged" not in east.log

        for broker in range(1, 5):
            mock.start(broker)
        assert_topic_is_store(mock, topic, east)
