"""Data folders that an earlier build wrote open whole, and those of a later format are refused."""

import json
import shutil
import struct
from pathlib import Path

import pytest
from harness import eventually
from harness.files import checksum, files_in, overwrite, store_files
from harness.kept_folders import MADE_AT_SECONDS, describe, exported, two_sites
from harness.project import ROOT
from harness.streams import stream

FORMAT_1 = ROOT / "tests" / "fixtures" / "format-1"
EXPECTED = json.loads((FORMAT_1 / "expected.json").read_text())
MAGIC_SIZE = 8
MAKING_SECONDS = 120


@pytest.fixture
def sites(lab):
    """East and west on copies of their folders, not started."""
    sites = two_sites(lab, MAKING_SECONDS)
    for site in sites:
        shutil.copytree(FORMAT_1 / site.name, site.data_dir)
    return sites


def test_a_folder_of_format_1_opens_whole(sites):
    east, _ = sites
    assert "No damage found" in east.cli("inspect", east.data_dir).stdout
    blocks = store_files(east, "block")

    assert describe(east.start()) == EXPECTED
    assert east.redis.get(b"binary:\x00\xff\r\n") == b"\x00\x01\xfe\xff"
    assert east.redis.keys("session:*") == [b"session:later"]
    assert east.metric("damaged_total") == east.metric("alarm") == 0
    assert blocks and set(blocks) <= set(store_files(east, "block"))

    holds = {hold["reason"]: hold for hold in east.holds("user:unshipped")}
    assert holds["not-shipped"]["last_ship_time"] > MADE_AT_SECONDS * 10**9
    assert holds["awaiting-writer"]["heard_until"] > MADE_AT_SECONDS * 10**9

    east.raid(erase=True)
    assert exported(east.restart()) == EXPECTED["records"]


def test_sites_of_format_1_ship_their_backlog_from_the_digest_log(sites):
    east, west = sites
    assert west.start().redis.mget("user:unshipped", "backlog:counter") == [b"first", None]

    east.start()
    eventually(lambda: exported(west), EXPECTED["records"])
    progress = stream(east, "west")
    assert (progress["ship_scans_total"], progress["reconciles_total"]) == (0, 0)
    assert progress["shipped_records_total"] == 2
    assert exported(east) == EXPECTED["records"]


def give_format(path: Path, number: int) -> None:
    header = path.read_bytes()[:MAGIC_SIZE] + struct.pack("<I", number)
    overwrite(path, 0, header + struct.pack("<I", checksum(header) % 2**32))


@pytest.mark.parametrize(
    ("namespace", "suffix", "place"),
    [
        ("default", "segment", 0),
        ("default", "segment", -1),
        ("default", "summary", 0),
        ("carts", "segment", -1),
    ],
)
def test_a_newer_format_is_refused_with_every_file_untouched(sites, namespace, suffix, place):
    east, _ = sites
    path = store_files(east, suffix, namespace)[place]
    give_format(path, 2)
    (path.parent / "of-the-newer-format.tmp").write_bytes(b"no leftover")
    before = files_in(east.data_dir)

    assert east.launch().wait_exit() == 1
    for report in (east.log, east.cli("inspect", east.data_dir, expect=1).stderr):
        assert path.name in report
        assert "it has format 2, and this tombship knows format 1" in report
    assert files_in(east.data_dir) == before
