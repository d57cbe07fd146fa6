"""What the maker of a folder in tests/fixtures shares with the tests that open it."""

import json
import time
from typing import Any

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
