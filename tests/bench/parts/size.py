"""Two sites grow to ten times their size, in ten equal steps."""

import statistics

from harness import Site
from rig.bench import Bench, Round, Stage, median, seconds_of, wait_for
from rig.figures import Figure, number
from rig.load import send
from rig.pairs import Sites
from rig.plots import Canvas, bars, lines, panels
from rig.servers import memory_bytes, metrics, restart_seconds

STEP_RECORDS = 1_000_000
RECORDS_PER_TOMBSTONE = 20
STEPS = 10
LAST_STEPS = 3  # whose median rate stands for the large size
INDEX_BOUND_BYTES = 64
RATE_BOUND = 0.7


def grow(pair: Sites, count: int, step: int) -> Round:
    """Adds `count` records, and some tombstones."""
    near, deleted = pair.near, count // RECORDS_PER_TOMBSTONE
    first_key = step * (count + deleted)
    rate = pair.copied_per_second(count, lambda: send(near, count, first_key=first_key))
    for deletes in (False, True):
        send(near, deleted, first_key=first_key + count, deletes=deletes)
    pair.wait_copied()

    now = metrics(near)
    entries = now["records"] + now["tombstones"]
    return {"records": now["records"], "rate": rate, "index": now["index_bytes"] / entries}


def restart_and_raid(pair: Sites) -> Round:
    near: Site = pair.near
    pair.wait_idle()
    restart = restart_seconds(near)
    wait_for(lambda: metrics(near)["raids_total"], "the raid that follows a start", 0.05)
    pair.wait_idle()

    now = metrics(near)
    entries = now["records"] + now["tombstones"]
    raid = seconds_of(near.raid)
    return {"restart": restart, "raid": raid, "entries": entries, "memory": memory_bytes(near)}


def measure(bench: Bench) -> dict:
    count = bench.scaled(STEP_RECORDS)

    def small_round(stage: Stage) -> Round:
        pair = Sites(stage).start()
        return grow(pair, count, 0) | restart_and_raid(pair)

    small = bench.repeat(small_round)
    with bench.stage() as stage:
        pair = Sites(stage).start()
        steps = [grow(pair, count, step) for step in range(STEPS)]
        large = [restart_and_raid(pair) for _ in range(bench.rounds)]
    return {"small": small, "steps": steps, "large": large}


def time_figure(data: dict, job: str) -> Figure:
    large, small = (median(data[size], job) for size in ("large", "small"))
    detail = f"{number(large)} and {number(small)} s"
    return Figure(f"Time of a {job}, large / small", large / small, detail, at_most=STEPS)


def figures(data: dict) -> list[Figure]:
    def growth(name: str) -> float:
        return median(data["large"], name) - median(data["small"], name)

    index = [step["index"] for step in data["steps"]]
    large_rate = median(data["steps"][-LAST_STEPS:], "rate")
    small_rate = median(data["small"], "rate")
    return [
        Figure(
            "Index, bytes a record or tombstone",
            max(index),
            f"the worst step; the median is {number(statistics.median(index))}",
            at_most=INDEX_BOUND_BYTES,
        ),
        Figure("Growth of the process, bytes for each", growth("memory") / growth("entries")),
        Figure(
            "Writes, large / small",
            large_rate / small_rate,
            f"{number(large_rate)} and {number(small_rate)} a second",
            at_least=RATE_BOUND,
        ),
        time_figure(data, "restart"),
        time_figure(data, "raid"),
    ]


def draw(data: dict) -> Canvas:
    canvas, (index, rate, restart, raid) = panels("Ten times the size", 2, 2)

    def by_size(name: str) -> dict:
        return {"": [(step["records"] / 1e6, step[name]) for step in data["steps"]]}

    x_label = "millions of records"
    lines(index, "Index, bytes a record or tombstone", x_label, by_size("index"), INDEX_BOUND_BYTES)
    rate_bound = RATE_BOUND * median(data["small"], "rate")
    lines(rate, "Writes a second", x_label, by_size("rate"), rate_bound)

    small, large = (number(data["steps"][step]["records"]) for step in (0, -1))
    for axes, job in ((restart, "restart"), (raid, "raid")):
        times = {small: median(data["small"], job), large: median(data["large"], job)}
        bars(axes, f"A {job}, s", times, STEPS * times[small])
    return canvas
