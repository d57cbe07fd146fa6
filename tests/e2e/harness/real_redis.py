"""A real Redis server, to compare replies with."""

import contextlib
import socket
import subprocess
from collections.abc import Iterator
from typing import Any

from .lab import Lab
from .link import LOOPBACK
from .waiting import eventually
from .wire import ELEMENTS_PER_ENTRY, Wire


def _listens(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex((LOOPBACK, port)) == 0


@contextlib.contextmanager
def real_redis(lab: Lab, databases: int = 1) -> Iterator[int]:
    """Gives its port. Its hashes keep their order, as tombship's do.

    redis-check-rdb is the server's own binary, which goes by the name that it is called by.
    """
    port = lab.port()
    settings = {
        "bind": LOOPBACK,
        "port": port,
        "dir": lab.folder,
        "logfile": "redis.log",
        "save": "",
        "databases": databases,
        "hash-max-listpack-value": 1 << 20,
    }
    options = [word for name, value in settings.items() for word in (f"--{name}", str(value))]
    with subprocess.Popen(["redis-server", *options], executable="redis-check-rdb") as server:
        try:
            eventually(lambda: _listens(port))
            with Wire(port) as wire:
                assert b"redis_version:7.0." in wire("INFO", "server")
            yield port
        finally:
            server.kill()


def _parse(data: bytes, start: int) -> tuple[Any, int]:
    end = data.index(b"\r\n", start) + 2
    kind, text = data[start : start + 1], data[start + 1 : end - 2]
    if kind in (b"$", b"=") and int(text) >= 0:
        return (kind, data[end : end + int(text)]), end + int(text) + 2
    if kind not in ELEMENTS_PER_ENTRY or int(text) < 0:
        return (kind if kind != b"$" else b"$-", text), end

    elements = []
    for _ in range(int(text) * ELEMENTS_PER_ENTRY[kind]):
        element, end = _parse(data, end)
        elements.append(element)
    return (kind, elements), end


def parse_reply(data: bytes) -> tuple[bytes, Any]:
    """The type byte, and the text or the list of elements."""
    return _parse(data, 0)[0]
