"""A peer that is sick, is not who it should be, or sends nonsense harms nobody."""

import random

import pytest
from harness import eventually
from harness.streams import (
    all_hold,
    contents,
    held_by,
    last_ship_time,
    share,
    some_records,
    stream,
    wait_shipped,
    wait_state,
)

VERSION_OFFSET = 4

# Below the time in which a stalled transfer ends by itself.
SHUTDOWN_SECONDS = 8


@pytest.mark.parametrize("host", ["unknown.invalid", "hanging.invalid"])
def test_a_name_that_does_not_resolve_delays_nothing_else(lab, host):
    east, west = lab.site("east"), lab.site("west")
    east.preload("resolver")
    east.add_destination("north", f"http://{host}:8480")
    lab.link(east, west)
    lab.start(east, west)

    share(some_records("user"), east, west)
    assert host in wait_state(east, "north", "down")
    east.stop(timeout=SHUTDOWN_SECONDS)


def test_a_destination_that_never_answers_delays_nothing_else(lab):
    east, west, north = sites = [lab.site(name) for name in ("east", "west", "north")]
    lab.link(east, west)
    hanging = lab.link(east, north)
    lab.start(*sites)
    wait_shipped(east)
    hanging.hold()

    records = some_records("user", 2000)
    east.write(records)
    all_hold(records, west)
    eventually(lambda: hanging.held)
    east.stop(timeout=SHUTDOWN_SECONDS)

    hanging.cut()
    hanging.heal()
    all_hold(records, east.start(), north)


def test_the_wrong_site_at_an_address_gets_nothing_and_acknowledges_nothing(lab):
    east, north = lab.site("east"), lab.site("north")
    east.add_destination("west", north.url)
    lab.start(north, east)
    east.batch([("SET", "kept", 1), ("SET", "doomed", 1), ("DEL", "doomed")])

    problem = wait_state(east, "west", "stalled")
    assert "north" in problem
    assert last_ship_time(east, "west") == 0
    assert ("not-shipped", "west") in held_by(east, "doomed")
    assert contents(north) == {}


def test_a_second_node_with_the_same_name_is_stalled(lab):
    east, twin, west = lab.site("east"), lab.site("east"), lab.site("west")
    lab.link(east, west)
    lab.link(twin, west)
    lab.start(east, west)
    records = some_records("user")
    share(records, east, west)
    twin.start()

    def problems() -> list[str]:
        streams = [stream(site, "west") for site in (east, twin)]
        return [each["problem"] for each in streams if each["state"] == "stalled"]

    assert "east" in eventually(problems)[0]
    assert contents(west) == records

    twin.stop()
    share(some_records("later"), east, west)


def test_a_namespace_that_the_destination_lacks_stalls_only_its_own_stream(lab):
    east, west = lab.site("east"), lab.site("west")
    east.add_namespace("orders")
    lab.link(east, west)
    lab.start(east, west)
    east.client(db=1).set("order:1", "value")

    assert "orders" in wait_state(east, "west", "stalled", namespace="orders")
    share(some_records("user"), east, west)

    west.add_namespace("orders")
    orders = west.restart().client(db=1)
    eventually(lambda: orders.get("order:1"), b"value")


def test_an_unknown_wire_version_stalls_the_link_and_is_named(lab):
    east, west = lab.mesh("east", "west")
    link = east.links["west"]
    link.rewrite(lambda body: body[:VERSION_OFFSET] + b"\x09" + body[VERSION_OFFSET + 1 :])
    assert "version 9" in wait_state(east, "west", "stalled")

    link.heal()
    share(some_records("user"), east, west)


def test_malformed_requests_are_refused_and_change_nothing(lab):
    east, west = lab.mesh("east", "west")
    link = east.links["west"]
    captured = link.capture()
    records = some_records("user")
    share(records, east, west)
    batch = max(captured, key=len)

    chance = random.Random(1)
    bodies = [b"", b"TSHP", b'{"bins": {}}', chance.randbytes(100000), batch + b"\0"]
    for place in chance.sample(range(len(batch)), 30):
        bodies += [batch[:place], batch[:place] + bytes([batch[place] ^ 1]) + batch[place + 1 :]]

    assert {link.replay(body) for body in bodies} == {400}
    assert contents(west) == records
    share(some_records("later"), east, west)


def test_success_from_something_that_is_no_site_is_no_acknowledgement(lab):
    east, west = lab.site("east"), lab.site("west")
    link = lab.link(east, west)
    link.refuse(lambda _: True, status=200)
    lab.start(east, west)
    east.redis.set("key", "value")

    eventually(lambda: link.refused >= 3)
    assert stream(east, "west")["problem"]
    assert last_ship_time(east, "west") == 0

    link.heal()
    all_hold({"key": b"value"}, west)
