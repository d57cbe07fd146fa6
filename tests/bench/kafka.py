#!/usr/bin/python3
"""Drains a backlog to a real broker, sends the same messages with `kcat -P`, and prints the ratio.

Both begin with no connection, and end when all in-sync replicas have the last message.
"""

import argparse
import contextlib
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
VENV = ROOT / "build-venv" / "tests"
PARTITIONS = 3
PATIENCE_SECONDS = 600

# What the node asks of librdkafka, where that is not the default.
SETTINGS = {
    "enable.idempotence": "true",
    "acks": "all",
    "partitioner": "murmur2_random",
    "linger.ms": "5",
    "queue.buffering.max.messages": "1000000",
    "socket.nagle.disable": "true",
}

if sys.prefix == sys.base_prefix:
    subprocess.run([ROOT / "deploy" / "install-deps", "kcat", "python3-venv"], check=True)
    subprocess.run([ROOT / "tests/make-venv", VENV, ROOT / "tests/requirements.txt"], check=True)
    os.execv(VENV / "bin" / "python", [VENV / "bin" / "python", *sys.argv])

sys.path.insert(0, str(ROOT / "tests" / "e2e"))
from harness import Lab, eventually  # noqa: E402
from harness.kafka import Broker  # noqa: E402
from harness.streams import steer, stream, wait_shipped  # noqa: E402


def time_node(lab: Lab, broker: Broker, topic: str, options: argparse.Namespace) -> float:
    site = lab.site("east", segment_size="8MiB")
    broker.feed(site, topic)
    wait_shipped(site.start(), to="events")
    steer(site, "events", "pause")

    value = "v" * options.value_size
    site.batch(("SET", f"user:{number}", value) for number in range(options.records))
    client = site.client(single_connection_client=True, socket_timeout=PATIENCE_SECONDS)
    client.set("user:0", value)

    began = time.monotonic()
    steer(site, "events", "resume")
    assert client.execute_command("WAITSHIP", PATIENCE_SECONDS * 1000) == 1
    seconds = time.monotonic() - began

    eventually(lambda: stream(site, "events")["ship_lag_seconds"], 0)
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
    began = time.monotonic()
    subprocess.run([*kcat, "-P", "-t", topic, *settings, *header, "-l", messages], check=True)
    return time.monotonic() - began, count


def run_round(lab: Lab, broker: Broker, number: int, options: argparse.Namespace) -> float:
    topics = [f"{sender}-{number}" for sender in ("node", "kcat")]
    for topic in topics:
        broker.create_topic(topic, PARTITIONS, cleanup_policy="compact")

    node_seconds = time_node(lab, broker, topics[0], options)
    kcat_seconds, count = time_kcat(lab.folder, broker, *topics)
    assert count >= options.records
    for topic in topics:
        broker.delete_topic(topic)

    ratio = kcat_seconds / node_seconds
    print(
        f"{f'round {number}' if number else 'warm-up'}: tombship {count / node_seconds:,.0f}/s, "
        f"kcat {count / kcat_seconds:,.0f}/s, ratio {ratio:.2f}",
        flush=True,
    )
    return ratio


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--binary", type=Path, default=ROOT / "build" / "tombship")
    parser.add_argument("--records", type=int, default=1_000_000)
    parser.add_argument("--value-size", type=int, default=100)
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()
    if not options.binary.is_file():
        parser.error(f"{options.binary} does not exist: build it first")
    if min(options.records, options.rounds) < 1:
        parser.error("--records and --rounds must be at least 1")

    os.environ.setdefault("KAFKA_JAVA_OPTIONS", "-Xmx1g")
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.closing(Broker(Path(folder) / "kafka")) as broker,
        contextlib.closing(Lab(options.binary.resolve(), Path(folder))) as lab,
    ):
        broker.start()
        ratios = [run_round(lab, broker, number, options) for number in range(options.rounds + 1)]
    print(f"tombship reaches {statistics.median(ratios[1:]):.2f} of the rate of kcat -P (median)")


main()
