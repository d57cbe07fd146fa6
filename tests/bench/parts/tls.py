"""The cost of TLS on every connection: those of clients, and those between the two servers."""

from rig.bench import Bench, Round, Stage, median, ratios, seconds_of
from rig.figures import Figure, number
from rig.load import redis_benchmark
from rig.pairs import SYSTEMS, Pair
from rig.plots import Canvas, bars, panels

# The count and the depth of each load.
LOADS = {"pipelined": (500_000, 32), "single": (40_000, 1)}
SCALE_MIN = 0.2  # below it, the writes would take less time than the handshakes
ARMS = {"plain": False, "TLS": True}


def rate(pair: Pair, count: int, depth: int) -> float:
    """Without the time to connect, which a run of one write shows."""

    def seconds(writes: int) -> float:
        sending = seconds_of(
            lambda: redis_benchmark(pair.near, "set", writes, keys=1000 * count, depth=depth)
        )
        return sending + seconds_of(pair.wait_copied)

    connecting = min(seconds(1), seconds(1))
    return count / (seconds(count) - connecting)


def measure(bench: Bench) -> dict:
    scale = max(bench.scale, SCALE_MIN)

    def of_system(name: str) -> dict:
        def one_round(stage: Stage, tls: bool) -> Round:
            pair = SYSTEMS[name](stage, tls=tls).start()
            return {
                load: rate(pair, round(scale * count), depth)
                for load, (count, depth) in LOADS.items()
            }

        return bench.alternate(one_round, ARMS, once=name == "Redis")

    return {name: of_system(name) for name in SYSTEMS}


def figures(data: dict) -> list[Figure]:
    return [
        Figure.of_rounds(
            f"{name}: {load} writes, TLS / plain",
            ratios(arms["TLS"], arms["plain"], load),
            f"{number(median(arms['TLS'], load))} and {number(median(arms['plain'], load))} "
            "a second",
        )
        for name, arms in data.items()
        for load in LOADS
    ]


def draw(data: dict) -> Canvas:
    canvas, grid = panels("The cost of TLS", len(LOADS))
    for axes, load in zip(grid, LOADS, strict=True):
        rates = {
            f"{name}\n{arm}": median(rounds, load)
            for name, arms in data.items()
            for arm, rounds in arms.items()
        }
        bars(axes, f"{load.capitalize()} writes a second", rates)
    return canvas
