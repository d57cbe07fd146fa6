"""A real Redis server, to compare replies with."""

import contextlib
import socket
import subprocess
from collections.abc import Iterator
from typing import Any

from .lab import Lab
from .link import LOOPBACK
from .site import Site, settings
from .waiting import eventually
from .wire import Wire, parse_reply


def _listens(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex((LOOPBACK, port)) == 0


@contextlib.contextmanager
def _running(lab: Lab, **options: Any) -> Iterator[int]:
    """redis-check-rdb is the server's own binary, which goes by the name that it is called by."""
    port = lab.port()
    options |= {"bind": LOOPBACK, "port": port, "dir": lab.folder, "logfile": "redis.log"}
    command = ["redis-server", "--save", ""]
    for name, value in settings(options).items():
        command += [f"--{name}", str(value)]

    with subprocess.Popen(command, executable="redis-check-rdb") as server:
        try:
            eventually(lambda: _listens(port))
            with Wire(port) as wire:
                assert b"redis_version:7.0." in wire("INFO", "server")
            yield port
        finally:
            server.kill()


def real_redis(lab: Lab, databases: int = 1) -> contextlib.AbstractContextManager[int]:
    """Gives its port. Its hashes keep their order, as tombship's do."""
    return _running(lab, databases=databases, hash_max_listpack_value=1 << 20)


@contextlib.contextmanager
def redis_twin(lab: Lab, node: Site) -> Iterator[Wire]:
    """A Redis in cluster mode, in the place of one node of a cluster.

    It is given the node's CLUSTER NODES as its own state, and never hears from the others.
    """
    bus_port, silent_port = lab.port(), lab.port()
    with Wire(node.resp_port) as wire:
        nodes = parse_reply(wire("CLUSTER", "NODES"))[1].decode()
    (lab.folder / "nodes.conf").write_text(nodes.replace("@0 ", f"@{silent_port} "))

    cluster = {"cluster_enabled": "yes", "cluster_port": bus_port}
    with _running(lab, **cluster, cluster_node_timeout=3_600_000) as port, Wire(port) as wire:
        eventually(lambda: b"cluster_state:ok" in wire("CLUSTER", "INFO"))
        yield wire
