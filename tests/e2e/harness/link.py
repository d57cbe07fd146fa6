"""The network from one site to another: an HTTP relay that a test can break and watch."""

import contextlib
import http.client
import re
import socket
import threading
import time
from collections.abc import Callable
from typing import BinaryIO

from .waiting import PATIENCE_SECONDS

LOOPBACK = "127.0.0.1"
CONTENT_LENGTH = re.compile(rb"^content-length:\s*(\d+)", re.IGNORECASE | re.MULTILINE)

Chooser = Callable[[bytes], bool]


def _read_message(stream: BinaryIO) -> tuple[bytes, bytes]:
    """Reads the head and the body of one request or reply."""
    head = b""
    while not head.endswith(b"\r\n\r\n"):
        line = stream.readline()
        if not line:
            raise ConnectionError("closed")
        head += line

    length = CONTENT_LENGTH.search(head)
    size = int(length[1]) if length else 0
    body = stream.read(size)
    if len(body) < size:
        raise ConnectionError("closed within a body")
    return head, body


class Listener:
    """A free port. `serve` gets each connection to it, on a thread of its own."""

    def __init__(self, serve: Callable[[socket.socket], None]) -> None:
        self._socket = socket.create_server((LOOPBACK, 0))
        self.port = self._socket.getsockname()[1]
        threading.Thread(target=self._accept, args=(serve,), daemon=True).start()

    def close(self) -> None:
        # Closing alone would not wake the thread that accepts.
        with self._socket, contextlib.suppress(OSError):
            self._socket.shutdown(socket.SHUT_RDWR)

    def _accept(self, serve: Callable[[socket.socket], None]) -> None:
        with contextlib.suppress(OSError):
            while True:
                connection, _ = self._socket.accept()
                threading.Thread(target=serve, args=(connection,), daemon=True).start()


class Link:
    """A fault lasts until `heal`. A chooser sees the body of each request."""

    def __init__(self, target_port: int) -> None:
        self.target_port = target_port
        self.requests = 0  # that were answered by the far side
        self.bytes_sent = 0
        self.bytes_received = 0
        self.held = 0  # requests that are waiting now
        self.refused = 0

        self._state = threading.Condition()
        self._sockets: set[socket.socket] = set()
        self._captured: list[bytes] | None = None
        self._slow_turn = threading.Lock()
        self.heal()

        self._listener = Listener(self._serve)
        self.url = f"http://{LOOPBACK}:{self._listener.port}"

    @property
    def bytes_moved(self) -> int:
        """Both ways, with HTTP's headers."""
        return self.bytes_sent + self.bytes_received

    def heal(self) -> None:
        with self._state:
            self._is_cut = False
            self._is_holding = False
            self._bytes_per_second = 0
            self._refuses: Chooser | None = None
            self._refusal_status = 0
            self._loses_reply: Chooser | None = None
            self._rewrite: Callable[[bytes], bytes] = bytes
            self._state.notify_all()

    def cut(self) -> None:
        """Closes every connection, and each new one. Held requests are lost."""
        with self._state:
            self._is_cut = True
            for connection in self._sockets:
                with contextlib.suppress(OSError):
                    connection.shutdown(socket.SHUT_RDWR)
            self._state.notify_all()

    def hold(self) -> None:
        """Takes requests and keeps them. `heal` delivers them, even if the sender has died."""
        self._is_holding = True

    def slow(self, bytes_per_second: int) -> None:
        self._bytes_per_second = bytes_per_second

    def refuse(self, chooser: Chooser, status: int = 503) -> None:
        """Answers the chosen requests with an HTTP error, and does not deliver them."""
        with self._state:
            self._refuses = chooser
            self._refusal_status = status

    def lose_replies(self, chooser: Chooser) -> None:
        """Delivers the chosen requests, then closes their connection."""
        self._loses_reply = chooser

    def rewrite(self, change: Callable[[bytes], bytes]) -> None:
        """Changes the body of each request, which must keep its size."""
        self._rewrite = change

    def capture(self) -> list[bytes]:
        """Returns a list to which the body of each request is added from now on."""
        self._captured = []
        return self._captured

    def replay(self, body: bytes) -> int:
        """Delivers a request whatever the state of the link, and returns the HTTP status."""
        far = http.client.HTTPConnection(LOOPBACK, self.target_port, PATIENCE_SECONDS)
        with contextlib.closing(far):
            far.request("POST", "/v1/ship", body, {"Content-Type": "application/x-tombship"})
            return far.getresponse().status

    def close(self) -> None:
        self.cut()
        self._listener.close()

    @contextlib.contextmanager
    def _tracked(self, connection: socket.socket):
        with connection, connection.makefile("rb") as stream:
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            with self._state:
                self._check_not_cut()
                self._sockets.add(connection)
            try:
                yield stream
            finally:
                with self._state:
                    self._sockets.discard(connection)

    def _check_not_cut(self) -> None:
        if self._is_cut:
            raise ConnectionError("the link is cut")

    def _serve(self, near: socket.socket) -> None:
        with contextlib.suppress(OSError), self._tracked(near) as requests:
            far = socket.create_connection((LOOPBACK, self.target_port))
            with self._tracked(far) as replies:
                while True:
                    head, body = _read_message(requests)
                    near.sendall(self._admit(body) or self._deliver(far, replies, head, body))

    def _admit(self, body: bytes) -> bytes | None:
        """Waits until a request may pass. Returns the reply for one that may not."""
        with self._state:
            if self._captured is not None:
                self._captured.append(body)

            self.held += 1
            self._state.wait_for(lambda: self._is_cut or not self._is_holding)
            self.held -= 1
            self._check_not_cut()

            if self._refuses and self._refuses(body):
                self.refused += 1
                return b"HTTP/1.1 %d Refused\r\nContent-Length: 0\r\n\r\n" % self._refusal_status

        if rate := self._bytes_per_second:
            with self._slow_turn:
                time.sleep(len(body) / rate)
        return None

    def _deliver(self, far: socket.socket, replies: BinaryIO, head: bytes, body: bytes) -> bytes:
        far.sendall(head + self._rewrite(body))
        reply = b"".join(_read_message(replies))

        with self._state:
            self.requests += 1
            self.bytes_sent += len(head) + len(body)
            self.bytes_received += len(reply)
            if self._loses_reply and self._loses_reply(body):
                raise ConnectionError("the reply is lost")
        return reply
