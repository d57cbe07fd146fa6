"""The HTTP port itself: the protocol, routing, and pages from elsewhere."""

import contextlib
import http.client
import json
import socket
import subprocess

from harness import eventually, record_path
from harness.raw_http import CLOSE, chunked_head, connect, read_reply, read_to_end, request

PATH = record_path("k")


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
    assert put(**{"Sec-Fetch-Site": "cross-site"}) == 403
    assert site.redis.dbsize() == 0

    assert put(Host="localhost:1") == 200
    assert put(Origin=site.url) == 200


def test_pipelined_requests_are_answered_in_order(site):
    with connect(site) as connection:
        connection.sendall(
            request("PUT", PATH, b'{"bins": {"a": "first"}}')
            + request("HEAD", PATH)
            + request("PATCH", PATH, b'{"bins": {"a": "second"}}')
            + request("GET", PATH, extra=CLOSE)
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


def test_clients_may_leave_at_any_point(site):
    write = request("PUT", PATH, b'{"bins": {"a": 1}}')
    raid = request("POST", "/v1/namespaces/default/raid?erase=true")

    for sent in [b"", b"\xff\0junk\r\n\r\n", write[:20], write[:-3], write, raid] * 10:
        with connect(site) as connection:
            connection.sendall(sent)

    eventually(lambda: site.metric("http_connections"), 1)
    assert site.api("GET", PATH)["generation"] == 10


def test_a_client_may_send_on_while_its_request_waits(lab):
    east, _ = lab.mesh("east", "west")
    east.links["west"].hold()

    with connect(east) as connection:
        connection.sendall(request("POST", "/v1/destinations/west/verify"))
        assert east.answers("/healthz") and east.answers("/healthz")
        connection.sendall(request("GET", "/healthz", extra=CLOSE))
        assert east.answers("/healthz") and east.answers("/healthz")

        east.links["west"].heal()
        assert read_to_end(connection).count(b"HTTP/1.1 200 OK") == 2


def test_a_client_that_has_finished_sending_gets_its_reply(site):
    with connect(site) as connection:
        connection.sendall(request("POST", "/v1/namespaces/default/raid"))
        connection.shutdown(socket.SHUT_WR)
        assert b'"reaped"' in read_to_end(connection)


def test_a_request_that_is_not_http_gets_a_json_error_and_is_the_last(site):
    cases = [
        (b"\xff\0junk\r\n\r\n", "not well-formed"),
        (b"\x16\x03\x01\x02\x00\x01", "looks like TLS"),
        (b"GET /a key HTTP/1.1\r\n\r\n", "%20"),
        (b"GET /healthz\r\n\r\n", "HTTP/1.1"),
        (b"PRI * HTTP/2.0\r\n\r\n", "not well-formed"),
        (request("GET", "/healthz", extra="Host: example.test\r\n"), "Host twice"),
        (request("GET", "/healthz", extra="Note: \0a\r\n"), "invalid character"),
        (request("GET", "/healthz", extra="Note\r\n"), "invalid character"),
        (request("GET", "/healthz", extra="Content-Length: 7\r\n"), "content-length"),
        (request("GET", "/healthz", extra="A note: a\r\n"), "space"),
        (request("PUT", PATH, b"{}", "Transfer-Encoding: chunked\r\n"), "content-length"),
        (request("PUT", PATH, b"{}", "Content-Encoding: gzip\r\n"), "Content-Encoding"),
        (chunked_head("PUT", PATH) + b"xyz\r\n", "chunk size"),
    ]
    for sent, words in cases:
        with connect(site) as connection:
            connection.sendall(sent + request("PUT", PATH, b'{"bins": {"a": 1}}'))
            reply = read_reply(connection)
            assert read_to_end(connection) == b""

        assert reply.status == 400, sent
        assert words in reply.json["error"]["message"], sent
    assert site.redis.dbsize() == 0


def test_a_request_may_come_byte_by_byte(site):
    with connect(site) as connection:
        for byte in request("PUT", PATH, b'{"bins": {"a": 1}}', "Empty:\r\nNote: a b \r\n"):
            connection.sendall(bytes([byte]))
            site.redis.ping()
        assert read_reply(connection).json["generation"] == 1


def test_the_body_of_a_refused_request_is_not_taken_for_a_request(site):
    inner = request("PUT", PATH, b'{"bins": {"a": 1}}')
    with connect(site) as connection:
        connection.sendall(request("PUT", "/nowhere", inner) + request("GET", PATH, extra=CLOSE))
        replies = read_to_end(connection)

    assert replies.count(b"HTTP/1.1 ") == replies.count(b"HTTP/1.1 404") == 2
    assert site.redis.dbsize() == 0


def test_a_client_that_asks_first_is_told_whether_to_send_its_body(site):
    body = b'{"bins": {"a": 1}}'
    ask = "Expect: 100-continue\r\n"

    with connect(site) as connection:
        connection.sendall(request("PUT", PATH, body, ask).removesuffix(body))
        assert connection.recv(100) == b"HTTP/1.1 100 Continue\r\n\r\n"
        connection.sendall(body)
        assert read_reply(connection).status == 200

        connection.sendall(request("PUT", "/nowhere", body, ask).removesuffix(body))
        assert read_to_end(connection).startswith(b"HTTP/1.1 404")


def test_curl_works_in_each_of_its_manners(site):
    manners = [
        [],
        ["--http1.0"],
        ["--http2"],
        ["--header", "Transfer-Encoding: chunked"],
        ["--request-target", site.url + PATH],
    ]
    for number, options in enumerate(manners):
        body = json.dumps({"bins": {"n": number}})
        command = ["curl", "-q", "-fsS", "--noproxy", "*", "-X", "PUT", "-d", body, *options]
        subprocess.run([*command, site.url + PATH], check=True, capture_output=True)
        assert site.redis.hget("k", "n") == b"%d" % number
