"""TCP relays that know which node a connection comes from, and can cut a node off both ways."""

import collections
import contextlib
import socket
import threading
from collections.abc import Sequence
from pathlib import Path

from .link import LOOPBACK
from .site import Site

CHUNK_SIZE = 65536


def _socket_name(near: socket.socket) -> str | None:
    """What /proc calls the other end of an accepted connection."""
    ports = [f"{address[1]:04X}" for address in (near.getpeername(), near.getsockname())]
    for line in Path("/proc/net/tcp").read_text().splitlines():
        fields = line.split()
        if [end[-4:] for end in fields[1:3]] == ports:
            return f"socket:[{fields[9]}]"
    return None


def _has_open(site: Site, name: str | None) -> bool:
    process = site.process
    with contextlib.suppress(OSError):
        for descriptor in Path(f"/proc/{process.pid}/fd").iterdir() if process else ():
            with contextlib.suppress(OSError):
                if str(descriptor.readlink()) == name:
                    return True
    return False


class Network:
    """A cut is silent, as a real one is: bytes wait, and arrive late once it heals."""

    def __init__(self, sites: Sequence[Site]) -> None:
        self.bytes_sent: collections.Counter[tuple[Site | None, Site | None]] = (
            collections.Counter()
        )  # by the node that has connected, and the one behind the relay
        self._sites = sites
        self._state = threading.Condition()
        self._cut: set[Site] = set()
        self._listeners: list[socket.socket] = []

    def relay(self, port: int, target: Site | None = None) -> int:
        """Returns a port that leads to `port`, which is `target`'s if it is a node's."""
        listener = socket.create_server((LOOPBACK, 0))
        self._listeners.append(listener)
        threading.Thread(target=self._accept, args=(listener, port, target), daemon=True).start()
        return listener.getsockname()[1]

    def cut_off(self, node: Site) -> None:
        with self._state:
            self._cut.add(node)

    def heal(self) -> None:
        with self._state:
            self._cut.clear()
            self._state.notify_all()

    def close(self) -> None:
        self.heal()
        for listener in self._listeners:
            with listener, contextlib.suppress(OSError):
                listener.shutdown(socket.SHUT_RDWR)

    def _accept(self, listener: socket.socket, port: int, target: Site | None) -> None:
        with contextlib.suppress(OSError):
            while True:
                near, _ = listener.accept()
                threading.Thread(target=self._serve, args=(near, port, target), daemon=True).start()

    def _serve(self, near: socket.socket, port: int, target: Site | None) -> None:
        with contextlib.suppress(OSError), near, socket.create_connection((LOOPBACK, port)) as far:
            name = _socket_name(near)
            ends = (next((site for site in self._sites if _has_open(site, name)), None), target)
            back = threading.Thread(target=self._pump, args=(far, near, ends, False), daemon=True)
            back.start()
            self._pump(near, far, ends, True)
            back.join()

    def _pump(self, source: socket.socket, sink: socket.socket, ends: tuple, counts: bool) -> None:
        with contextlib.suppress(OSError):
            sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while chunk := source.recv(CHUNK_SIZE):
                with self._state:
                    self._state.wait_for(lambda: self._cut.isdisjoint(ends))
                    self.bytes_sent[ends] += len(chunk) if counts else 0
                sink.sendall(chunk)
        with contextlib.suppress(OSError):
            sink.shutdown(socket.SHUT_RDWR)
