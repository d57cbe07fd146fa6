"""How fast a backlog drains, against how fast it was written."""

from rig.bench import Bench, Round, Stage, median, seconds_of, wait_for
from rig.figures import Figure, number
from rig.load import send
from rig.pairs import PLAIN_RELAY, Pair, RedisPair, Sites
from rig.plots import Canvas, bars, panels

WRITES = 1_000_000
REDIS_BACKLOG_BYTES = 200  # for each write, so that the replica needs no full copy
PHASES = {"linked": "link up", "written": "link cut", "drained": "draining"}


def outage(pair: Pair, count: int) -> Round:
    pair.start().cut()
    written = count / seconds_of(lambda: send(pair.near, count))

    pair.heal()
    pause = seconds_of(lambda: wait_for(pair.bytes_to_far, "a new connection"))
    return {"written": written, "pause": pause, "drained": count / seconds_of(pair.wait_copied)}


def measure(bench: Bench) -> dict:
    count = bench.scaled(WRITES)

    def of_sites(stage: Stage) -> Round:
        pair = Sites(stage, PLAIN_RELAY)
        rates = outage(pair, count)
        linked = pair.copied_per_second(count, lambda: send(pair.near, count, first_key=count))
        return {**rates, "linked": linked}

    rounds = bench.repeat(of_sites)
    with bench.stage() as stage:
        pair = RedisPair(stage, PLAIN_RELAY)
        pair.near.settings["repl-backlog-size"] = REDIS_BACKLOG_BYTES * count
        return {"tombship": rounds, "Redis": [outage(pair, count)]}


def against(name: str, rounds: list[Round], phase: str, **bound: float) -> Figure:
    return Figure.of_rounds(
        f"{name}: draining / writing with the {PHASES[phase]}",
        [each["drained"] / each[phase] for each in rounds],
        f"{number(median(rounds, 'drained'))} and {number(median(rounds, phase))} a second",
        **bound,
    )


def figures(data: dict) -> list[Figure]:
    ours = data["tombship"]
    return [
        against("tombship", ours, "written", at_least=2),
        against("tombship", ours, "linked"),
        Figure.of_rounds("tombship: time to connect again, s", [each["pause"] for each in ours]),
        against("Redis", data["Redis"], "written"),
    ]


def draw(data: dict) -> Canvas:
    canvas, (axes,) = panels("Catching up after an outage", 1)
    rates = {
        f"{name}\n{label}": median(rounds, phase)
        for name, rounds in data.items()
        for phase, label in PHASES.items()
        if phase in rounds[0]
    }
    bars(axes, "Records a second", rates)
    return canvas
