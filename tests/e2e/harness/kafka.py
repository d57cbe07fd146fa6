"""A real Kafka broker, and what a consumer sees on it."""

import contextlib
import json
import socket
import subprocess
import uuid
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import confluent_kafka
import pytest
from confluent_kafka.admin import (
    AdminClient,
    AlterConfigOpType,
    ConfigEntry,
    ConfigResource,
    NewTopic,
)

from .link import LOOPBACK
from .project import ROOT
from .site import Site
from .snare import Snare
from .waiting import PATIENCE_SECONDS, eventually

SERVICE = ROOT / "tests" / "services" / "kafka"
READY_LINE = "Kafka Server started"
START_SECONDS = 300  # the first start installs it
LISTENER_PROTOCOLS = [f"{name}:PLAINTEXT" for name in ("PLAINTEXT", "CONTROLLER", "SNARED")]
QUIET = {"log_level": 0}


@dataclass
class Message:
    key: bytes
    value: bytes | None
    partition: int
    version: str | None
    cause: str | None

    @property
    def json(self) -> Any:
        return json.loads(self.value)

    @property
    def is_write(self) -> bool:
        return self.value is not None and self.cause is None


def _message(raw: confluent_kafka.Message) -> Message:
    headers = {name: value.decode() for name, value in raw.headers() or []}
    version, cause = headers.get("tombship.version"), headers.get("tombship.cause")
    return Message(raw.key(), raw.value(), raw.partition(), version, cause)


class Kafka:
    """What a client can do, with a real broker or a mock."""

    address: str
    admin: AdminClient | None = None

    def topics(self) -> set[str]:
        return set(self.admin.list_topics(timeout=PATIENCE_SECONDS).topics)

    def create_topic(self, name: str, partitions: int = 3, **config: Any) -> None:
        """Keywords are the topic's settings, with `_` for `.`."""
        config = {key.replace("_", "."): str(value) for key, value in config.items()}
        self.admin.create_topics([NewTopic(name, partitions, 1, config=config)])[name].result()
        eventually(lambda: name in self.topics())

    def delete_topic(self, name: str) -> None:
        self.admin.delete_topics([name])[name].result()
        eventually(lambda: name not in self.topics())

    def topic_setting(self, topic: str, name: str) -> str:
        resource = ConfigResource("topic", topic)
        return self.admin.describe_configs([resource])[resource].result()[name].value

    def change_topic(self, topic: str, name: str, value: Any) -> None:
        entry = ConfigEntry(name, str(value), incremental_operation=AlterConfigOpType.SET)
        resource = ConfigResource("topic", topic, incremental_configs=[entry])
        self.admin.incremental_alter_configs([resource])[resource].result()
        eventually(lambda: self.topic_setting(topic, name), str(value))

    def produce(self, topic: str, messages: dict[bytes, bytes | None], **options: Any) -> None:
        producer = confluent_kafka.Producer(
            {"bootstrap.servers": self.address, "partitioner": "murmur2", **QUIET}
        )
        errors = []
        options["callback"] = lambda error, _: errors.append(error)
        for key, value in messages.items():
            producer.produce(topic, value, key, **options)
        producer.flush(PATIENCE_SECONDS)
        assert errors == [None] * len(messages)

    def messages(self, topic: str, *, committed: bool = True) -> list[Message]:
        """All that the topic holds now, in order within each partition."""
        found = self.admin.list_topics(timeout=PATIENCE_SECONDS).topics.get(topic)
        unfinished = set(found.partitions if found else ())
        consumer = confluent_kafka.Consumer(
            {
                "bootstrap.servers": self.address,
                "group.id": "unused",
                "enable.auto.commit": False,
                "enable.partition.eof": True,
                "fetch.wait.max.ms": 10,
                "isolation.level": "read_committed" if committed else "read_uncommitted",
                **QUIET,
            }
        )

        messages = []

        def read_on() -> bool:
            while unfinished and (raw := consumer.poll(0.1)) is not None:
                if not raw.error():
                    messages.append(_message(raw))
                elif raw.error().code() == confluent_kafka.KafkaError._PARTITION_EOF:
                    unfinished.discard(raw.partition())
            return not unfinished

        with contextlib.closing(consumer):
            start = confluent_kafka.OFFSET_BEGINNING
            consumer.assign([confluent_kafka.TopicPartition(topic, n, start) for n in unfinished])
            eventually(read_on)
        return messages

    def fold(self, topic: str, **options: bool) -> dict[bytes, Message]:
        """The last message of each key, where that is a write."""
        last = {message.key: message for message in self.messages(topic, **options)}
        return {key: message for key, message in last.items() if message.is_write}

    def feed(self, site: Site, topic: str, **options: Any) -> dict[str, Any]:
        """As `Site.add_feed`, to this broker, with a topic that the site creates."""
        return site.add_feed(self.address, topic, create_topic=True, **options)


class Broker(Kafka):
    """Changes to `properties` take effect at the next start. `snare` is a second way in."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.process: subprocess.Popen | None = None
        self.properties = {"log.cleaner.backoff.ms": 100, "log.segment.delete.delay.ms": 0}
        self._keepers = contextlib.ExitStack()
        self.port = next(port for port in iter(self.keep_port, None) if self.keep_port(port + 1))
        self.address = f"{LOOPBACK}:{self.port}"

        snared_port = self.keep_port()
        self.snare = self._keepers.enter_context(contextlib.closing(Snare(snared_port)))
        direct = f"PLAINTEXT://{self.address},CONTROLLER://{LOOPBACK}:{self.port + 1}"
        self.properties |= {
            "listeners": f"{direct},SNARED://{LOOPBACK}:{snared_port}",
            "advertised.listeners": f"{direct},SNARED://{self.snare.address}",
            "listener.security.protocol.map": ",".join(LISTENER_PROTOCOLS),
        }

    def keep_port(self, port: int = 0) -> int:
        """Keeps a port from other tests, as `Lab.port` does. Gives 0 if it is taken."""
        keeper = self._keepers.enter_context(socket.socket())
        try:
            keeper.bind((LOOPBACK, port))
        except (OSError, OverflowError):
            return 0
        keeper.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        return keeper.getsockname()[1]

    def start(self) -> "Broker":
        self.folder.mkdir(parents=True, exist_ok=True)
        log = self.folder / "broker.log"
        properties = [f"{name}={value}" for name, value in self.properties.items()]
        with log.open("wb") as output:
            command = [SERVICE, str(self.port), self.folder, *properties]
            self.process = subprocess.Popen(
                command, stdin=subprocess.DEVNULL, stdout=output, stderr=output
            )

        def is_ready() -> bool:
            assert self.process.poll() is None, log.read_text()
            return READY_LINE in log.read_text()

        eventually(is_ready, timeout=START_SECONDS)
        self.admin = AdminClient({"bootstrap.servers": self.address, **QUIET})
        return self

    def kill(self) -> None:
        self.admin = None
        self.process.kill()
        self.process.wait()
        self.process = None

    def close(self) -> None:
        if self.process is not None:
            self.kill()
        self._keepers.close()


@pytest.fixture(scope="session")
def _shared_broker(tmp_path_factory: pytest.TempPathFactory) -> Iterator[Broker]:
    with contextlib.closing(Broker(tmp_path_factory.mktemp("kafka"))) as shared:
        yield shared


@pytest.fixture
def broker(_shared_broker: Broker) -> Broker:
    """A running broker that tests share. One that kills it need not start it again."""
    return _shared_broker if _shared_broker.process else _shared_broker.start()


@pytest.fixture
def topic() -> str:
    """A name that no other test uses."""
    return f"t{uuid.uuid4().hex[:12]}"
