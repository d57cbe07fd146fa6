"""The bytes of a record that is gone leave the data folder within erase-within."""

import time

import pytest
from harness import eventually
from harness.disks import FaultyDisk
from harness.files import files_holding, store_files
from harness.storage import SMALL_SEGMENTS, crash_and_start, fill_segment
from harness.streams import all_hold, contents, reap_all, retire, share, wait_shipped

SECRET = b"a value to be forgotten"
DAY_SECONDS = 86400

REMOVALS = {
    "delete": lambda site: site.redis.delete("user:ada"),
    "expunge": lambda site: site.redis.execute_command("EXPUNGE", "user:ada"),
    "expiry": lambda site: site.redis.pexpire("user:ada", 20),
    "truncation": lambda site: site.api("POST", "/v1/namespaces/default/truncate?set=user"),
}


def bury_secret(site) -> dict[str, bytes]:
    """Leaves copies in two closed segments that defrag has no reason to touch, and the open one."""
    kept = {}
    for name in ("first", "second"):
        site.redis.set("user:ada", SECRET)
        kept |= fill_segment(site, name)
    site.redis.set("user:ada", SECRET)
    assert len(files_holding(site, SECRET)) == 3
    return kept


@pytest.mark.parametrize("removal", REMOVALS)
def test_every_copy_is_erased_with_the_link_down_and_the_removal_still_ships(lab, removal):
    east, west = lab.mesh("east", "west", erase_within="1s", **SMALL_SEGMENTS)
    kept = bury_secret(east)
    wait_shipped(east)
    east.links["west"].cut()
    west.links["east"].cut()

    REMOVALS[removal](east)
    eventually(lambda: files_holding(east, SECRET), [])
    eventually(lambda: east.metric("unerased_age_seconds"), 0)
    assert contents(crash_and_start(east)) == kept
    assert west.redis.get("user:ada") == SECRET

    east.links["west"].heal()
    west.links["east"].heal()
    all_hold(kept, west)
    eventually(lambda: files_holding(west, SECRET), [])


@pytest.mark.parametrize("removal", REMOVALS)
def test_the_deadline_of_erasure_counts_from_the_removal_through_a_kill(lab, removal):
    site = lab.site("east", erase_within="1d", **SMALL_SEGMENTS)
    site.set_clock_offset(0)
    kept = bury_secret(site.start())
    REMOVALS[removal](site)
    eventually(lambda: site.metric("unerased_age_seconds") > 0)
    site.kill()

    site.set_clock_offset(0.4 * DAY_SECONDS)
    age = site.start().metric("unerased_age_seconds")
    assert age == pytest.approx(0.4 * DAY_SECONDS, abs=60)
    assert files_holding(site, SECRET)

    site.set_clock_offset(0.9 * DAY_SECONDS)
    eventually(lambda: site.metric("unerased_age_seconds"), 0)
    assert files_holding(site, SECRET) == []
    assert contents(site) == kept


def test_the_time_that_a_node_was_stopped_counts_with_no_peer_in_reach(lab):
    site = lab.site("east", erase_within="1h", **SMALL_SEGMENTS)
    lab.link(site, lab.site("west"))
    site.set_clock_offset(0)
    bury_secret(site.start())
    site.redis.delete("user:ada")
    site.stop()

    site.set_clock_offset(2 * 3600)
    site.start()
    eventually(lambda: files_holding(site, SECRET), [])


def test_the_metric_shows_an_erasure_that_is_late(lab):
    site = lab.site("east", erase_within="100ms", **SMALL_SEGMENTS)
    disk = FaultyDisk(site)
    bury_secret(site.start())

    with disk.having("stalled-reads"):
        began = time.time()
        site.redis.delete("user:ada")
        eventually(lambda: site.metric("unerased_age_seconds") > 0.3)
        assert site.metric("unerased_age_seconds") <= time.time() - began
        assert files_holding(site, SECRET)

    eventually(lambda: site.metric("unerased_age_seconds"), 0)
    assert files_holding(site, SECRET) == []


def test_overwritten_values_go_with_their_record_even_if_the_key_is_written_again(lab):
    site = lab.site("east", **SMALL_SEGMENTS).start()
    bury_secret(site)
    site.redis.set("user:ada", "harmless")
    assert site.metric("unerased_age_seconds") == 0

    site.batch([("DEL", "user:ada"), ("SET", "user:ada", "another life")])
    crash_and_start(site).raid(erase=True)
    assert files_holding(site, SECRET) == []
    assert site.redis.get("user:ada") == b"another life"


def test_a_key_stays_while_its_tombstone_is_held_and_is_erased_after_it(lab):
    east, west = lab.mesh("east", "west", erase_within="200ms")
    share({"user:ada": SECRET}, east, west)
    east.links["west"].cut()
    east.redis.delete("user:ada")
    east.raid(erase=True)
    assert files_holding(east, b"user:ada")

    east.links["west"].heal()
    all_hold({}, west)
    reap_all(east, west)
    eventually(lambda: files_holding(east, b"user:ada") + files_holding(west, b"user:ada"), [])


def test_the_quarantine_is_erased_too(lab):
    east, west = lab.mesh("east", "west")
    share({"user:ada": SECRET}, east, west)
    west.stop()
    east.redis.delete("user:ada")
    retire(east, "west")
    east.reap()
    all_hold({}, west.start())
    eventually(lambda: store_files(west, "quarantine"))

    west.namespace["erase-within"] = "200ms"
    west.restart()
    eventually(lambda: files_holding(west, SECRET), [])
