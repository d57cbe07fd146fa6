"""A Redis client that hides nothing: it sends any bytes, and returns replies as they came."""

import socket
from typing import Any

from .link import LOOPBACK
from .waiting import PATIENCE_SECONDS

ELEMENTS_PER_ENTRY = {b"*": 1, b"~": 1, b"%": 2}


def request(*words: Any) -> bytes:
    encoded = [word if isinstance(word, bytes) else str(word).encode() for word in words]
    bulks = b"".join(b"$%d\r\n%s\r\n" % (len(word), word) for word in encoded)
    return b"*%d\r\n%s" % (len(encoded), bulks)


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


class Wire:
    def __init__(self, port: int) -> None:
        self.socket = socket.create_connection((LOOPBACK, port), PATIENCE_SECONDS)
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._replies = self.socket.makefile("rb")

    def __enter__(self) -> "Wire":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __call__(self, *words: Any) -> bytes:
        self.send(request(*words))
        return self.reply()

    def close(self) -> None:
        self._replies.close()
        self.socket.close()

    def send(self, data: bytes) -> None:
        self.socket.sendall(data)

    def reply(self) -> bytes:
        """The bytes of the next whole reply, or none if the server has closed."""
        line = self._replies.readline()
        kind, size = line[:1], line[1:-2]
        if kind in (b"$", b"=") and int(size) >= 0:
            return line + self._replies.read(int(size) + 2)
        if kind in ELEMENTS_PER_ENTRY:
            count = int(size) * ELEMENTS_PER_ENTRY[kind]
            return line + b"".join(self.reply() for _ in range(count))
        return line

    def rest(self) -> bytes:
        """All that comes until the server closes."""
        return self._replies.read()
