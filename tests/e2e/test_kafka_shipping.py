"""Kafka as a destination like any other, with a real broker."""

import time

import pytest
from harness import eventually, feeds, stays
from harness.feeds import (
    NO_DIFFERENCES,
    assert_topic_is_store,
    causes,
    differences,
    strings_in,
)
from harness.files import files_holding
from harness.streams import (
    held_by,
    last_ship_time,
    reconcile,
    retire,
    some_records,
    steer,
    stream,
    wait_shipped,
    wait_state,
)

east = feeds.east


def shipped(site) -> int:
    wait_shipped(site, to="events")
    return stream(site, "events")["shipped_records_total"]


def test_a_delete_is_published_and_followed_by_a_null(east, broker, topic):
    east.start()
    client = east.client(single_connection_client=True)
    client.hset("user:1", "name", "Ada")
    assert client.execute_command("WAITSHIP", 30_000, "events") == 1
    client.delete("user:1")
    assert client.execute_command("WAITSHIP", 30_000) == 1

    write, delete, null = broker.messages(topic)
    assert (write.json["op"], write.json["bins"]) == ("write", {"name": "Ada"})
    assert (delete.json["op"], delete.json["cause"]) == ("delete", "delete")
    assert (null.key, null.value, null.cause) == (b"user:1", None, "delete")
    assert write.json["version"] == write.version < delete.version == null.version
    assert broker.topic_setting(topic, "cleanup.policy") == "compact"
    east.reap()


def test_the_null_can_be_left_out(east, broker, topic):
    east.destination("events")["kafka"]["null-after-delete"] = False
    east.start().write({"k": "v"})
    east.delete(["k"])
    wait_shipped(east, to="events")

    assert broker.messages(topic)[-1].json["op"] == "delete"
    assert differences(east) == NO_DIFFERENCES


def test_a_new_destination_gets_the_records_that_exist(site, broker, topic):
    site.write(some_records("user", 5000))
    site.delete(some_records("user", 100))
    site.stop()
    broker.feed(site, topic, partitions=3)

    assert_topic_is_store(broker, topic, site.start())
    assert len(broker.fold(topic)) == 4900


def test_a_restart_repeats_nothing(east, broker, topic):
    wait_shipped(east.start(), to="events")
    east.write(some_records("user", 500))
    wait_shipped(east, to="events")

    assert shipped(east.restart()) == 0
    assert len(broker.messages(topic)) == 500


def test_the_writes_and_deletes_of_other_sites_are_published(lab, east, broker, topic):
    west = lab.site("west")
    lab.join(east, west)
    lab.start(east, west)
    west.write({"from:west": "1", "gone": "1"})
    east.write({"from:east": "1"})
    wait_shipped(west)
    wait_shipped(east, to="events")
    west.delete(["gone"])
    wait_shipped(west)

    assert_topic_is_store(broker, topic, east)
    sites = {key: message.json["site"] for key, message in broker.fold(topic).items()}
    assert sites == {b"from:west": "west", b"from:east": "east"}
    east.reap()
    west.reap()


def test_each_way_of_going_is_a_delete_with_its_cause(east, broker, topic):
    client = east.start().redis
    east.write({"deleted": "v", "expunged": "v", "expired": "v", "cart:1": "v", "stays": "v"})
    client.hset("emptied", "bin", "v")
    wait_shipped(east, to="events")
    written = broker.fold(topic)

    client.delete("deleted")
    client.execute_command("EXPUNGE", "expunged")
    client.hdel("emptied", "bin")
    client.pexpire("expired", 200)
    east.cli("truncate", "--set", "cart", "--yes")

    expected = {
        b"deleted": "delete",
        b"expunged": "expunge",
        b"emptied": "last-bin",
        b"expired": "expiry",
        b"cart:1": "truncation",
    }
    eventually(lambda: causes(broker, topic), expected)
    deletes = {each.key: each for each in broker.messages(topic) if each.cause and each.value}
    assert {key: each.json["cause"] for key, each in deletes.items()} == expected
    assert deletes[b"cart:1"].version == written[b"cart:1"].version
    east.reap()


def test_an_eviction_is_a_delete(east, broker, topic):
    east.namespace.update({"max-memory-size": "1MiB", "evict-memory-pct": 1})
    east.start().batch(("SET", f"session:{number}", "v", "EX", 9999) for number in range(400))

    eventually(lambda: east.redis.dbsize() <= 1024 * 1024 // 100 // 64)
    assert_topic_is_store(broker, topic, east)
    assert set(causes(broker, topic).values()) == {"eviction"}


def test_a_subtraction_is_a_delete(lab, east, broker, topic):
    west = lab.site("west")
    link = lab.link(west, east)
    lab.start(east, west)
    west.write({"k": "v"})
    eventually(lambda: strings_in(broker, topic), {b"k": b"v"})
    wait_shipped(west)

    link.cut()
    west.delete(["k"])
    retire(west, "east")
    west.reap()
    link.heal()

    eventually(lambda: causes(broker, topic), {b"k": "subtraction"})


def test_waitship_after_a_flush_waits_for_every_key(east, broker, topic):
    east.start().write(some_records("user", 20_000))
    wait_shipped(east, to="events")

    client = east.client(single_connection_client=True)
    client.flushdb()
    assert client.execute_command("WAITSHIP", 30_000) == 1
    assert broker.fold(topic) == {}


@pytest.mark.parametrize("cause", ["expiry", "truncation"])
def test_a_key_outlives_erasure_and_crashes_until_its_delete_is_out(east, broker, topic, cause):
    east.start().write({"user:1": "a secret value"})
    wait_shipped(east, to="events")
    steer(east, "events", "pause")

    if cause == "expiry":
        east.redis.pexpire("user:1", 1)
        eventually(lambda: east.redis.exists("user:1"), 0)
    else:
        east.redis.flushdb()
    east.kill()
    assert ("not-shipped", "events") in held_by(east.start(), "user:1")
    assert files_holding(east, b"a secret value") == []

    east.kill()
    steer(east.start(), "events", "resume")
    eventually(lambda: causes(broker, topic), {b"user:1": cause})
    east.reap()


def test_what_expired_while_the_node_was_down_is_published(east, broker, topic):
    east.set_clock_offset(0)
    east.start().redis.set("k", "v", ex=3600)
    wait_shipped(east, to="events")
    east.stop()

    east.set_clock_offset(7200)
    east.start()
    eventually(lambda: causes(broker, topic), {b"k": "expiry"})


def test_what_an_unconfirmed_clock_jump_expired_is_not_published(lab, east, broker, topic):
    west = lab.site("west")
    lab.join(east, west)
    east.set_clock_offset(0)
    lab.start(east, west)
    east.redis.set("k", "v", ex=3600)
    wait_shipped(east)

    east.set_clock_offset(365 * 86400)
    assert east.redis.get("k") is None
    east.raid(erase=True)
    reconcile(east, "events")
    wait_shipped(east, to="events")
    assert strings_in(broker, topic) == {b"k": b"v"}

    east.cli("trust-clock", "--yes")
    eventually(lambda: causes(broker, topic), {b"k": "expiry"})


def test_a_pause_holds_tombstones_and_outlives_a_restart(east, broker, topic):
    east.start().write({"k": "v"})
    wait_shipped(east, to="events")
    steer(east, "events", "pause")
    east.delete(["k"])

    wait_state(east.restart(), "events", "paused")
    assert held_by(east, "k") == {("not-shipped", "events")}
    assert stream(east, "events")["ship_lag_seconds"] > 0
    assert strings_in(broker, topic) == {b"k": b"v"}

    steer(east, "events", "resume")
    assert_topic_is_store(broker, topic, east)
    assert stream(east, "events")["ship_lag_seconds"] == 0
    east.reap()


def test_a_hot_key_in_a_backlog_is_published_once(east, broker, topic):
    shipped(east.start())
    steer(east, "events", "pause")
    east.batch(("SET", "hot", number) for number in range(10_000))
    steer(east, "events", "resume")

    assert shipped(east) == 1
    assert strings_in(broker, topic) == {b"hot": b"9999"}


def test_a_rewind_publishes_again_from_a_time(east, broker, topic):
    wait_shipped(east.start(), to="events")
    east.write(some_records("old"))
    wait_shipped(east, to="events")
    since = time.time_ns()
    east.write(some_records("new", 5))
    assert shipped(east) == 25

    steer(east, "events", f"rewind?to={since}")
    assert shipped(east) == 30
    steer(east, "events", "rewind")
    assert shipped(east) == 55
    assert len(broker.messages(topic)) == 55


def test_a_filter_holds_nothing_back_and_can_be_widened(east, broker, topic):
    east.destination("events")["sets"] = ["user"]
    east.start().write({"user:1": "v", "cart:1": "v", "cart:2": "v"})
    east.delete(["cart:2"])
    east.reap()
    assert set(broker.fold(topic)) == {b"user:1"}
    assert differences(east) == NO_DIFFERENCES

    del east.destination("events")["sets"]
    assert_topic_is_store(broker, topic, east.restart())


def test_deletes_can_be_left_out_and_made_up_for(east, broker, topic):
    east.destination("events")["delete-shipping-enabled"] = False
    east.start().write({"k": "v"})
    wait_shipped(east, to="events")
    east.delete(["k"])
    east.reap()
    east.raid(erase=True)  # or the next start would find the tombstone again
    reconcile(east, "events")
    assert [message.is_write for message in broker.messages(topic)] == [True]

    east.destination("events")["delete-shipping-enabled"] = True
    east.restart()
    eventually(lambda: causes(broker, topic), {b"k": "subtraction"})


def test_the_cap_on_bytes_is_kept(east):
    east.destination("events")["max-bytes-per-second"] = "100KiB"
    east.start()
    began = time.monotonic()
    east.write(some_records("user", 150, 1000))

    def is_within_cap() -> bool:
        sent = stream(east, "events")["shipped_bytes_total"]
        return sent <= 102_400 * (time.monotonic() - began + 0.5)

    stays(is_within_cap, until=lambda: stream(east, "events")["shipped_records_total"] == 150)


def test_each_namespace_and_set_can_have_a_topic(east, broker, topic):
    east.add_namespace("shop")
    east.destination("events")["kafka"].update(topic=topic + ".{namespace}.{set}", partitions=1)
    east.start().write({"user:1": "default", "bare": "v", b"a.b \xff:1": "v"})
    east.client(db=1).set("user:1", "shop")

    expected = {
        "default.user": {b"user:1": b"default"},
        "default._": {b"bare": b"v"},
        "default.a_b__": {b"a.b \xff:1": b"v"},
        "shop.user": {b"user:1": b"shop"},
    }
    eventually(lambda: {end: strings_in(broker, f"{topic}.{end}") for end in expected}, expected)
    assert differences(east) == NO_DIFFERENCES


def test_a_reload_adds_keeps_and_removes_the_destination(site, broker, topic):
    site.write(some_records("user") | some_records("cart"))
    kafka = broker.feed(site, topic)
    site.reload()
    assert_topic_is_store(broker, topic, site)

    kafka["properties"] = {"compression.type": "zstd"}
    site.reload()
    site.cli("truncate", "--set", "cart", "--yes")
    site.redis.execute_command("EXPUNGE", "user:1")
    assert_topic_is_store(broker, topic, site)
    assert sum(message.is_write for message in broker.messages(topic)) == 40

    steer(site, "events", "pause")
    site.delete(["user:2"])
    del site.config["destinations"]
    site.reload()
    site.reap()


def test_orders_that_are_for_sites_are_refused(east):
    east.start()
    assert "`destinations`" in east.cli("retire", "events", "--yes", expect=2).stderr
    assert "cannot refill" in east.http("POST", "/v1/destinations/events/refill").text
    before = last_ship_time(east, "events")
    eventually(lambda: last_ship_time(east, "events") > before)
