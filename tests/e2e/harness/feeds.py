"""Holding a topic in the `json` format against the store that feeds it."""

import base64
from typing import Any

import pytest

from .kafka import Kafka
from .lab import Lab
from .site import Site
from .streams import wait_shipped

NO_DIFFERENCES = {"only_here": 0, "only_there": 0, "different": 0}


@pytest.fixture
def east(lab: Lab, broker: Kafka, topic: str) -> Site:
    """A site that is not started, with the destination `events`."""
    site = lab.site("east")
    broker.feed(site, topic, partitions=3)
    return site


def to_bytes(spelled: Any) -> bytes:
    return spelled.encode() if isinstance(spelled, str) else base64.b64decode(spelled["$base64"])


def strings_in(broker: Kafka, topic: str, **options: bool) -> dict[bytes, bytes]:
    folded = broker.fold(topic, **options)
    return {key: to_bytes(last.json["bins"]["value"]) for key, last in folded.items()}


def strings_of(site: Site) -> dict[bytes, bytes]:
    return site.read(site.redis.scan_iter(count=1000))


def differences(site: Site) -> dict[str, int]:
    report = site.api("POST", "/v1/destinations/events/verify")
    return {kind: report[kind] for kind in NO_DIFFERENCES}


def causes(broker: Kafka, topic: str) -> dict[bytes, str]:
    """Of each key whose last message is a delete or its null."""
    last = {message.key: message for message in broker.messages(topic)}
    return {key: message.cause for key, message in last.items() if not message.is_write}


def assert_topic_is_store(broker: Kafka, topic: str, site: Site) -> None:
    """Waits for last-ship-time alone: by then the topic must be right."""
    __tracebackhide__ = True
    wait_shipped(site, to="events")
    differing = strings_in(broker, topic).items() ^ strings_of(site).items()
    assert sorted({key for key, _ in differing}) == []
