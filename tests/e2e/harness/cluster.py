"""A site of several nodes, on a real etcd.

    def test_a_write_outlives_its_master(lab):
        east = Cluster(lab, "east", 3).start()
        east.call("SET", "k", "v")
        east.master_of("k").kill()
        assert east.call("GET", "k") == b"v"

Each node is a `Site`, whose `name` is the node's: east1, east2 and so on.
"""

import re
import time
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import redis
from redis.crc import key_slot

from .lab import Lab
from .link import LOOPBACK
from .site import Site, settings
from .strings import Key, Strings
from .waiting import PATIENCE_SECONDS, eventually

PARTITIONS = 256
SLOTS_PER_PARTITION = 64
RETRY_SECONDS = 0.02
MOVED = re.compile(r"^(?:MOVED )?\d+ \S+:(\d+)$")
PASSING = re.compile(r"CLUSTERDOWN|TRYAGAIN|NOREPLICAS|LOADING|lease|in sync")


def partition_of(key: Key) -> int:
    return key_slot(key.encode() if isinstance(key, str) else key) // SLOTS_PER_PARTITION


def moved_to(error: Exception) -> int | None:
    """The port that a MOVED names."""
    match = MOVED.match(str(error))
    return int(match[1]) if match else None


def is_passing(error: Exception) -> bool:
    """Whether a client should try again."""
    kinds = (redis.ConnectionError, redis.TimeoutError, redis.exceptions.ClusterDownError)
    return isinstance(error, (*kinds, redis.exceptions.TryAgainError)) or bool(
        PASSING.search(str(error))
    )


def count_mastered(node: Site) -> int:
    return (node.status()["cluster"] or {}).get("partitions_mastered", 0)


class Share(NamedTuple):
    """How many partitions a node holds, has in sync, and is the master of."""

    held: int
    in_sync: int
    mastered: int


class Cluster(Strings):
    """Keywords are settings under `cluster`, and `namespace` has those of `default`.

    With `relayed`, all that a node says to etcd and to other nodes goes through `lab.network`.
    """

    def __init__(
        self,
        lab: Lab,
        name: str,
        size: int,
        *,
        relayed: bool = False,
        namespace: Mapping[str, Any] | None = None,
        **options: Any,
    ) -> None:
        self.lab = lab
        self.name = name
        self.nodes: list[Site] = []
        self._relayed = relayed
        self._namespace = namespace or {}
        self._options = {"lease": "2s", **settings(options)}
        self._masters: dict[int, Site] = {}  # by partition, as last heard
        for _ in range(size):
            self.add_node()

    # ---- Configuration ----

    def add_node(self, **options: Any) -> Site:
        """A node that is not started, with the destinations of the first."""
        node = self.lab.site(f"{self.name}{len(self.nodes) + 1}", **self._namespace)
        if self.nodes and "destinations" in self.nodes[0].config:
            node.config["destinations"] = list(self.nodes[0].config["destinations"])
        return self.adopt(node, **options)

    def adopt(self, node: Site, **options: Any) -> Site:
        """Makes a site a node of this cluster, from its next start."""
        node.config["node"].update(site=self.name, name=node.name)
        cluster = {"etcd": [self.lab.etcd.url]}
        if self._relayed:
            relay = self.lab.network.relay
            cluster["etcd"] = [f"http://{LOOPBACK}:{relay(self.lab.etcd.port)}"]
            cluster["advertise-url"] = self.lab.network.url_to(node)
        node.config["cluster"] = {**cluster, **self._options, **settings(options)}
        self.nodes.append(node)
        return node

    @property
    def urls(self) -> list[str]:
        """For the `url` of a destination."""
        return [node.config["cluster"].get("advertise-url", node.url) for node in self.nodes]

    def add_destination(self, name: str, url: str | Sequence[str], **options: Any) -> None:
        for node in self.nodes:
            node.add_destination(name, url, **options)

    # ---- The processes ----

    @property
    def running(self) -> list[Site]:
        """The nodes that are neither stopped, paused nor cut off."""
        nodes = [node for node in self.nodes if node.process is not None and not node.is_paused]
        return [node for node in nodes if not self.lab.network.is_cut_off(node)]

    def launch(self) -> "Cluster":
        for node in self.nodes:
            if node.process is None:
                node.launch()
        return self

    def start(self) -> "Cluster":
        """Starts the nodes that are not running, and waits for the balance."""
        return self.launch().wait_balanced()

    def member(self, node: Site, seen_by: Site | None = None) -> dict[str, Any]:
        """What a node's status says of itself, or of another. Empty if nothing."""
        members = ((seen_by or node).status().get("cluster") or {}).get("members", [])
        return next((member for member in members if member["name"] == node.name), {})

    def share(self, node: Site, seen_by: Site | None = None) -> Share:
        member = self.member(node, seen_by)
        return Share(*(member.get(count, 0) for count in Share._fields))

    def wait_balanced(self, nodes: Sequence[Site] | None = None) -> "Cluster":
        """Until these nodes, or all that run, have even shares of all copies, and are in sync."""
        nodes = nodes or self.running
        copies = min(len(nodes), nodes[0].config["cluster"].get("replication-factor", 2))

        def imbalance() -> Any:
            if waiting := [node for node in nodes if not node.answers("/readyz")]:
                return waiting
            views = [node.status()["cluster"] for node in nodes]
            own = [next(each for each in view["members"] if each["self"]) for view in views]
            held, in_sync, mastered = ([member[count] for member in own] for count in Share._fields)
            is_agreed = len({view["map_version"] for view in views}) == 1
            is_whole = (sum(held), sum(mastered)) == (copies * PARTITIONS, PARTITIONS)
            is_even = max(mastered) - min(mastered) <= len(nodes)
            is_balanced = is_agreed and is_whole and is_even and held == in_sync
            return None if is_balanced else {"held": held, "in sync": in_sync, "master": mastered}

        eventually(imbalance, None)
        return self

    def total(self, metric: str, **labels: str) -> float:
        """Over the nodes that run, so each copy counts."""
        return sum(node.metric(metric, **labels) for node in self.running)

    def reap(self) -> None:
        """Raids until no node that runs has a tombstone."""

        def left_after_raid() -> Any:
            raid = self.running[0].http("POST", "/v1/namespaces/default/raid?erase=true")
            return raid.text if self.total("tombstones", namespace="default") else None

        eventually(left_after_raid, None)

    # ---- Clients ----

    def batch(self, commands: Iterable[Sequence[Any]]) -> list[Any]:
        """Runs commands whose second word is a key. It follows MOVED, and outwaits a failover."""
        waiting = dict(enumerate(commands))
        replies: dict[int, Any] = {}
        deadline = time.monotonic() + PATIENCE_SECONDS
        while True:
            routes = {number: self._guess_master(each[1]) for number, each in waiting.items()}
            for node in set(routes.values()):
                own = {number: waiting[number] for number in routes if routes[number] is node}
                replies.update(zip(own, self._send(node, list(own.values())), strict=True))

            waiting = {n: each for n, each in waiting.items() if self._learn(each[1], replies[n])}
            if not waiting:
                return [replies[number] for number in sorted(replies)]
            assert time.monotonic() < deadline, f"{self.name}: {replies[min(waiting)]!r}"
            time.sleep(RETRY_SECONDS)

    def call(self, *command: Any) -> Any:
        return self.batch([command])[0]

    def master_of(self, key: Key) -> Site:
        self.call("EXISTS", key)
        return self._masters[partition_of(key)]

    def key_of(self, node: Site) -> str:
        """A key that this node is the master of."""
        keys = (f"key-{number}" for number in range(PARTITIONS))
        return next(key for key in keys if self.master_of(key) is node)

    def _guess_master(self, key: Key) -> Site:
        partition, running = partition_of(key), self.running
        if self._masters.get(partition) not in running:
            self._masters[partition] = running[time.monotonic_ns() // 1000 % len(running)]
        return self._masters[partition]

    @staticmethod
    def _send(node: Site, commands: Sequence[Sequence[Any]]) -> list[Any]:
        pipeline = node.redis.pipeline(transaction=False)
        for command in commands:
            pipeline.execute_command(*command)
        try:
            return pipeline.execute(raise_on_error=False)
        except redis.RedisError as error:
            return [error] * len(commands)

    def _learn(self, key: Key, reply: Any) -> bool:
        """Returns whether the command must be sent again."""
        if not isinstance(reply, Exception):
            return False
        port = moved_to(reply)
        if port is None and not is_passing(reply):
            raise reply
        master = next((node for node in self.nodes if node.resp_port == port), None)
        self._masters[partition_of(key)] = master
        return True
