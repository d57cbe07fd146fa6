"""Verify and reconcile, where a topic has come to differ from the store."""

import pytest
from confluent_kafka.admin import NewPartitions
from harness import Site, eventually, feeds
from harness.feeds import NO_DIFFERENCES, assert_topic_is_store, causes, differences, strings_in
from harness.streams import reconcile, some_records, steer, stream, wait_shipped

east = feeds.east


def restore(site: Site, backup: str) -> None:
    site.stop()
    site.wipe()
    site.cli("restore", backup, "--config", site.config_path)
    wait_shipped(site.start(), to="events")


def withheld(site: Site) -> int:
    return stream(site, "events")["withheld_records"]


def test_after_a_restore_verify_shows_the_extra_key_and_reconcile_deletes_it(east, broker, topic):
    east.start().write({"kept": "v", "changed": "old", "deleted": "v"})
    wait_shipped(east, to="events")
    east.cli("backup", "backup")
    east.write({"extra": "v", "changed": "new"})
    east.delete(["deleted"])
    wait_shipped(east, to="events")
    written = broker.fold(topic)

    restore(east, "backup")
    eventually(lambda: withheld(east), 3)
    assert differences(east) == {"only_here": 1, "only_there": 1, "different": 1}
    east.cli("verify", "events", expect=1)
    assert broker.fold(topic) == written

    reconcile(east, "events")
    assert_topic_is_store(broker, topic, east)
    east.cli("verify", "events")
    assert causes(broker, topic) == {b"extra": "subtraction"}

    # A consumer that goes by versions follows too.
    taken_back = {each.key: each.version for each in broker.messages(topic) if each.cause}
    assert taken_back[b"extra"] == written[b"extra"].version
    assert taken_back[b"changed"] == written[b"changed"].version


def test_a_set_that_the_backup_never_knew_is_found_in_its_topic(east, broker, topic):
    east.destination("events")["kafka"].update(topic=topic + "-{set}", partitions=1)
    broker.create_topic(f"{topic}-theirs", 1)
    broker.produce(f"{topic}-theirs", {b"theirs:1": b"another program's"})
    east.start().write({"user:1": "v"})
    east.cli("backup", "backup")
    east.write({"cart:1": "v"})
    wait_shipped(east, to="events")

    restore(east, "backup")
    assert differences(east) == NO_DIFFERENCES | {"only_there": 1}
    reconcile(east, "events")
    assert broker.fold(f"{topic}-cart") == {}
    assert len(broker.messages(f"{topic}-theirs")) == 1


@pytest.mark.parametrize("loss", ["wipe", "wipe and many starts", "memory"])
def test_a_node_that_lost_its_records_deletes_none_until_told_to(east, broker, topic, loss):
    east.namespace["storage"] = "memory" if loss == "memory" else "device"
    east.start().write(some_records("user"))
    wait_shipped(east, to="events")
    east.stop()
    if loss != "memory":
        east.wipe()
    if loss == "wipe and many starts":
        # Its marks then stand for every earlier start of the site, the forgotten ones too.
        destinations = east.config.pop("destinations")
        east.config["node"]["max-clock-skew"] = "10ms"
        for number in range(12):
            east.start().write({"k": number})
            east.delete(["k"])
            east.stop()
        east.config["destinations"] = destinations

    east.start()
    eventually(lambda: withheld(east), 20)
    assert "tombship ship reconcile events" in stream(east, "events")["problem"]
    assert len(broker.fold(topic)) == 20

    east.cli("ship", "reconcile", "events")
    eventually(lambda: stream(east, "events")["problem"], None)
    assert broker.fold(topic) == {}


@pytest.mark.parametrize("when", ["running", "stopped"])
def test_a_topic_that_was_made_anew_is_refilled(east, broker, topic, when):
    east.destination("events")["kafka"]["create-topic"] = False
    broker.create_topic(topic)
    east.start().write(some_records("user", 200))
    wait_shipped(east, to="events")
    if when == "stopped":
        east.kill()

    broker.delete_topic(topic)
    broker.create_topic(topic)
    if when == "stopped":
        east.start()
    east.write(some_records("new", 300))

    eventually(lambda: len(broker.fold(topic)), 500)
    assert "all records are published again" in east.log


def test_a_deleted_topic_is_created_again_and_refilled(east, broker, topic):
    east.start().write(some_records("user"))
    wait_shipped(east, to="events")
    broker.admin.delete_topics([topic])[topic].result()

    eventually(lambda: "all records are published again" in east.log)
    assert_topic_is_store(broker, topic, east)


def test_a_dead_producers_late_write_is_noticed_and_taken_back(east, broker, topic):
    east.start().write({"deleted": "old", "changed": "old"})
    wait_shipped(east, to="events")
    late = broker.messages(topic)
    east.delete(["deleted"])
    east.write({"changed": "new"})
    east.reap()

    for message in late:
        headers = {"tombship.version": message.version}
        broker.produce(topic, {message.key: message.value}, headers=headers)
    eventually(lambda: strings_in(broker, topic), {b"changed": b"new"})


def test_another_programs_messages_are_counted_and_repaired(east, broker, topic):
    east.start().write({"removed": "v", "replaced": "v"})
    wait_shipped(east, to="events")
    steer(east, "events", "pause")
    eventually(lambda: "paused" in east.cli("verify", "events", expect=1).stderr)
    east.stop()
    broker.produce(topic, {b"removed": None})
    broker.produce(topic, {b"replaced": b"junk"}, headers={"tombship.version": "junk"})
    for partition in range(3):
        broker.produce(topic, {b"added": b"junk"}, partition=partition)

    steer(east.start(), "events", "resume")
    eventually(lambda: withheld(east), 3)
    assert differences(east) == NO_DIFFERENCES | {"only_there": 3}
    reconcile(east, "events")
    assert differences(east) == NO_DIFFERENCES
    assert broker.fold(topic).keys() == {b"removed", b"replaced"}


def test_the_periodic_reconcile_deletes_what_went_while_it_was_no_destination(east, broker, topic):
    east.start().write({"stays": "v", "goes": "v"})
    wait_shipped(east, to="events")
    destinations = east.config.pop("destinations")
    east.restart().delete(["goes"])
    east.reap()

    east.config["destinations"] = destinations
    destinations[0]["reconcile-period"] = "100ms"
    east.restart()
    eventually(lambda: strings_in(broker, topic), {b"stays": b"v"})
    eventually(lambda: stream(east, "events")["reconciles_total"] >= 3)


def test_another_format_is_published_from_the_start(east, broker, topic):
    east.start().write({"k": "v"})
    wait_shipped(east, to="events")
    east.destination("events")["kafka"]["format"] = "aerospike-json"

    wait_shipped(east.restart(), to="events")
    assert broker.fold(topic)[b"k"].json["msg"] == "write"


def test_keys_that_move_to_new_partitions_leave_no_deleted_key_behind(east, broker, topic):
    records = some_records("user", 50)
    east.start().write(records)
    wait_shipped(east, to="events")
    broker.admin.create_partitions([NewPartitions(topic, 5)])[topic].result()
    eventually(lambda: "from 3 partitions to 5" in east.log)

    east.delete(records)
    wait_shipped(east, to="events")
    reconcile(east, "events")
    last = {(each.partition, each.key): each for each in broker.messages(topic)}
    assert not any(message.is_write for message in last.values())


@pytest.mark.slow
def test_more_differences_than_fit_in_memory_are_all_found(east, broker, topic):
    strays = {f"{number}:".ljust(4000, "k").encode(): b"v" for number in range(9000)}
    broker.create_topic(topic)
    broker.produce(topic, strays)
    east.start().write(some_records("user"))

    eventually(lambda: withheld(east), len(strays), timeout=90)
    wait_shipped(east, to="events")
    report = east.api("POST", "/v1/destinations/events/verify")
    assert (report["compared"], report["only_here"], report["only_there"]) == (20, 0, len(strays))
