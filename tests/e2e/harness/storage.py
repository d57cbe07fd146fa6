"""Workloads that fill segments, or a node up to its limit, and what then becomes of it."""

import re
from pathlib import Path

import redis

from .files import KIB
from .site import Site
from .streams import some_records
from .waiting import eventually

SEGMENT_SIZE = 16 * KIB
FILLER_SIZE = 1000
CHURN_ROUNDS = 4
SMALL_SEGMENTS = {"segment_size": SEGMENT_SIZE}


def fill_segment(site: Site, set_name: str) -> dict[str, bytes]:
    """Writes more than one of SMALL_SEGMENTS, so that what came before is in a closed one."""
    records = some_records(set_name, SEGMENT_SIZE // FILLER_SIZE + 1, FILLER_SIZE)
    site.write(records)
    return records


def churn(site: Site) -> dict[str, bytes]:
    """Overwrites the same records until defrag has removed a segment. Returns what is left."""
    before = site.metric("segments_rewritten_total")
    for _ in range(CHURN_ROUNDS):
        records = fill_segment(site, "churn")
    eventually(lambda: site.metric("segments_rewritten_total") > before)
    return records


def refusal(client: redis.Redis, key: str, value: bytes = b"v") -> str | None:
    """Tries a write, and returns the error if it is refused."""
    try:
        client.set(key, value)
    except redis.ResponseError as error:
        return str(error)
    return None


def write_until_refused(client: redis.Redis, size: int) -> tuple[dict[str, bytes], str]:
    """The records that were acknowledged, and the error that ended it."""
    written = {}
    for key, value in some_records("fill", 5000, size).items():
        if error := refusal(client, key, value):
            return written, error
        written[key] = value
    raise AssertionError(f"{len(written)} writes met no limit")


def heap_size(site: Site) -> int:
    """Resident memory, without the files that the kernel may drop."""
    status = Path(f"/proc/{site.process.pid}/status").read_text()
    return int(re.search(r"RssAnon:\s*(\d+) kB", status)[1]) * KIB


def crash_and_start(site: Site) -> Site:
    site.kill()
    return site.start()
