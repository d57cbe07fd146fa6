"""What a Kafka broker that has stopped answering costs the clients and the other destination."""

import contextlib
import signal

from harness.kafka import Broker
from harness.streams import wait_shipped
from rig.bench import Bench, Round, Stage, median, ratios
from rig.figures import Figure, number
from rig.load import send
from rig.pairs import Sites
from rig.plots import Canvas, bars, panels
from rig.servers import memory_bytes, metrics

WRITES = 500_000
GROWTH = 4
RATE_BOUND = 0.8
MEMORY_BOUND = 1.5  # memory in step with the backlog would give `GROWTH`


def write_on(pair: Sites, count: int) -> Round:
    def spare_megabytes() -> float:
        return (memory_bytes(pair.near) - metrics(pair.near)["index_bytes"]) / 1e6

    send(pair.near, count)
    pair.wait_copied()
    early = spare_megabytes()
    rest = (GROWTH - 1) * count
    rate = pair.copied_per_second(rest, lambda: send(pair.near, rest, first_key=count))
    return {"rate": rate, "early": early, "late": spare_megabytes()}


def measure(bench: Bench) -> dict:
    count = bench.scaled(WRITES)

    def one_round(stage: Stage, broker: Broker | None) -> Round:
        pair = Sites(stage)
        if broker is None:
            return write_on(pair.start(), count)

        broker.feed(pair.near, stage.folder.name)
        wait_shipped(pair.start().near, to="events")
        broker.process.send_signal(signal.SIGSTOP)
        stage.cleanup.callback(broker.process.send_signal, signal.SIGCONT)
        return write_on(pair, count)

    with bench.stage() as stage, contextlib.closing(Broker(stage.folder / "kafka")) as broker:
        return bench.alternate(one_round, {"no Kafka": None, "frozen": broker.start()})


def figures(data: dict) -> list[Figure]:
    frozen, plain = data["frozen"], data["no Kafka"]
    return [
        Figure.of_rounds(
            "Writes with a frozen broker / with no Kafka",
            ratios(frozen, plain, "rate"),
            f"{number(median(frozen, 'rate'))} and {number(median(plain, 'rate'))} a second",
            at_least=RATE_BOUND,
        ),
        Figure.of_rounds(
            "Memory beyond the index, late / early",
            [each["late"] / each["early"] for each in frozen],
            f"{number(median(frozen, 'late'))} and {number(median(frozen, 'early'))} MB",
            at_most=MEMORY_BOUND,
        ),
    ]


def draw(data: dict) -> Canvas:
    canvas, (axes,) = panels("A broker that has stopped answering", 1)
    rates = {arm: median(rounds, "rate") for arm, rounds in data.items()}
    bars(axes, "Writes a second, counted at the far site", rates, RATE_BOUND * rates["no Kafka"])
    return canvas
