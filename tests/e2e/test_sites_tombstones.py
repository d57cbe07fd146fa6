"""A deleted record stays deleted on every site, and its tombstone goes when that is safe."""

import pytest
from harness import eventually, stays
from harness.streams import (
    after_requests,
    all_hold,
    contents,
    held_by,
    reap_all,
    reconcile,
    retire,
    share,
    some_records,
    stream,
    wait_shipped,
    wait_state,
)


def test_a_tombstone_is_held_through_a_kill_until_a_stopped_site_has_it(lab):
    east, west = lab.mesh("east", "west")
    share({"key": b"value"}, east, west)
    west.stop()

    east.redis.delete("key")
    assert ("not-shipped", "west") in held_by(east, "key")
    east.kill()
    assert ("not-shipped", "west") in held_by(east.start(), "key")

    all_hold({}, west.start())
    reap_all(east, west)
    assert contents(east.restart()) == contents(west.restart()) == {}


def test_a_destination_that_was_never_reached_holds_tombstones_until_it_is_removed(lab):
    east = lab.site("east")
    lab.link(east, lab.site("west"))
    east.start().batch([("SET", "key", 1), ("DEL", "key")])
    assert ("not-shipped", "west") in held_by(east, "key")

    del east.config["destinations"]
    east.stop()
    earlier = len(east.log)
    east.start().reap()
    assert "the destination west was removed" in east.log[earlier:]


def test_an_older_write_that_is_held_up_does_not_undo_a_delete(lab):
    east, west, north = sites = lab.mesh("east", "west", "north")
    wait_shipped(*sites)
    for link in north.links.values():
        link.hold()
    north.redis.set("key", "older")

    east.batch([("SET", "key", "newer"), ("DEL", "key")])
    wait_shipped(east)
    assert held_by(east, "key") == {("awaiting-writer", "north")}

    for link in north.links.values():
        link.heal()
    reap_all(*sites)
    assert contents(east) == contents(west) == contents(north) == {}


def test_replayed_traffic_changes_nothing_after_the_tombstones_are_gone(lab):
    east, west = lab.mesh("east", "west")
    link = east.links["west"]
    captured = link.capture()
    doomed = some_records("doomed")
    share(doomed | {"changed": b"old"}, east, west)
    east.delete(doomed)
    share({"changed": b"new"}, east, west)
    reap_all(east, west)

    for body in [*captured, *captured, *reversed(captured)]:
        assert link.replay(body) == 200
        assert contents(west) == {"changed": b"new"}

    share({"later": b"flows"}, east, west)
    assert west.metric("tombstones") == 0


def test_traffic_of_a_dead_process_cannot_land_after_its_site_is_wiped(lab):
    east, west = lab.mesh("east", "west")
    wait_shipped(east, west)
    link = east.links["west"]
    captured = link.capture()
    link.refuse(lambda body: b"ghost" in body)
    east.redis.set("ghost", "boo")
    eventually(lambda: link.refused)

    east.kill()
    east.wipe()
    share({"later": b"flows"}, east.start(), west)
    for body in [body for body in captured if b"ghost" in body]:
        link.replay(body)
    assert contents(west) == {"later": b"flows"}


@pytest.mark.slow
def test_sites_with_different_eligible_ages_stop_trading_tombstones(lab):
    east, west = lab.site("east"), lab.site("west", tomb_raider_eligible_age="5s")
    lab.link(east, west, reconcile_period="500ms")
    lab.link(west, east, reconcile_period="500ms")
    lab.start(east, west)
    records = some_records("doomed")
    share(records, east, west)

    east.delete(records)
    east.reap()
    reconcile(west, "east")
    assert east.metric("tombstones") == 0
    west.reap()

    def activity() -> list[float]:
        names = ("tombstones", "shipped_records_total")
        return [site.metric(name) for site in (east, west) for name in names]

    goal = stream(west, "east")["reconciles_total"] + 2
    stays(activity, activity(), until=lambda: stream(west, "east")["reconciles_total"] >= goal)


def test_tombstones_go_unaided_on_idle_sites(lab):
    east, west = lab.mesh("east", "west", tomb_raider_period="200ms", erase_within="1s")
    records = some_records("doomed")
    share(records, east, west)
    west.delete(records)

    all_hold({}, east)
    eventually(lambda: east.metric("tombstones") + west.metric("tombstones"), 0)


def test_an_expunge_ships_before_it_is_forgotten(lab):
    east, west = lab.mesh("east", "west", tomb_raider_eligible_age="1h")
    share({"key": b"value"}, east, west)
    east.links["west"].cut()
    east.redis.execute_command("EXPUNGE", "key")
    assert ("not-shipped", "west") in held_by(east, "key")

    east.links["west"].heal()
    all_hold({}, west)
    east.reap()


def test_a_truncation_ships_and_spares_other_sets_and_later_writes(lab):
    east, west = lab.mesh("east", "west")
    kept = some_records("cart")
    share(some_records("user") | kept, west, east)
    east.links["west"].cut()

    east.api("POST", "/v1/namespaces/default/truncate?set=user")
    west.redis.set("user:3", "later")
    east.links["west"].heal()
    all_hold(kept | {"user:3": b"later"}, west, east)


def test_a_flush_reaches_only_what_its_site_hears_of(lab):
    east, west, hub = sites = [lab.site(name) for name in ("east", "west", "hub")]
    lab.link(east, hub)
    lab.link(west, hub)
    lab.start(*sites)
    for site in sites:
        share(some_records(site.name), site, hub)

    east.redis.flushall()
    wait_shipped(east)
    all_hold(some_records("west") | some_records("hub"), hub)


@pytest.mark.slow
def test_a_retired_site_returns_without_its_deleted_records_and_with_its_late_write(lab):
    east, west = lab.mesh("east", "west")
    doomed, kept = some_records("doomed"), some_records("kept")
    share(doomed | kept, east, west)
    links = east.links["west"], west.links["east"]
    for link in links:
        link.cut()
    west.redis.set("late", "write")

    east.delete(doomed)
    retire(east, "west")
    east.reap()
    wait_state(east.restart(), "west", "retired")

    for link in links:
        link.heal()
    stays(lambda: east.read(doomed), {}, until=after_requests(west.links["east"], 5))
    all_hold(kept | {"late": b"write"}, west, east)
    assert east.metric("late_writes_total") == 1

    wait_shipped(east)
    east.links["west"].cut()
    east.redis.delete("late")
    assert ("not-shipped", "west") in held_by(east, "late")
