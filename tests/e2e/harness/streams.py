"""Sample records, which sites hold them, and watching and steering the streams between sites."""

import random
import time
from collections.abc import Callable, Mapping
from typing import Any

from .link import Link
from .site import Site
from .waiting import PATIENCE_SECONDS, eventually


def some_records(set_name: str, count: int = 20, size: int = 16) -> dict[str, bytes]:
    """Values that do not compress, and are the same for the same arguments."""
    source = random.Random(set_name)
    return {f"{set_name}:{number}": source.randbytes(size) for number in range(count)}


def contents(site: Site) -> dict[str, bytes]:
    """Every string of the first namespace."""
    return site.read(key.decode() for key in site.redis.scan_iter(count=1000))


def all_hold(records: Mapping[str, bytes], *sites: Site) -> None:
    """Waits until each site has these records and no others."""
    __tracebackhide__ = True

    def differences(site: Site) -> list[tuple[str, str]]:
        differing = contents(site).items() ^ records.items()
        return sorted({(site.name, key) for key, _ in differing})

    for site in sites:
        eventually(lambda site=site: differences(site), [])


def namespace_status(site: Site, namespace: str = "default") -> dict[str, Any]:
    return next(each for each in site.status()["namespaces"] if each["name"] == namespace)


def stream(source: Site, destination: str, namespace: str = "default") -> dict[str, Any]:
    streams = namespace_status(source, namespace)["destinations"]
    return next(each for each in streams if each["name"] == destination)


def wait_state(source: Site, destination: str, state: str, namespace: str = "default") -> str:
    """Waits until a stream is in a state, and returns the problem that it reports then."""
    __tracebackhide__ = True
    seen = {}

    def look() -> str:
        seen.update(stream(source, destination, namespace))
        return seen["state"]

    eventually(look, state)
    return seen["problem"]


def last_ship_time(source: Site, destination: str) -> float:
    return stream(source, destination)["last_ship_time_seconds"]


def wait_shipped(*sources: Site, to: str | None = None, timeout: float = PATIENCE_SECONDS) -> None:
    """Waits until the last-ship-time of every link of these sites, or of one, has passed now."""
    __tracebackhide__ = True
    now = time.time()

    def lagging() -> list[dict[str, Any]]:
        streams = [stream(site, name) for site in sources for name in ([to] if to else site.links)]
        return [
            {field: each[field] for field in ("name", "state", "problem")}
            for each in streams
            if each["last_ship_time_seconds"] < now
        ]

    eventually(lagging, [], timeout=timeout)


def share(records: Mapping[str, bytes], writer: Site, *others: Site) -> None:
    """Writes records, and waits until the other sites have them and the writer knows it."""
    __tracebackhide__ = True
    writer.write(records)
    wait_shipped(writer)
    for site in others:
        eventually(lambda site=site: site.read(records), records)


def reap_all(*sites: Site) -> None:
    for site in sites:
        site.reap()


def held_by(site: Site, key: str) -> set[tuple[str, str | None]]:
    """After a raid: each reason that holds a tombstone, with the site that it names."""
    site.raid(erase=True)
    holds = site.holds(key) or []
    return {(hold["reason"], hold.get("destination") or hold.get("site")) for hold in holds}


def steer(source: Site, destination: str, order: str) -> Any:
    return source.api("POST", f"/v1/destinations/{destination}/{order}")


def reconcile(source: Site, destination: str) -> None:
    """Orders a reconcile, and waits for its end."""
    __tracebackhide__ = True
    before = stream(source, destination)["reconciles_total"]
    steer(source, destination, "reconcile")
    eventually(lambda: stream(source, destination)["reconciles_total"] > before)


def retire(site: Site, name: str) -> None:
    site.api("POST", f"/v1/sites/{name}/retire")


def after_requests(link: Link, count: int) -> Callable[[], bool]:
    """A condition that holds once the far side has answered this many more requests."""
    goal = link.requests + count
    return lambda: link.requests >= goal
