"""A near server that takes the load, and a far one that gets a copy."""

import secrets
import statistics
import time
from collections.abc import Callable, Mapping
from typing import Any

from harness.link import LOOPBACK
from harness.streams import wait_shipped
from harness.wire import Wire

from .bench import PATIENCE_SECONDS, Stage, seconds_of, wait_for
from .relay import Relay
from .servers import Redis, Server, node, record_count, start

LinkOptions = Mapping[str, float] | None  # those of a `Relay`; None: connect directly
PLAIN_RELAY: LinkOptions = {}  # neither long nor slow, but it can be cut, and counts its bytes


class Pair:
    near: Server
    far: Server

    def __init__(self, stage: Stage, link: LinkOptions) -> None:
        self.relays: list[Relay] = []
        self._stage = stage
        self._link = link

    def _way_to(self, port: int) -> int:
        if self._link is None:
            return port
        self.relays.append(Relay(self._stage, port, **self._link))
        return self.relays[-1].port

    def start(self) -> "Pair":
        start(self.near, self.far)
        self.wait_copied()
        return self

    def cut(self) -> None:
        for relay in self.relays:
            relay.cut()

    def heal(self) -> None:
        for relay in self.relays:
            relay.heal()

    def wait_copied(self) -> None:
        """Until the far server has one last write, and as many records as the near one."""
        mark = secrets.token_bytes(8)
        self.near.redis.set("mark", mark)
        records = record_count(self.near)
        wait_for(
            lambda: record_count(self.far) == records and self.far.redis.get("mark") == mark,
            "the far server to catch up",
        )

    def copied_per_second(self, count: int, write: Callable[[], Any]) -> float:
        return count / (seconds_of(write) + seconds_of(self.wait_copied))

    def lag_ms(self, samples: int) -> float:
        """The median time from sending a write until the far server shows it."""
        lags = []
        with Wire(self.near.resp_port) as writer, Wire(self.far.resp_port) as reader:
            for number in range(samples):
                value = f"<{number}>"
                began = time.monotonic()
                writer("SET", "lag", value)
                while value.encode() not in reader("GET", "lag"):
                    if time.monotonic() - began > PATIENCE_SECONDS:
                        raise TimeoutError("a write did not reach the far server")
                lags.append(time.monotonic() - began)
        return 1000 * statistics.median(lags)


class Sites(Pair):
    """Active-active. Other keywords are settings of the namespace."""

    def __init__(
        self, stage: Stage, link: LinkOptions = None, *, tls: bool = False, **namespace: Any
    ) -> None:
        super().__init__(stage, link)
        self.near, self.far = (node(stage, name, **namespace) for name in ("near", "far"))
        for source, target in ((self.near, self.far), (self.far, self.near)):
            if tls:
                source.use_tls(stage.authority)
            address = f"{LOOPBACK}:{self._way_to(target.http_port)}"
            source.add_destination(target.name, f"{'https' if tls else 'http'}://{address}")

    def start(self) -> "Sites":
        super().start()
        self.wait_idle()
        return self

    def wait_idle(self) -> None:
        """Until each site knows that the other has all."""
        wait_shipped(self.near, to="far", timeout=PATIENCE_SECONDS)
        wait_shipped(self.far, to="near", timeout=PATIENCE_SECONDS)

    def bytes_to_far(self) -> int:
        return self.relays[0].carried()[0]


class RedisPair(Pair):
    """A primary and its replica."""

    def __init__(self, stage: Stage, link: LinkOptions = None, *, tls: bool = False) -> None:
        super().__init__(stage, link)
        self.near, self.far = (Redis(stage, name, tls=tls) for name in ("near", "far"))
        self.far.settings["replicaof"] = f"{LOOPBACK} {self._way_to(self.near.resp_port)}"

    def start(self) -> "RedisPair":
        # A replica that finds no primary waits a second. After its first copy, it rewrites its log.
        start(self.near)
        start(self.far)
        self.wait_copied()
        wait_for(self._replica_logs, "the replica's log")
        return self

    def _replica_logs(self) -> bool:
        state = self.far.redis.info("persistence")
        is_rewriting = state["aof_rewrite_in_progress"] or state["aof_rewrite_scheduled"]
        return state["aof_enabled"] and not is_rewriting

    def bytes_to_far(self) -> int:
        return self.relays[0].carried()[1]


SYSTEMS = {"tombship": Sites, "Redis": RedisPair}
