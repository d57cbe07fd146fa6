"""Backup, restore, and the offline check of a folder."""

import concurrent.futures
import hashlib
import itertools
import json
import subprocess
import threading
from pathlib import Path

import pytest
from harness import eventually
from harness.files import KIB, files_in
from harness.streams import all_hold, contents, reap_all, share, some_records, stream

SNAPSHOTS = "/v1/namespaces/default/snapshots"


def flip_bytes_of(marker: bytes, folder: Path) -> None:
    [(path, data)] = [each for each in files_in(folder).items() if marker in each[1]]
    path.write_bytes(data.replace(marker, marker.swapcase()))


def run_with_file_size_limit(site, size: int, *arguments) -> subprocess.CompletedProcess:
    command = ["prlimit", f"--fsize={size}", site.binary, *arguments]
    return subprocess.run(command, capture_output=True, text=True, check=False)


@pytest.fixture
def backup(lab, site) -> Path:
    """Of `site`, which is then stopped and wiped."""
    site.write(some_records("user", 50, KIB) | {"marked": "a marked value"})
    site.cli("backup", "backup")
    site.stop()
    site.wipe()
    return lab.folder / "backup"


def test_a_restore_gives_back_every_device_namespace_as_it_was(lab):
    east = lab.site("east", tomb_raider_eligible_age="1h")
    east.add_namespace("carts")
    east.add_namespace("cache", storage="memory")
    east.add_namespace("unused")
    east.start()
    records = some_records("user", 300, 16 * KIB)
    east.write(records | {"deleted": 1})
    east.delete(["deleted"])
    east.client(db=1).hset("cart", "apples", 3)

    result = east.cli("backup", "new/backup", "--json")
    assert json.loads(result.stdout)["namespaces"] == ["default", "carts", "unused"]
    assert "Leaving out cache" in result.stderr
    assert "Backing up default: " in result.stderr
    east.write({"later": 1})

    east.stop()
    east.wipe()
    east.cli("restore", "new/backup", "--config", east.config_path)
    assert contents(east.start()) == records
    assert east.holds("deleted")
    assert east.client(db=1).hgetall("cart") == {b"apples": b"3"}


def test_a_backup_amid_overwrites_and_erasure_is_of_one_moment(lab):
    east = lab.site("east", segment_size="64KiB", max_record_size="16KiB").start()
    steady = some_records("steady", 500, KIB)
    east.write(steady)
    has_ended = threading.Event()

    def churn() -> None:
        for number in itertools.count():
            east.write({f"counter:{each}": str(number).ljust(KIB) for each in range(50)})
            east.write({"doomed": 1})
            east.delete(["doomed"])
            east.raid(erase=True)
            if has_ended.is_set():
                return

    with concurrent.futures.ThreadPoolExecutor() as pool:
        churning = pool.submit(churn)
        try:
            eventually(lambda: east.redis.exists("counter:49"))
            east.cli("backup", "backup")
        finally:
            has_ended.set()
        churning.result()

    copy = lab.site("east", segment_size="64KiB", max_record_size="16KiB")
    lab.cli("restore", "backup", "--data-dir", copy.data_dir)
    assert "No damage" in lab.cli("inspect", copy.data_dir).stdout
    assert copy.start().read(steady) == steady

    counters = [int(copy.redis.get(f"counter:{each}")) for each in range(50)]
    assert counters == sorted(counters, reverse=True)
    assert counters[0] - counters[-1] <= 1


def test_a_restored_site_brings_back_nothing_that_was_deleted_since(lab):
    east, west = lab.mesh("east", "west")
    share({"doomed": b"1", "kept": b"2"}, east, west)
    west.cli("backup", "backup")
    east.delete(["doomed"])
    share({"later": b"3"}, west, east)
    reap_all(east, west)

    west.stop()
    west.wipe()
    west.cli("restore", "backup", "--config", west.config_path)
    all_hold({"kept": b"2", "later": b"3"}, west.start(), east)


def test_a_pause_is_restored_with_the_data(lab):
    east = lab.site("east")
    lab.link(east, lab.site("west"))
    east.start().cli("ship", "pause", "west")
    east.cli("backup", "backup")

    east.stop()
    east.wipe()
    east.cli("restore", "backup", "--config", east.config_path)
    assert stream(east.start(), "west")["state"] == "paused"


def test_the_manifest_has_the_size_and_checksum_of_every_file(backup):
    manifest = json.loads((backup / "manifest.json").read_text())
    assert (manifest["format"], manifest["site"]) == (1, "east")
    assert manifest["namespaces"][0]["files"] == [
        {"name": path.name, "size": len(data), "sha256": hashlib.sha256(data).hexdigest()}
        for path, data in sorted(files_in(backup / "namespaces").items())
    ]


def test_backup_and_restore_overwrite_nothing(lab, site):
    site.write({"key": "value"})
    site.cli("backup", "backup")
    before = files_in(lab.folder / "backup")
    assert "is not empty" in site.cli("backup", "backup", expect=1).stderr
    assert files_in(lab.folder / "backup") == before

    site.write({"key": "newer"})
    site.cli("restore", "backup", "--config", site.config_path, expect=1)
    site.stop()
    refused = site.cli("restore", "backup", "--config", site.config_path, expect=1)
    assert "is not empty" in refused.stderr
    assert contents(site.start()) == {"key": b"newer"}


def test_a_backup_that_cannot_be_written_leaves_no_files(lab, site):
    site.write(some_records("user", 50, KIB))
    folder = lab.folder / "backup"
    result = run_with_file_size_limit(site, KIB, "backup", folder, "--url", site.url)
    assert result.returncode == 1
    assert "cannot back up the namespace default" in result.stderr
    assert list(folder.iterdir()) == []


def test_restore_refuses_a_backup_that_differs_from_its_manifest(site, backup):
    intact = files_in(backup)
    segment = next(path for path, data in intact.items() if b"a marked value" in data)
    manifest = backup / "manifest.json"

    def edit_manifest(old: str, new: str) -> None:
        manifest.write_text(manifest.read_text().replace(old, new))

    harms = {
        "checksum is not the manifest's": lambda: flip_bytes_of(b"a marked value", backup),
        "the manifest says": lambda: segment.write_bytes(intact[segment][:-1]),
        segment.name: segment.unlink,
        "never finished": manifest.unlink,
        "cannot use": lambda: manifest.write_bytes(intact[manifest][:40]),
        "newer tombship": lambda: edit_manifest('"format":1', '"format":2'),
        "bad name": lambda: edit_manifest(segment.name, "../outside"),
    }
    for complaint, harm in harms.items():
        harm()
        result = site.cli("restore", backup, "--config", site.config_path, expect=1)
        assert complaint in result.stderr
        assert not (site.data_dir / "namespaces").exists()
        for path, data in intact.items():
            path.write_bytes(data)


def test_an_unfinished_restore_is_no_store_and_can_be_run_again(site, backup):
    arguments = ("restore", backup, "--config", site.config_path)
    assert run_with_file_size_limit(site, KIB, *arguments).returncode == 1

    # What a restore that was killed would have left as well.
    leftover = site.data_dir / "namespaces" / "default" / "leftover"
    leftover.parent.mkdir(parents=True)
    leftover.touch()

    assert site.launch().wait_exit() == 1
    assert "restore" in site.log
    assert "never finished" in site.cli("inspect", site.data_dir, expect=1).stderr

    site.cli(*arguments)
    assert not leftover.exists()
    assert site.start().redis.dbsize() == 51


def test_snapshots_are_few_and_an_abandoned_one_is_closed(site):
    site.write({"key": "value"})
    abandoned = site.api("POST", f"{SNAPSHOTS}?idle-timeout=10ms")["id"]
    eventually(lambda: f"snapshot {abandoned} is closed" in site.log)
    assert site.http("GET", f"/v1/snapshots/{abandoned}").status == 404

    held = [site.api("POST", SNAPSHOTS)["id"] for _ in range(8)]
    assert "8 backups are running" in site.cli("backup", "backup", expect=1).stderr
    site.api("DELETE", f"/v1/snapshots/{held.pop()}")
    site.cli("backup", "backup")
    assert site.http("POST", SNAPSHOTS).status == 200


def test_a_snapshot_stays_readable_and_serves_nothing_outside_its_files(site):
    site.write({"key": "a marked value"})
    snapshot = site.api("POST", SNAPSHOTS)
    site.delete(["key"])
    site.reap()

    path, files = f"/v1/snapshots/{snapshot['id']}", snapshot["files"]
    bodies = [site.http("GET", f"{path}?file={index}").body for index in range(len(files))]
    assert [len(body) for body in bodies] == [file["size"] for file in files]
    assert b"a marked value" in b"".join(bodies)

    for query in (f"file={len(files)}", "file=-1", f"offset={files[0]['size'] + 1}", "offset=1e3"):
        assert site.http("GET", f"{path}?{query}").status == 400


def test_inspect_lists_segments_and_what_holds_each_tombstone_and_changes_nothing(lab):
    east = lab.site("east")
    lab.link(east, lab.site("west"))
    doomed = some_records("doomed", 24) | {"tab\t": b"value"}
    east.start().write(doomed | some_records("kept", 100, KIB))
    east.delete(doomed)
    assert "stop the node first" in east.cli("inspect", east.data_dir, expect=1).stderr
    east.stop()
    before = files_in(east.data_dir)

    assert "and 5 more; --all lists them" in east.cli("inspect", east.data_dir).stdout
    text = east.cli("inspect", east.data_dir, "--all", "--config", east.config_path).stdout
    assert "Namespace default: 100 records and 25 tombstones" in text
    assert r"tab\x09 (delete at " in text
    assert text.count("not-shipped: west") == 25
    assert "too-young" not in text

    [report] = json.loads(east.cli("inspect", east.data_dir, "--json").stdout)["namespaces"]
    holds = {hold["reason"]: hold for hold in report["tombstones"][0]["held_by"]}
    assert set(holds["older-copy"]["segments"]) <= {each["name"] for each in report["segments"]}
    assert 100 * KIB < report["live_bytes"] < report["bytes"]
    assert files_in(east.data_dir) == before


def test_inspect_exits_with_1_on_damage_and_names_the_lost_key(site):
    site.write({"marked": "a marked value"})
    site.write(some_records("user"))
    site.stop()
    flip_bytes_of(b"a marked value", site.data_dir)

    result = site.cli("inspect", site.data_dir, expect=1)
    assert "lost: marked" in result.stdout
    assert "is damaged in 1 place" in result.stderr


def test_inspect_reads_a_backup_and_refuses_any_other_folder(lab, backup):
    assert "51 records" in lab.cli("inspect", backup).stdout
    assert "not a data folder" in lab.cli("inspect", lab.folder, expect=1).stderr
    assert "no namespace carts" in lab.cli("inspect", backup, "--namespace=carts", expect=1).stderr
    assert "absent" in lab.cli("inspect", "absent", expect=1).stderr
    assert not (lab.folder / "absent").exists()
