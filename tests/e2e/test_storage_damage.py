"""Damage is reported and never served, and each way back from it works."""

import json

import pytest
import redis
from harness import eventually
from harness.files import (
    FRAME_FIXED_SIZE,
    FRAME_STATE,
    find,
    flip_bit,
    frames,
    overwrite,
    store_files,
)
from harness.storage import SMALL_SEGMENTS, crash_and_start, fill_segment
from harness.streams import contents, namespace_status, wait_shipped

BODY_SIZE_BEFORE_KEY = FRAME_FIXED_SIZE - 8


def populate(site) -> dict[str, bytes]:
    """An older copy of `updated` and of `deleted` lies in the segment before their last change."""
    site.write({"updated": "older value", "deleted": "older value"})
    records = fill_segment(site, "first")
    site.redis.set("updated", "newer value")
    site.redis.delete("deleted")
    records |= fill_segment(site, "second") | fill_segment(site, "third")
    eventually(lambda: len(store_files(site, "summary")) == len(store_files(site, "segment")) - 1)
    return records | {"updated": b"newer value"}


@pytest.fixture
def stopped(lab):
    """A stopped site, and its records."""
    site = lab.site("east", **SMALL_SEGMENTS).start()
    records = populate(site)
    site.stop()
    return site, records


def inspect(site, expect: int = 1) -> list[dict]:
    report = site.cli("inspect", site.data_dir, "--json", expect=expect).stdout
    return json.loads(report)["namespaces"][0]["damage"]


def assert_loud(site, words: str) -> None:
    assert site.metric("alarm", kind="damage") == 1
    assert site.metric("damaged_total") > 0
    assert words in " ".join(namespace_status(site)["alarms"])
    assert words in site.log


def a_length(site):
    segment, key_at = find(site, b"updated")
    return segment, key_at - BODY_SIZE_BEFORE_KEY


def a_state_frame(site):
    segment = store_files(site, "segment")[-1]
    return segment, [at for kind, at in frames(segment) if kind == FRAME_STATE][-1]


HARMLESS_PLACES = {
    "length": a_length,
    "tombstone": lambda site: find(site, b"deleted"),
    "summary": lambda site: (store_files(site, "summary")[1], 40),
    "header": lambda site: (store_files(site, "segment")[1], 8),
    "state": a_state_frame,
}


@pytest.mark.parametrize("place", HARMLESS_PLACES)
def test_a_flipped_bit_outside_a_value_is_reported_and_costs_no_record(stopped, place):
    site, records = stopped
    path, offset = HARMLESS_PLACES[place](site)
    flip_bit(path, offset)
    assert path.stem in inspect(site)[0]["message"]

    assert contents(site.start()) == records

    # Erasing a neighbour makes the node read the segment.
    site.delete(["second:0"])
    del records["second:0"]
    site.raid(erase=True)
    assert_loud(site, path.stem)

    site.kill()
    assert inspect(site, expect=0) == []
    assert contents(site.start()) == records


@pytest.mark.parametrize("remedy", ["write", "delete"])
def test_a_damaged_value_is_an_error_until_its_key_is_written_or_deleted(stopped, remedy):
    site, records = stopped
    flip_bit(*find(site, records.pop("updated")))
    assert [each["key"] for each in inspect(site)] == ["updated"]

    with pytest.raises(redis.ResponseError, match="IOERR .*damaged"):
        site.start().redis.get("updated")
    assert_loud(site, "'updated' is lost")

    site.stop()
    assert "updated" in [each["key"] for each in inspect(site)]
    with pytest.raises(redis.ResponseError, match="IOERR .*damaged"):
        site.start().redis.get("updated")
    assert site.metric("alarm", kind="damage") == 1
    assert contents(site) == records

    if remedy == "write":
        records["updated"] = b"again"
        site.redis.set("updated", "again")
    else:
        site.redis.delete("updated")
    assert contents(crash_and_start(site)) == records
    assert site.metric("alarm", kind="damage") == 0


def test_a_tombstone_that_is_wiped_out_still_hides_the_older_copy(stopped):
    site, records = stopped
    segment, key_at = find(site, b"deleted")
    overwrite(segment, key_at - FRAME_FIXED_SIZE, b"\xff" * FRAME_FIXED_SIZE)
    assert "unreadable" in inspect(site)[0]["message"]
    assert contents(site.start()) == records

    site.delete(["second:0"])
    del records["second:0"]
    site.raid(erase=True)
    assert contents(crash_and_start(site)) == records


def test_a_missing_segment_is_named_and_a_backup_brings_its_records_back(lab, stopped):
    site, records = stopped
    site.start().cli("backup", lab.folder / "backup")
    site.stop()
    find(site, b"newer value")[0].unlink()
    assert "segment number 2 is missing" in inspect(site)[0]["message"]

    assert site.start().redis.get("third:0") == records["third:0"]
    assert_loud(site, "segment number 2 is missing")
    assert "older values may be back" in site.log

    site.stop()
    site.wipe()
    site.cli("restore", lab.folder / "backup", "--config", site.config_path)
    assert contents(site.start()) == records
    assert site.metric("alarm", kind="damage") == 0


@pytest.mark.parametrize("loss", ["value", "segment"])
@pytest.mark.parametrize("tombstone", ["held", "reaped"])
def test_a_peer_repairs_the_damage_and_loses_nothing_to_it(lab, loss, tombstone):
    east, west = lab.mesh("east", "west", **SMALL_SEGMENTS)
    records = populate(east)
    wait_shipped(east)
    if tombstone == "reaped":
        west.reap()
    east.stop()
    segment, offset = find(east, b"newer value")
    if loss == "value":
        flip_bit(segment, offset)
    else:
        segment.unlink()

    east.start().cli("export", expect=1 if loss == "value" else 0)
    eventually(lambda: east.cli("verify", "west", expect=None).returncode, 0)
    assert contents(west) == records
    assert east.metric("damaged_total") > 0

    assert contents(crash_and_start(east)) == records
    assert east.metric("alarm", kind="damage") == 0
