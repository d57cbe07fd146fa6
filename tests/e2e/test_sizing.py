"""Measures what a record and a tombstone take, and holds docs/sizing.md against it."""

import os
import re

import pytest
from harness import Site
from harness.project import ROOT
from harness.storage import heap_size

RECORDS = int(os.environ.get("TOMBSHIP_SIZED_RECORDS", "10000"))
VALUE = "v" * 100
FIELDS = [word for number in range(5) for word in (f"field{number}", "v" * 20)]
TOLERANCE_BYTES = 3
SEGMENT_SIZE = 4 * RECORDS  # small, since the open segment has no summary yet

WRITES = {
    "String": [("SET", VALUE)],
    "String with a TTL": [("SET", VALUE, "EX", 86400)],
    "Hash": [("HSET", *FIELDS)],
    "Tombstone": [("SET", VALUE), ("DEL",)],
}


def key_of(number: int) -> str:
    return f"user:{number:011}"


def grow_and_measure(site: Site, row: str, numbers: range) -> tuple[int, int]:
    """The bytes of the segments and summaries, and of memory, once the garbage is gone."""
    for name, *arguments in WRITES[row]:
        site.batch((name, key_of(number), *arguments) for number in numbers)
    site.raid(erase=True)
    site.restart()
    assert site.metric("tombstones" if row == "Tombstone" else "records") == numbers.stop

    return sum(path.stat().st_size for path in site.data_dir.rglob("*.s[eu]*")), heap_size(site)


@pytest.mark.parametrize("row", WRITES)
def test_the_manual_gives_the_bytes_on_disk(lab, row):
    site = lab.site("east", segment_size=SEGMENT_SIZE, tomb_raider_eligible_age="1d").start()

    # The difference leaves out what an empty node takes.
    before = grow_and_measure(site, row, range(RECORDS))
    after = grow_and_measure(site, row, range(RECORDS, 2 * RECORDS))
    disk, memory = ((late - early) / RECORDS for early, late in zip(before, after, strict=True))
    print(f"\n{row}: {disk:.1f} bytes on disk, {memory:.1f} in memory")

    stated = re.search(rf"(?m)^\| {row} \|[^|]*\| (\d+) \|", (ROOT / "docs/sizing.md").read_text())
    assert disk == pytest.approx(int(stated[1]), abs=TOLERANCE_BYTES)
