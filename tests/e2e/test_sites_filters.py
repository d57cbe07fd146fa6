"""A filter chooses what ships, and never costs another site a record."""

import pytest
import redis
from harness import eventually
from harness.files import FRAME_FIXED_SIZE, find, overwrite, store_files
from harness.storage import SMALL_SEGMENTS, fill_segment
from harness.streams import (
    all_hold,
    contents,
    namespace_status,
    reap_all,
    reconcile,
    share,
    some_records,
    wait_shipped,
)

USERS = some_records("user")
CARTS = some_records("cart")
LOOSE = {"no-set": b"value"}


def filtered_pair(lab, **destination):
    """East ships through a filter, and west ships everything back."""
    east, west = lab.site("east"), lab.site("west")
    lab.link(east, west, **destination)
    lab.link(west, east)
    return lab.start(east, west)


@pytest.mark.parametrize(
    ("option", "passing"),
    [({"sets": ["user"]}, USERS), ({"ignore_sets": ["user"]}, CARTS | LOOSE)],
    ids=["sets", "ignore-sets"],
)
def test_a_filter_leaves_out_sets_until_it_is_widened(lab, option, passing):
    east, west = filtered_pair(lab, **option)
    east.write(USERS | CARTS | LOOSE)
    wait_shipped(east, west)
    reconcile(west, "east")
    assert contents(west) == passing
    assert contents(east) == USERS | CARTS | LOOSE

    east.config["destinations"].clear()
    east.add_destination("west", east.links["west"].url)
    east.restart()
    all_hold(USERS | CARTS | LOOSE, west, east)


def test_last_ship_time_climbs_and_the_log_is_trimmed_with_nothing_to_ship(lab):
    east, west = filtered_pair(lab, sets=["user"])
    for writer, records in ((east, some_records("cart", 1000)), (west, USERS), (east, {})):
        writer.write(records)
        wait_shipped(west, east)
        eventually(lambda: east.metric("digest_log_bytes"), 0)


def test_neither_a_reconcile_nor_a_flush_removes_what_the_filter_leaves_out(lab):
    east, west = filtered_pair(lab, sets=["user"])
    share(USERS | CARTS, west, east)
    east.delete(["cart:0", "user:0"])
    east.reap()

    reconcile(east, "west")
    assert contents(west).keys() == (USERS | CARTS).keys() - {"user:0"}

    east.redis.flushall()
    wait_shipped(east)
    all_hold(CARTS, west)


def test_a_site_behind_a_filter_keeps_what_it_gets_by_another_path(lab):
    east, west, north = sites = [lab.site(name) for name in ("east", "west", "north")]
    lab.link(east, west, sets=["user"])
    lab.link(west, north)
    direct = lab.link(east, north)
    lab.start(*sites)
    wait_shipped(east, west)

    direct.cut()
    east.write(USERS | CARTS)
    all_hold(USERS, north)
    wait_shipped(east, to="west")
    wait_shipped(west)

    direct.heal()
    all_hold(USERS | CARTS, north)
    reconcile(west, "north")
    assert contents(north) == USERS | CARTS


@pytest.mark.slow
def test_a_record_whose_key_is_damaged_stays_behind_its_filter(lab):
    east, north = lab.site("east"), lab.site("north")
    west = lab.site("west", **SMALL_SEGMENTS)
    lab.link(east, west, ignore_sets=["cart"])
    lab.link(west, east)
    lab.join(west, north)
    lab.start(east, west, north)
    share({"cart:0": b"value"}, north, west)
    records = {"cart:0": b"value"} | fill_segment(west, "filler")
    wait_shipped(west)
    eventually(lambda: store_files(west, "summary"))

    north.links["west"].cut()
    west.links["north"].cut()
    west.stop()
    segment, key_at = find(west, b"cart:0")
    overwrite(segment, key_at - FRAME_FIXED_SIZE, b"\xff" * FRAME_FIXED_SIZE)
    with pytest.raises(redis.ResponseError, match="damaged"):
        west.start().redis.get("cart:0")
    eventually(segment.exists, False)

    west.restart()
    reconcile(east, "west")
    assert namespace_status(west)["subtracted_records_total"] == 0

    north.links["west"].heal()
    west.links["north"].heal()
    wait_shipped(north)
    assert contents(west) == contents(north) == records


def test_an_archive_that_gets_no_deletes_keeps_everything(lab):
    east, archive = lab.site("east"), lab.site("archive")
    lab.link(east, archive, delete_shipping_enabled=False)
    lab.start(east, archive)
    share(USERS | CARTS, east, archive)

    east.delete(USERS)
    reap_all(east)
    east.redis.flushall()
    reconcile(east, "archive")
    assert contents(archive) == USERS | CARTS


def test_a_namespace_that_is_left_out_neither_ships_nor_waits(lab):
    east, west = lab.site("east"), lab.site("west")
    east.add_namespace("local")
    lab.link(east, west, namespaces=["default"])
    lab.start(east, west)
    share(USERS, east, west)
    assert namespace_status(east, "local")["destinations"] == []

    east.links["west"].cut()
    local = east.client(db=1)
    local.set("key", "value")
    assert local.delete("key") == 1
    east.reap("local")
