"""HTTP over a bare socket, for what a client library would not send."""

import http.client
import socket

from .link import LOOPBACK
from .site import Response, Site
from .waiting import PATIENCE_SECONDS

CLOSE = "Connection: close\r\n"


def connect(site: Site) -> socket.socket:
    return socket.create_connection((LOOPBACK, site.http_port), timeout=PATIENCE_SECONDS)


def head(method: str, path: str, headers: str) -> bytes:
    return f"{method} {path} HTTP/1.1\r\nHost: localhost\r\n{headers}\r\n".encode()


def chunked_head(method: str, path: str) -> bytes:
    return head(method, path, "Transfer-Encoding: chunked\r\n")


def request(method: str, path: str, body: bytes = b"", extra: str = "") -> bytes:
    return head(method, path, f"Content-Length: {len(body)}\r\n{extra}") + body


def read_reply(connection: socket.socket) -> Response:
    """Whatever has come behind the reply is lost."""
    with http.client.HTTPResponse(connection) as reply:
        reply.begin()
        return Response(reply.status, reply.headers, reply.read())


def read_to_end(connection: socket.socket) -> bytes:
    with connection.makefile("rb") as stream:
        return stream.read()
