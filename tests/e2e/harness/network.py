"""TCP relays that know which node a connection comes from, and can cut a node off both ways."""

import collections
import contextlib
import socket
import threading

from .link import LOOPBACK, Listener
from .site import Site

CHUNK_SIZE = 65536

# The node that has connected, and the one behind the relay.
Ends = tuple[Site | None, Site | None]


class Network:
    """A cut is silent, as a real one is: bytes wait, and arrive late once it heals."""

    def __init__(self) -> None:
        self.bytes_sent: collections.Counter[Ends] = collections.Counter()
        self._sources: dict[str, Site] = {}  # by the address that they connect from
        self._state = threading.Condition()
        self._cut: set[Site] = set()
        self._listeners: list[Listener] = []

    def relay(self, port: int, target: Site | None = None) -> int:
        """Returns a port that leads to `port`, which is `target`'s if it is a node's."""
        self._listeners.append(Listener(lambda near: self._serve(near, port, target)))
        return self._listeners[-1].port

    def url_to(self, node: Site) -> str:
        """From the node's next start, relays also know which connections are its own."""
        if node not in self._sources.values():
            address = f"127.0.0.{len(self._sources) + 2}"
            self._sources[address] = node
            node.preload("source", SOURCE_SHIM_ADDRESS=address)
        return f"http://{LOOPBACK}:{self.relay(node.http_port, node)}"

    def cut_off(self, node: Site) -> None:
        with self._state:
            self._cut.add(node)

    def is_cut_off(self, node: Site) -> bool:
        return node in self._cut

    def heal(self, *nodes: Site) -> None:
        """These, or all."""
        with self._state:
            self._cut -= set(nodes or self._cut)
            self._state.notify_all()

    def close(self) -> None:
        self.heal()
        for listener in self._listeners:
            listener.close()

    def _serve(self, near: socket.socket, port: int, target: Site | None) -> None:
        with contextlib.suppress(OSError), near, socket.create_connection((LOOPBACK, port)) as far:
            ends = (self._sources.get(near.getpeername()[0]), target)
            back = threading.Thread(target=self._pump, args=(far, near, ends, False), daemon=True)
            back.start()
            self._pump(near, far, ends, True)
            back.join()

    def _pump(self, source: socket.socket, sink: socket.socket, ends: Ends, counts: bool) -> None:
        with contextlib.suppress(OSError):
            sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while chunk := source.recv(CHUNK_SIZE):
                with self._state:
                    self._state.wait_for(lambda: self._cut.isdisjoint(ends))
                    self.bytes_sent[ends] += len(chunk) if counts else 0
                sink.sendall(chunk)
        with contextlib.suppress(OSError):
            sink.shutdown(socket.SHUT_RDWR)
