"""Two sites beside a Redis primary and its replica, which sync every write too."""

import json
import random
from typing import NamedTuple

from rig.bench import Bench, Round, Stage, median, ratios, seconds_of
from rig.figures import Figure, number
from rig.load import redis_benchmark
from rig.pairs import PLAIN_RELAY, SYSTEMS, LinkOptions, Pair
from rig.plots import Canvas, bars, panels
from rig.servers import memory_bytes, record_count, restart_seconds

PIPELINED_WRITES = 1_000_000
SINGLE_WRITES = 100_000
READS = 1_500_000
READ_KEYS = 200_000
LAG_SAMPLES = 1000
DOCUMENTS = 50_000
LARGE_RECORDS = 1_000_000
LARGE_VALUE_SIZE = 1000


class Row(NamedTuple):
    unit: str
    at_least: float | None = None
    at_most: float | None = None


ROWS = {
    "Pipelined writes": Row("a second", at_least=2),
    "Single writes": Row("a second", at_least=1),
    "Reads": Row("a second", at_least=1),
    "Lag": Row("ms", at_most=2),
    "Wire": Row("bytes a record", at_most=0.25),
    "Memory": Row("bytes a record", at_most=0.15),
    "Restart": Row("s", at_most=0.15),
}


def pipelined_writes(bench: Bench, pair: Pair) -> Round:
    count = bench.scaled(PIPELINED_WRITES)
    rate = pair.copied_per_second(
        count, lambda: redis_benchmark(pair.near, "set", count, keys=count)
    )
    return {"Pipelined writes": rate}


def lag_and_single_writes(bench: Bench, pair: Pair) -> Round:
    lag_ms = pair.lag_ms(bench.scaled(LAG_SAMPLES))
    count = bench.scaled(SINGLE_WRITES)
    rate = pair.copied_per_second(
        count, lambda: redis_benchmark(pair.near, "set", count, keys=10 * count, depth=1)
    )
    return {"Lag": lag_ms, "Single writes": rate}


def reads(bench: Bench, pair: Pair) -> Round:
    """Three writes for each key, at random, leave 95% of them with a record."""
    count, keys = bench.scaled(READS), bench.scaled(READ_KEYS)
    redis_benchmark(pair.near, "set", 3 * keys, keys=keys)
    pair.wait_copied()
    seconds = seconds_of(lambda: redis_benchmark(pair.near, "get", count, keys=keys))
    return {"Reads": count / seconds}


def order_document(serial: int, source: random.Random) -> str:
    return json.dumps(
        {
            "order": serial,
            "buyer": f"c{source.randrange(1_000_000)}",
            "state": source.choice(("open", "paid", "sent")),
            "currency": source.choice(("EUR", "USD", "GBP", "CHF")),
            "gift": False,
            "placed_at": 1_790_000_000 + source.randrange(1_000_000),
            "items": [source.randrange(10_000) for _ in range(4)],
        }
    )


def wire(bench: Bench, pair: Pair) -> Round:
    count, source = bench.scaled(DOCUMENTS), random.Random(0)
    pipeline = pair.near.redis.pipeline(transaction=False)
    for serial in range(count):
        pipeline.set(f"order:{serial}", order_document(serial, source))

    before = pair.bytes_to_far()
    pipeline.execute()
    pair.wait_copied()
    return {"Wire": (pair.bytes_to_far() - before) / count}


def memory_and_restart(bench: Bench, pair: Pair) -> Round:
    """With the far server down, so that all of it is still to be shipped."""
    count = bench.scaled(LARGE_RECORDS)
    pair.far.kill()
    redis_benchmark(pair.near, "set", count, keys=1000 * count, size=LARGE_VALUE_SIZE)
    memory = memory_bytes(pair.near) / record_count(pair.near)
    return {"Memory": memory, "Restart": restart_seconds(pair.near)}


def measure(bench: Bench) -> list[dict]:
    def compare(trial, link: LinkOptions = None, once: bool = False) -> dict:
        def one_round(stage: Stage, system: type) -> Round:
            return trial(bench, system(stage, link).start())

        return bench.alternate(one_round, SYSTEMS, once)

    return [
        compare(pipelined_writes),
        compare(lag_and_single_writes),
        compare(reads),
        compare(wire, link=PLAIN_RELAY, once=True),
        compare(memory_and_restart, once=True),
    ]


def rounds_of(data: list[dict], name: str) -> dict[str, list[Round]]:
    return next(trial for trial in data if name in trial["Redis"][0])


def figure(data: list[dict], name: str) -> Figure:
    row, rounds = ROWS[name], rounds_of(data, name)
    ours, theirs = rounds["tombship"], rounds["Redis"]
    return Figure.of_rounds(
        f"{name}, tombship / Redis",
        ratios(ours, theirs, name),
        f"{number(median(ours, name))} and {number(median(theirs, name))} {row.unit}",
        at_least=row.at_least,
        at_most=row.at_most,
    )


def figures(data: list[dict]) -> list[Figure]:
    return [figure(data, name) for name in ROWS]


def draw(data: list[dict]) -> Canvas:
    canvas, grid = panels("Beside Redis: more is better above, and less below", 4, 2)
    grid.pop(3).remove()
    for axes, (name, row) in zip(grid, ROWS.items(), strict=True):
        values = {system: median(each, name) for system, each in rounds_of(data, name).items()}
        bound = (row.at_least or row.at_most) * values["Redis"]
        bars(axes, f"{name}, {row.unit}", values, bound)
    return canvas
