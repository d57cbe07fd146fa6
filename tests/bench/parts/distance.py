"""Throughput and lag over a round trip of 100 ms, against none."""

from rig.bench import Bench, Round, Stage, median, ratios
from rig.figures import Figure, number
from rig.load import send
from rig.pairs import SYSTEMS
from rig.plots import Canvas, bars, panels

ONE_WAY_MS = 50
WRITES = 1_000_000
LAG_SAMPLES = 21
LAG_BOUND_MS = 10


def measure(bench: Bench) -> dict:
    count = bench.scaled(WRITES)

    def one_round(stage: Stage, arm: tuple[type, int]) -> Round:
        system, delay_ms = arm
        pair = system(stage, {"delay_us": 1000 * delay_ms}).start()
        lag_ms = pair.lag_ms(LAG_SAMPLES)
        rate = pair.copied_per_second(count, lambda: send(pair.near, count))
        return {"rate": rate, "lag_ms": lag_ms}

    return {
        name: bench.alternate(
            one_round, {"close": (system, 0), "far": (system, ONE_WAY_MS)}, once=name == "Redis"
        )
        for name, system in SYSTEMS.items()
    }


def figures_of(name: str, arms: dict, rate_bound: dict, lag_bound: dict) -> list[Figure]:
    far, close = (number(median(arms[arm], "rate")) for arm in ("far", "close"))
    return [
        Figure.of_rounds(
            f"{name}: writes at 100 ms / on loopback",
            ratios(arms["far"], arms["close"], "rate"),
            f"{far} and {close} a second",
            **rate_bound,
        ),
        Figure.of_rounds(
            f"{name}: lag beyond the one-way delay, ms",
            [each["lag_ms"] - ONE_WAY_MS for each in arms["far"]],
            f"a lag of {number(median(arms['far'], 'lag_ms'))} ms",
            **lag_bound,
        ),
    ]


def figures(data: dict) -> list[Figure]:
    ours = figures_of("tombship", data["tombship"], {"at_least": 0.8}, {"at_most": LAG_BOUND_MS})
    return ours + figures_of("Redis", data["Redis"], {}, {})


def draw(data: dict) -> Canvas:
    canvas, (left, right) = panels("A round trip of 100 ms", 2)
    rates = {
        f"{name}\n{label}": median(arms[arm], "rate")
        for name, arms in data.items()
        for arm, label in (("close", "loopback"), ("far", "100 ms"))
    }
    bars(left, "Writes a second, counted at the far site", rates)
    lags = {name: median(arms["far"], "lag_ms") - ONE_WAY_MS for name, arms in data.items()}
    bars(right, f"Median lag beyond the {ONE_WAY_MS} ms of the way, ms", lags, LAG_BOUND_MS)
    return canvas
