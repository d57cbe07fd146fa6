"""Two sites take writes, deletes and TTLs for a long time, while their link is cut many times."""

import contextlib
import json
import os
import time

from harness import Site
from rig.bench import Bench, Stage
from rig.figures import Figure, number
from rig.load import Load
from rig.pairs import PLAIN_RELAY, Sites
from rig.plots import Canvas, lines, panels
from rig.servers import memory_bytes, metrics

CYCLES = 40  # each begins with a cut
SAMPLES_PER_CYCLE = 15
CUT_SAMPLES = 4
RATE = 2000  # commands a second, of each of a site's five loads
KEY_RANGE = 10**10  # between loads that share no key
BOUND = 1.2  # steady growth from nothing would give 2

# The title of each resource, and its unit.
RESOURCES = {
    "memory": ("Memory", " MB"),
    "disk": ("Disk", " MB"),
    "descriptors": ("Descriptors", ""),
    "tombstones": ("Tombstones", ""),
}
# Counters that must rise on both sites, or the soak was none.
EVENTS = ("reaped_tombstones_total", "expired_records_total", "ship_errors_total")


def disk_bytes(site: Site) -> int:
    total = 0
    for folder, _, names in os.walk(site.data_dir):
        for name in names:
            with contextlib.suppress(FileNotFoundError):
                total += os.stat(os.path.join(folder, name)).st_size
    return total


def resources(site: Site) -> dict[str, float]:
    scrape = metrics(site)
    return {
        "memory": memory_bytes(site) / 1e6,
        "disk": disk_bytes(site) / 1e6,
        "descriptors": len(os.listdir(f"/proc/{site.process.pid}/fd")) - scrape["resp_connections"],
        "tombstones": scrape["tombstones"],
    }


class Soak:
    def __init__(self, stage: Stage, minutes: float) -> None:
        self.cycle_seconds = 60 * minutes / CYCLES
        cycle_ms = round(1000 * self.cycle_seconds)

        # At their defaults, no tombstone would go before the end.
        self.pair = Sites(
            stage,
            PLAIN_RELAY,
            tomb_raider_eligible_age=f"{cycle_ms}ms",
            tomb_raider_period=f"{cycle_ms // 5}ms",
            erase_within=f"{2 * cycle_ms}ms",
        ).start()
        self.sites = (self.pair.near, self.pair.far)
        self.loads = contextlib.ExitStack()
        self.samples: dict[str, list[dict]] = {site.name: [] for site in self.sites}

    def add_load(self, site: Site, **options: float) -> None:
        self.loads.enter_context(Load(site, rate=RATE, connections=4, depth=8, **options))

    def begin_writes(self) -> None:
        shared_keys = 2 * RATE * self.cycle_seconds
        for place, site in enumerate(self.sites):
            self.add_load(site, random_keys=shared_keys)
            self.add_load(site, random_keys=shared_keys, deletes=True)
            self.add_load(site, first_key=(1 + place) * KEY_RANGE)
            self.add_load(site, first_key=(3 + place) * KEY_RANGE, ttl_ms=500 * self.cycle_seconds)

    def begin_deletes(self) -> None:
        """Of the new keys that have no TTL, a cycle behind their writes."""
        for place, site in enumerate(self.sites):
            self.add_load(site, first_key=(1 + place) * KEY_RANGE, deletes=True)

    def run(self) -> None:
        began = time.monotonic()
        with self.loads:
            self.begin_writes()
            for step in range(CYCLES * SAMPLES_PER_CYCLE):
                if step == SAMPLES_PER_CYCLE:
                    self.begin_deletes()
                if step % SAMPLES_PER_CYCLE == 0:
                    self.pair.cut()
                elif step % SAMPLES_PER_CYCLE == CUT_SAMPLES:
                    self.pair.heal()

                seconds = (step + 1) * self.cycle_seconds / SAMPLES_PER_CYCLE
                time.sleep(max(began + seconds - time.monotonic(), 0))
                for site in self.sites:
                    self.samples[site.name].append({"minutes": seconds / 60, **resources(site)})

    def verify(self) -> dict:
        """Once the last TTL has run out, since a record that expires meanwhile might differ."""
        time.sleep(self.cycle_seconds / 2)
        self.pair.wait_idle()
        report = json.loads(self.pair.near.cli("verify", "far", "--json", expect=None).stdout)
        return {
            "compared": sum(namespace["compared"] for namespace in report["namespaces"]),
            "differences": report["only_here"] + report["only_there"] + report["different"],
        }


def measure(bench: Bench) -> dict:
    with bench.stage() as stage:
        soak = Soak(stage, bench.soak_minutes)
        soak.run()
        outcome = soak.verify()
        scrapes = list(map(metrics, soak.sites))
        if idle := [name for name in EVENTS for scrape in scrapes if scrape[name] == 0]:
            raise RuntimeError(f"{idle[0]} did not rise")

    commands = sum(scrape["resp_commands_total"] for scrape in scrapes)
    return {"minutes": bench.soak_minutes, "commands": commands, "sites": soak.samples, **outcome}


def level(data: dict, resource: str) -> Figure:
    """Of the site on which it grew more."""

    def peaks(samples: list[dict]) -> tuple[float, float]:
        values, quarter = [sample[resource] for sample in samples], len(samples) // 4
        return max(values[-quarter:]), max(values[quarter : 2 * quarter])

    late, early = max(map(peaks, data["sites"].values()), key=lambda pair: pair[0] / pair[1])
    title, unit = RESOURCES[resource]
    name = f"{title}: peak of the last quarter / the second"
    return Figure(name, late / early, f"{number(late)} and {number(early)}{unit}", at_most=BOUND)


def figures(data: dict) -> list[Figure]:
    detail = (
        f"among {data['compared']:,}, after {data['minutes']:g} min and "
        f"{number(data['commands'])} commands"
    )
    equal = Figure("Records that differ at the end", data["differences"], detail, at_most=0)
    return [*(level(data, resource) for resource in RESOURCES), equal]


def cycle_peaks(samples: list[dict], resource: str) -> list[tuple[float, float]]:
    starts = range(0, len(samples), SAMPLES_PER_CYCLE)
    cycles = (samples[start : start + SAMPLES_PER_CYCLE] for start in starts)
    return [(cycle[-1]["minutes"], max(each[resource] for each in cycle)) for cycle in cycles]


def draw(data: dict) -> Canvas:
    canvas, grid = panels(f"The soak: the peaks of each of its {CYCLES} cycles", 2, 2)
    for axes, (resource, (title, unit)) in zip(grid, RESOURCES.items(), strict=True):
        series = {site: cycle_peaks(samples, resource) for site, samples in data["sites"].items()}
        lines(axes, f"{title},{unit}" if unit else title, "minutes", series)
    return canvas
