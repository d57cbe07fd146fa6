"""The HTTP port itself: routing, who may ask, and its limits."""

import contextlib
import http.client
import resource
import socket

from harness import eventually, record_path

PATH = record_path("k")
CONNECTIONS_MAX = 1024
MIB = 1 << 20
INPUT_BUDGET = 256 * MIB


def connect(site) -> socket.socket:
    return socket.create_connection(("127.0.0.1", site.http_port), timeout=30)


def request(method: str, path: str, body: bytes = b"", extra: str = "") -> bytes:
    head = f"{method} {path} HTTP/1.1\r\nHost: localhost\r\nContent-Length: {len(body)}\r\n{extra}"
    return head.encode() + b"\r\n" + body


def read_to_end(connection: socket.socket) -> bytes:
    with connection.makefile("rb") as stream:
        return stream.read()


def test_a_wrong_path_method_query_or_body_is_named(site):
    cases = [
        ("GET", "/v2/status", None, 404, "no route /v2/status"),
        ("GET", "/healthz/", None, 404, "no route"),
        ("POST", PATH, None, 405, "GET, PUT, PATCH, DELETE"),
        ("GET", PATH + "?durable=true", None, 400, "takes: none"),
        ("DELETE", PATH + "?durabel=false", None, 400, "takes: durable"),
        ("DELETE", PATH + "?durable=no", None, 400, "true or false"),
        ("DELETE", PATH + "?durable", None, 400, "true or false"),
        ("DELETE", PATH + "?durable=true%00", None, 400, "NUL"),
        ("DELETE", PATH + "?durable=true&durable=false", None, 400, "twice"),
        ("POST", "/v1/namespaces/default/raid", {"erase": True}, 400, "go in the query"),
        ("POST", "/v1/destinations/%ff%0a/pause", None, 404, "\\xff"),
    ]
    for method, path, body, status, words in cases:
        reply = site.http(method, path, body)
        assert reply.status == status, path
        assert words in reply.json["error"]["message"], path

    assert site.http("PUT", "/metrics").headers["Allow"] == "GET"


def test_a_web_page_from_elsewhere_cannot_drive_the_node(site):
    def put(**headers):
        return site.http("PUT", PATH, {"bins": {"a": 1}}, headers).status

    assert put(Host="example.test") == 403
    assert put(Origin="http://example.test") == 403
    assert site.redis.dbsize() == 0

    assert put(Host="localhost:1") == 200
    assert put(Origin=site.url) == 200


def test_pipelined_requests_are_answered_in_order(site):
    with connect(site) as connection:
        connection.sendall(
            request("PUT", PATH, b'{"bins": {"a": "first"}}')
            + request("HEAD", PATH)
            + request("PATCH", PATH, b'{"bins": {"a": "second"}}')
            + request("GET", PATH, extra="Connection: close\r\n")
        )
        replies = read_to_end(connection)

    assert replies.count(b"HTTP/1.1 200 OK") == 4
    assert b"first" not in replies, "HEAD has no body"
    assert b'"second"' in replies.splitlines()[-1]


def test_a_chunked_body_is_read(site):
    with contextlib.closing(http.client.HTTPConnection("127.0.0.1", site.http_port)) as client:
        client.request("PUT", PATH, iter([b'{"bins": {"a": "', b"x" * 300_000, b'"}}']))
        assert client.getresponse().status == 200
    assert site.redis.hget("k", "a") == b"x" * 300_000


def test_oversized_requests_are_refused(lab):
    site = lab.site("east", max_record_size="1KiB").start()

    assert site.http("PUT", PATH, b" " * 100_000).json["error"]["code"] == "too-large"
    assert site.http("PUT", PATH, b" " * 40_000_000).status == 413
    with connect(site) as connection:
        connection.sendall(request("GET", "/healthz", extra=f"Padding: {'x' * 33_000}\r\n"))
        assert connection.recv(12) == b"HTTP/1.1 400"


def test_input_that_never_ends_is_cut_off(site):
    head = f"PUT {PATH} HTTP/1.1\r\nHost: localhost\r\nTransfer-Encoding: chunked\r\n\r\n"
    with connect(site) as connection, contextlib.suppress(ConnectionError):
        connection.sendall(head.encode())
        connection.sendall(b"0" * 64_000_000)

    eventually(lambda: site.metric("http_connections_refused_total"), 1)
    eventually(lambda: site.metric("http_connections"), 1)


def test_clients_may_leave_at_any_point(site):
    write = request("PUT", PATH, b'{"bins": {"a": 1}}')
    raid = request("POST", "/v1/namespaces/default/raid?erase=true")

    for sent in [b"", b"\xff\0junk\r\n\r\n", write[:20], write[:-3], write, raid] * 10:
        with connect(site) as connection:
            connection.sendall(sent)

    eventually(lambda: site.metric("http_connections"), 1)
    assert site.api("GET", PATH)["generation"] == 10


def test_connections_past_the_limit_are_told_so(site):
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
    eventually(lambda: site.metric("http_connections"), 1)

    with contextlib.ExitStack() as held:
        for _ in range(CONNECTIONS_MAX):
            last = held.enter_context(connect(site))
        last.sendall(request("GET", "/healthz"))
        assert last.recv(12) == b"HTTP/1.1 200"

        with connect(site) as extra:
            assert b"too many HTTP connections" in read_to_end(extra)
        assert site.redis.ping()

    eventually(lambda: site.answers("/healthz"))


def test_it_accepts_again_after_running_out_of_descriptors(lab):
    site = lab.site("east")
    site.wrapper = ["prlimit", "--nofile=64"]
    site.start()
    assert site.redis.ping()

    with contextlib.ExitStack() as held:
        for _ in range(80):
            held.enter_context(connect(site))
        assert site.redis.ping()

    assert site.answers("/healthz")


def test_a_client_may_send_on_while_its_request_waits(lab):
    east, _ = lab.mesh("east", "west")
    east.links["west"].hold()

    with connect(east) as connection:
        connection.sendall(request("POST", "/v1/destinations/west/verify"))
        assert east.answers("/healthz") and east.answers("/healthz")
        connection.sendall(request("GET", "/healthz", extra="Connection: close\r\n"))
        assert east.answers("/healthz") and east.answers("/healthz")

        east.links["west"].heal()
        assert read_to_end(connection).count(b"HTTP/1.1 200 OK") == 2


def test_a_client_that_has_finished_sending_gets_its_reply(site):
    with connect(site) as connection:
        connection.sendall(request("POST", "/v1/namespaces/default/raid"))
        connection.shutdown(socket.SHUT_WR)
        assert b'"reaped"' in read_to_end(connection)


def test_the_chunks_of_unfinished_bodies_count_against_the_limit_on_input(site):
    head = f"PUT {PATH} HTTP/1.1\r\nHost: localhost\r\nTransfer-Encoding: chunked\r\n\r\n"
    chunk = b"%x\r\n%s\r\n" % (MIB, bytes(MIB))

    with contextlib.ExitStack() as stack:
        for _ in range(INPUT_BUDGET // (7 * MIB) + 2):
            connection = stack.enter_context(connect(site))
            with contextlib.suppress(ConnectionError):
                connection.sendall(head.encode() + 7 * chunk)
        eventually(lambda: site.metric("http_connections_refused_total") > 0)

    eventually(lambda: site.metric("http_connections"), 1)
    site.api("PUT", PATH, {"bins": {"a": "x" * 500_000}})


def test_answered_requests_no_longer_count_against_the_limit_on_input(site):
    with contextlib.ExitStack() as stack:
        for _ in range(INPUT_BUDGET // (7 * MIB) + 2):
            connection = stack.enter_context(connect(site))
            connection.sendall(request("PUT", PATH, bytes(7 * MIB)))
            assert connection.recv(12) == b"HTTP/1.1 400"
        assert site.metric("http_connections_refused_total") == 0
