"""The memory that filling a new site takes, at two sizes: on a slow link, loaded and cut once."""

import time

from harness import Site
from rig.bench import Bench, Stage, wait_for
from rig.figures import Figure, number
from rig.load import Load, send
from rig.pairs import Sites
from rig.plots import Canvas, lines, panels
from rig.servers import memory_bytes, metrics, start

SMALL_RECORDS = 250_000
GROWTH = 4
VALUE_SIZE = 1000
LINK = {"bytes_per_second": 50_000_000}
WRITES_PER_SECOND = 2000
SAMPLE_SECONDS = 0.025
BOUND = 1.5  # memory in step with the data would give `GROWTH`
ROLES = ("sender", "receiver")


def write_alone(site: Site, count: int) -> None:
    """With no destination, so that the one that follows is new."""
    destinations = site.config.pop("destinations")
    start(site)
    send(site, count, value_size=VALUE_SIZE)
    site.stop()
    site.config["destinations"] = destinations


def fill(stage: Stage, count: int) -> list[dict]:
    pair = Sites(stage, LINK)
    write_alone(pair.near, count)
    start(pair.near)
    pair.far.launch()
    wait_for(lambda: pair.far.answers("/healthz"), "the new site")
    began, samples = time.monotonic(), []

    def sample() -> float:
        """Gives the records that have arrived."""
        row = {"seconds": time.monotonic() - began}
        for role, site in zip(ROLES, (pair.near, pair.far), strict=True):
            scrape = metrics(site)
            row[role] = (memory_bytes(site) - scrape.get("index_bytes", 0)) / 1e6
        samples.append(row)
        return scrape.get("records", 0)

    with Load(pair.near, rate=WRITES_PER_SECOND, random_keys=count, value_size=VALUE_SIZE):
        wait_for(lambda: sample() >= count / 2, "half of the fill", SAMPLE_SECONDS)
        pair.cut()
        pair.heal()
        wait_for(
            lambda: sample() >= count and pair.far.answers("/readyz"), "the rest", SAMPLE_SECONDS
        )
    pair.wait_copied()
    return samples


def measure(bench: Bench) -> dict:
    small = bench.scaled(SMALL_RECORDS)
    counts = {f"{count:,} records": count for count in (small, GROWTH * small)}
    return {size: rounds[0] for size, rounds in bench.alternate(fill, counts, once=True).items()}


def figure(data: dict, role: str) -> Figure:
    small, large = (max(sample[role] for sample in samples) for samples in data.values())
    name = f"The {role}'s peak beyond its index, large / small"
    return Figure(name, large / small, f"{number(large)} and {number(small)} MB", at_most=BOUND)


def figures(data: dict) -> list[Figure]:
    return [figure(data, role) for role in ROLES]


def draw(data: dict) -> Canvas:
    canvas, grid = panels("Filling a new site", len(ROLES))
    for axes, role in zip(grid, ROLES, strict=True):
        series = {
            size: [(sample["seconds"], sample[role]) for sample in samples]
            for size, samples in reversed(data.items())
        }
        lines(axes, f"The {role}'s memory beyond its index, MB", "seconds", series)
    return canvas
