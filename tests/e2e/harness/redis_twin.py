"""A real Redis in cluster mode, in the place of one node of a cluster."""

import contextlib
import re
import subprocess
from collections.abc import Iterator

from .lab import Lab
from .real_redis import _listens, parse_reply
from .site import Site
from .waiting import eventually
from .wire import Wire


@contextlib.contextmanager
def redis_twin(lab: Lab, node: Site) -> Iterator[Wire]:
    """It is given the node's CLUSTER NODES as its own state, and never hears from the others."""
    port, bus_port, silent_port = lab.port(), lab.port(), lab.port()
    with Wire(node.resp_port) as wire:
        nodes = parse_reply(wire("CLUSTER", "NODES"))[1].decode()
    (lab.folder / "nodes.conf").write_text(re.sub("@0 ", f"@{silent_port} ", nodes))

    settings = {
        "bind": "127.0.0.1",
        "port": port,
        "dir": lab.folder,
        "logfile": "redis.log",
        "save": "",
        "cluster-enabled": "yes",
        "cluster-port": bus_port,
        "cluster-node-timeout": 3_600_000,
    }
    options = [word for name, value in settings.items() for word in (f"--{name}", str(value))]
    with subprocess.Popen(["redis-server", *options], executable="redis-check-rdb") as server:
        try:
            eventually(lambda: _listens(port))
            with Wire(port) as wire:
                eventually(lambda: b"cluster_state:ok" in wire("CLUSTER", "INFO"))
                yield wire
        finally:
            server.kill()
