"""Drains a backlog to a real broker, and sends the same messages with `kcat -P`.

Both begin with no connection, and end when all in-sync replicas have the last message.
"""

import contextlib
import os
import subprocess
import time
from pathlib import Path

from harness.kafka import Broker
from harness.streams import steer, stream, wait_shipped
from rig.bench import PATIENCE_SECONDS, Bench, Round, Stage, median, seconds_of, wait_for
from rig.figures import Figure, number
from rig.load import send
from rig.plots import Canvas, bars, panels
from rig.servers import node

RECORDS = 1_000_000
PARTITIONS = 3
BOUND = 0.5

# The node's settings of librdkafka that bear on speed, from shipper/kafka/rdkafka/agent.c.
SETTINGS = {
    "enable.idempotence": "true",
    "acks": "all",
    "partitioner": "murmur2_random",
    "linger.ms": "5",
    "queue.buffering.max.messages": "1000000",
    "socket.nagle.disable": "true",
}


def time_node(stage: Stage, broker: Broker, topic: str, records: int) -> float:
    site = node(stage, "east")
    broker.feed(site, topic)
    wait_shipped(site.start(), to="events")
    steer(site, "events", "pause")

    send(site, records - 1)
    client = site.client(single_connection_client=True, socket_timeout=PATIENCE_SECONDS)
    client.set("last", "v")

    began = time.monotonic()
    steer(site, "events", "resume")
    if client.execute_command("WAITSHIP", PATIENCE_SECONDS * 1000) != 1:
        raise TimeoutError("the backlog did not reach the broker")
    seconds = time.monotonic() - began

    wait_for(lambda: stream(site, "events")["ship_lag_seconds"] == 0, "the end of the lag")
    site.stop()
    site.wipe()
    return seconds


def time_kcat(folder: Path, broker: Broker, source: str, topic: str) -> tuple[float, int]:
    """Also gives the number of messages."""
    kcat = ["kcat", "-b", broker.address, "-K", "\t"]
    messages = folder / "messages"
    with messages.open("wb") as output:
        subprocess.run([*kcat, "-C", "-t", source, "-e", "-q"], stdout=output, check=True)
    with messages.open("rb") as lines:
        count = sum(1 for _ in lines)

    settings = [word for name, value in SETTINGS.items() for word in ("-X", f"{name}={value}")]
    header = ["-H", "tombship.version=" + "0" * 32]
    command = [*kcat, "-P", "-t", topic, *settings, *header, "-l", messages]
    return seconds_of(lambda: subprocess.run(command, check=True)), count


def one_round(stage: Stage, broker: Broker, serial: int, records: int) -> Round:
    topics = [f"{sender}-{serial}" for sender in ("node", "kcat")]
    for topic in topics:
        broker.create_topic(topic, PARTITIONS, cleanup_policy="compact")

    node_seconds = time_node(stage, broker, topics[0], records)
    kcat_seconds, count = time_kcat(stage.folder, broker, *topics)
    if count < records:
        raise RuntimeError(f"the topic has {count} messages for {records} records")
    for topic in topics:
        broker.delete_topic(topic)
    return {"tombship": records / node_seconds, "kcat -P": count / kcat_seconds}


def measure(bench: Bench) -> list[Round]:
    """The first round only warms the broker up."""
    os.environ.setdefault("KAFKA_JAVA_OPTIONS", "-Xmx1g")
    records = bench.scaled(RECORDS)
    with bench.stage() as stage, contextlib.closing(Broker(stage.folder / "kafka")) as broker:
        broker.start()
        rounds = [one_round(stage, broker, serial, records) for serial in range(bench.rounds + 1)]
    return rounds[1:]


def figures(rounds: list[Round]) -> list[Figure]:
    ours, theirs = (number(median(rounds, sender)) for sender in rounds[0])
    shares = [each["tombship"] / each["kcat -P"] for each in rounds]
    detail = f"{ours} and {theirs} messages a second"
    return [Figure.of_rounds("Draining a backlog / kcat -P", shares, detail, at_least=BOUND)]


def draw(rounds: list[Round]) -> Canvas:
    canvas, (axes,) = panels("Draining a backlog to Kafka", 1)
    rates = {sender: median(rounds, sender) for sender in rounds[0]}
    bars(axes, "Messages a second", rates, BOUND * rates["kcat -P"])
    return canvas
