"""Writes and deletes on a cluster while a test does it harm, and knows what must be left."""

import collections
import itertools
import random
import threading
from collections.abc import Iterable
from typing import Any

import redis

from .cluster import Cluster, is_passing, moved_to
from .site import Site
from .waiting import eventually

BATCH_SIZE = 12
REST_SECONDS = 0.02


class Load:
    """Each node has a client of its own, which stays with it whatever happens. So a master that has
    been replaced is still offered writes. Few keys change twice, so a loss is not covered up."""

    def __init__(self, cluster: Cluster) -> None:
        self.cluster = cluster
        self.allowed: dict[str, set[bytes | None]] = {}  # more than one while it is in doubt
        self.acknowledged: collections.Counter[Site] = collections.Counter()

        self._numbers = itertools.count()
        self._random = random.Random(cluster.name)
        self._lock = threading.Lock()
        self._written: list[str] = []  # these two have the keys that may be changed next
        self._doubtful: list[str] = []
        self._failures: list[Exception] = []
        self._ended = threading.Event()
        self._threads: list[threading.Thread] = []

    def __enter__(self) -> "Load":
        self._ended.clear()
        self._threads = [
            threading.Thread(target=self._run, args=(node,), daemon=True)
            for node in self.cluster.nodes
        ]
        for thread in self._threads:
            thread.start()
        return self

    def __exit__(self, kind: Any, *_: Any) -> None:
        self._ended.set()
        for thread in self._threads if kind is None else ():
            thread.join()
        assert not self._failures

    def go_on(self, nodes: Iterable[Site] | None = None, count: int = 30) -> None:
        """Waits until these nodes, or all that run, have each acknowledged more changes."""
        goals = {node: self.acknowledged[node] + count for node in nodes or self.cluster.running}
        eventually(lambda: [node for node in goals if self.acknowledged[node] < goals[node]], [])

    def check(self, *others: Cluster | Site) -> dict[Any, bytes]:
        """The cluster must have just what was acknowledged, and other sites must come to have the
        same. Returns the records."""
        assert {None} in self.allowed.values(), "nothing was deleted"
        records = self.cluster.read(self.allowed)
        wrong = _unexpected(records, self.allowed)
        assert not wrong, f"{len(wrong)} of {len(self.allowed)} keys: {wrong!r:.1000}"

        for other in others:
            eventually(lambda other=other: self._differences(other), set())
        return records

    def wait_shipped(self, other: Cluster | Site) -> None:
        """Until another site has what is acknowledged by now. Those keys stay as they are."""
        with self._lock:
            settled = {key: self.allowed[key] for key in self._written}
            settled |= {key: values for key, values in self.allowed.items() if values == {None}}
            self._written.clear()
        eventually(lambda: _unexpected(other.read(settled), settled), {})

    def _differences(self, other: Cluster | Site) -> set:
        return self.cluster.read(self.allowed).items() ^ other.read(self.allowed).items()

    def _choose(self) -> tuple[str, bytes | None]:
        number = next(self._numbers)
        pool = self._doubtful if self._doubtful and number % 2 else self._written
        if not pool or self._random.random() < 0.6:
            return f"{self.cluster.name}:{number}", b"%d" % number
        key = pool.pop(self._random.randrange(len(pool)))
        return key, None if self._random.random() < 0.7 else b"%d" % number

    def _note(self, node: Site, key: str, value: bytes | None, reply: Any) -> None:
        if not isinstance(reply, Exception):
            self.allowed[key] = {value}
            self.acknowledged[node] += 1
        elif moved_to(reply) is None:
            self.allowed.setdefault(key, {None}).add(value)
            if not is_passing(reply):
                self._failures.append(reply)

        allowed = self.allowed.get(key, {None})
        if allowed != {None}:
            (self._doubtful if len(allowed) > 1 else self._written).append(key)

    def _run(self, node: Site) -> None:
        connection = node.client().connection_pool.make_connection()
        while not self._ended.wait(REST_SECONDS):
            try:
                connection.connect()
            except redis.RedisError:
                continue

            with self._lock:
                changes = [self._choose() for _ in range(BATCH_SIZE)]
            replies = _exchange(connection, changes)
            with self._lock:
                for change, reply in zip(changes, replies, strict=True):
                    self._note(node, *change, reply)
        connection.disconnect()


def _unexpected(records: dict[Any, bytes], allowed: dict[str, set]) -> dict[str, Any]:
    return {
        key: (records.get(key), values)
        for key, values in allowed.items()
        if records.get(key) not in values
    }


def _exchange(connection: redis.Connection, changes: list[tuple[str, bytes | None]]) -> list[Any]:
    """A reply or an error for each. A pipeline would drop the replies from before a failure."""
    commands = [("DEL", key) if value is None else ("SET", key, value) for key, value in changes]
    replies: list[Any] = []
    try:
        connection.send_packed_command(connection.pack_commands(commands))
        for _ in commands:
            try:
                replies.append(connection.read_response())
            except redis.ResponseError as error:
                replies.append(error)
    except redis.RedisError as error:
        connection.disconnect()
        replies += [error] * (len(commands) - len(replies))
    return replies
