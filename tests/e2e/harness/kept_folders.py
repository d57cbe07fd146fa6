"""What the maker of a folder in tests/fixtures shares with the tests that open it."""

import json
import time
from typing import Any

from .cluster import Cluster
from .lab import Lab
from .site import Site

MADE_AT_SECONDS = 1_735_689_600  # 2025-01-01
NAMESPACES = ("default", "carts")
TOMBSTONE_KEYS = ("user:deleted", "user:emptied", "user:expired", "user:unshipped", "lost:1")
NO_UPKEEP = {
    "segment_size": "4KiB",
    "defrag_lwm_pct": 0,
    "erase_within": "365d",
    "tomb_raider_period": "365d",
    "tomb_raider_eligible_age": "365d",
}

CLUSTER_FILES = ("cluster-map", "cluster-witness")
# A member that opens the kept map calls these addresses, so they are none that a test is given.
FELLOWS = {"east2": ("127.0.83.2", 18480), "east3": ("127.0.83.3", 18480)}
MEMBER_FIELDS = ("name", "rack", "url", "resp", "draining", "down_since")
MEMBER_COUNTS = ("held", "in_sync", "mastered", "filling", "leaving", "only_copy")


def two_sites(lab: Lab, seconds_after_making: float) -> tuple[Site, Site]:
    """East and west, joined and not started. Their clocks do not depend on today's date."""
    sites = lab.site("east", **NO_UPKEEP), lab.site("west", **NO_UPKEEP)
    offset = MADE_AT_SECONDS + seconds_after_making - time.time()
    for site in sites:
        site.add_namespace("carts", **NO_UPKEEP)
        site.config["digest-log"] = {"size": "64KiB"}
        site.set_clock_offset(offset)
    lab.join(*sites)
    return sites


def exported(site: Site) -> dict[str, list[Any]]:
    """The records of each namespace, in a fixed order."""
    return {
        name: sorted(
            map(json.loads, site.cli("export", "--namespace", name).stdout.splitlines()),
            key=lambda record: str(record["key"]),
        )
        for name in NAMESPACES
    }


def describe(site: Site) -> dict[str, Any]:
    """All that a site tells of its data."""
    tombstones = {}
    for key in TOMBSTONE_KEYS:
        found = site.api("GET", f"/v1/namespaces/default/tombstones/{key}")
        fields = ("cause", "generation", "last_update_time", "site")
        tombstones[key] = {field: found[field] for field in fields}

    return {
        "records": exported(site),
        "tombstones": tombstones,
        "quarantine": site.api("GET", "/v1/namespaces/default/quarantine")["records"],
    }


def east_cluster(lab: Lab, size: int) -> Cluster:
    """Not started. Its destinations, west and north, never answer."""
    east = Cluster(lab, "east", size)
    for name in ("west", "north"):
        east.add_destination(name, f"http://{lab.address()}")
    return east


def describe_map(member: Site) -> dict[str, Any]:
    """All that a member tells of its map."""
    cluster = member.status()["cluster"]
    fields = (*MEMBER_FIELDS, *MEMBER_COUNTS)
    return {
        "map_version": cluster["map_version"],
        "members": [{field: each[field] for field in fields} for each in cluster["members"]],
    }
