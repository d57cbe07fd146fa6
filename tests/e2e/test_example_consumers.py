"""The consumers in deploy/consumers, against a real broker and a real node."""

import contextlib
import json
import sqlite3
import subprocess
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path

import pytest
from harness import eventually, record_path
from harness.project import JAVA, ROOT, TOOLS

SOURCES = ROOT / "deploy/consumers"
CONSUMERS = {
    "python": [sys.executable, SOURCES / "table.py"],
    "java": [*JAVA, TOOLS / "consumer/*", SOURCES / "Table.java"],
}
START_SECONDS = 120


def rows(path: Path) -> dict[bytes, dict] | None:
    with contextlib.closing(sqlite3.connect(path)) as table:
        try:
            return {key: json.loads(bins) for key, bins in table.execute("SELECT * FROM records")}
        except sqlite3.OperationalError:
            return None  # the consumer has not made the table yet


def wait_for_rows(tables: Iterable[Path], expected: dict[bytes, dict]) -> None:
    for path in tables:
        eventually(lambda path=path: rows(path), expected, timeout=START_SECONDS)


@contextlib.contextmanager
def consuming(tables: dict[Path, list], address: str, topic: str) -> Iterator[None]:
    """Runs the consumer of each table, and kills it afterwards. None may have ended by itself."""
    with contextlib.ExitStack() as stack:
        processes = []
        for path, command in tables.items():
            process = subprocess.Popen([*command, address, topic, path], stdin=subprocess.DEVNULL)
            stack.enter_context(process)
            stack.callback(process.kill)
            processes.append(process)
        yield
        assert [process.poll() for process in processes] == [None] * len(tables)


@pytest.mark.slow
def test_both_consumers_keep_a_table_in_step_across_a_kill(lab, broker, topic):
    site = lab.site("east")
    broker.feed(site, topic, partitions=3)
    site.start()
    tables = {lab.folder / f"{name}.db": command for name, command in CONSUMERS.items()}

    strings = {b"item:%d" % number: str(number) for number in range(300)}
    strings |= {b"": "an empty key", b"\xff\x00": "a binary key", b"empty": ""}
    bins = {"name": "Ada 😀", "low": -(2**63), "high": 2**63 - 1, "half": 0.5}
    site.write(strings)
    site.api("PUT", record_path("user:1"), {"bins": bins})
    expected = {key: {"value": value} for key, value in strings.items()} | {b"user:1": bins}
    eventually(lambda: topic in broker.topics())

    with consuming(tables, broker.address, topic):
        wait_for_rows(tables, expected)
        site.delete([b"", b"\xff\x00"])
        site.redis.pexpire("empty", 1)
        site.redis.set("item:0", "changed")
        for key in (b"", b"\xff\x00", b"empty"):
            del expected[key]
        expected[b"item:0"] = {"value": "changed"}
        wait_for_rows(tables, expected)

    # A row that nothing publishes again stays changed only if the consumers go on where they were.
    for path in tables:
        with contextlib.closing(sqlite3.connect(path)) as table, table:
            table.execute("UPDATE records SET bins = '{}' WHERE key = ?", (b"user:1",))

    site.cli("truncate", "--set", "item", "--yes")
    site.redis.set("item:7", "again")
    expected = {b"user:1": {}, b"item:7": {"value": "again"}}
    with consuming(tables, broker.address, topic):
        wait_for_rows(tables, expected)
