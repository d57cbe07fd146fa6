"""Logins, roles and TLS on the HTTP port, and the route that reloads them."""

import contextlib
import http.client
import ssl

import pytest
from harness import basic_login, eventually, record_path
from harness.certificates import Authority
from harness.files import MIB
from harness.link import LOOPBACK
from harness.raw_http import connect, head, read_reply, read_to_end, request

PATH = record_path("k")
BODY = {"bins": {"a": 1}}
NOBODY = {"Authorization": None}

ROLES = {"read", "write", "admin", "ship", "metrics"}
LOCAL = ROLES - {"ship"}
OPEN = {"health", "readiness"}

# By operationId. Any other route is for `admin` alone.
ALLOWED = {
    **dict.fromkeys(OPEN, ROLES),
    **dict.fromkeys(("status", "openapi", "page", "pageFile", "trends"), LOCAL),
    **{name: {"read"} for name in ("getRecord", "batchRead", "scan")},
    **{name: {"read", "admin"} for name in ("explainTombstone", "quarantine")},
    **{name: {"write"} for name in ("putRecord", "patchRecord", "deleteRecord")},
    **{name: {"write"} for name in ("operate", "batchWrite", "import")},
    "metrics": {"metrics", "admin"},
    "ship": {"ship"},
}


def login_header(user: str, password: str) -> str:
    return f"Authorization: {basic_login(user, password)['Authorization']}\r\n"


def status_with_certificate(site, context: ssl.SSLContext, method: str, headers=None) -> int:
    connection = http.client.HTTPSConnection(LOOPBACK, site.http_port, context=context)
    with contextlib.closing(connection):
        connection.request(method, PATH, headers=headers or {})
        return connection.getresponse().status


@pytest.fixture
def guarded(lab):
    """A node with a user for each role, named as the role."""
    site = lab.site("east")
    for role in ROLES:
        site.add_user(role, role)
    return site.start()


def as_user(name: str) -> dict[str, str]:
    return basic_login(name, f"password-of-{name}")


def test_every_route_with_every_role_and_with_none(guarded):
    paths = guarded.api("GET", "/v1/openapi.json")["paths"]
    routes = [
        (method.upper(), path.format(namespace="default", key="k", name="x"), each["operationId"])
        for path, methods in paths.items()
        for method, each in methods.items()
    ]
    routes += [("HEAD", path, name) for method, path, name in routes if method == "GET"]
    assert ALLOWED.keys() <= {name for _, _, name in routes}

    for method, path, name in routes:
        for stranger in (NOBODY, basic_login("root", "wrong")):
            status = guarded.http(method, path, headers=stranger).status
            assert status == (200 if name in OPEN else 401), (method, path)

        for role in ROLES:
            status = guarded.http(method, path, headers=as_user(role)).status
            assert status != 401
            assert (status != 403) == (role in ALLOWED.get(name, {"admin"})), (method, path, role)


def test_a_refused_request_changes_nothing_and_shows_nothing(guarded):
    guarded.api("PUT", PATH, {"bins": {"a": "secret"}})
    read = {"operations": [{"op": "remove", "bin": "b"}, {"op": "read", "bin": "a"}]}
    add = {"operations": [{"op": "add", "bin": "balance", "value": 0}]}
    refused = [
        ("read", "DELETE", PATH, None, "the role write"),
        ("admin", "PUT", PATH, BODY, "the role write"),
        ("write", "POST", "/v1/namespaces/default/truncate", None, "the role admin"),
        ("write", "GET", PATH, None, "the role read"),
        ("write", "POST", record_path("k", kind="operate"), read, "the role read"),
        ("write", "POST", record_path("k", kind="operate"), add, "the role read"),
        (
            "write",
            "POST",
            "/v1/namespaces/default/batch/write",
            {"writes": [{"op": "operate", "key": "k", **read}]},
            "the role read",
        ),
    ]
    for user, method, path, body, words in refused:
        reply = guarded.http(method, path, body, as_user(user))
        assert reply.refusal == (403, "forbidden")
        assert words in reply.text and "secret" not in reply.text
    assert guarded.api("GET", PATH)["generation"] == 1


def test_a_stranger_learns_nothing_of_routes_namespaces_or_users(guarded):
    for path in ("/nowhere", record_path("k", "other"), PATH + "?what=1"):
        reply = guarded.http("GET", path, headers=NOBODY)
        assert reply.refusal == (401, "unauthorized")
        assert reply.headers["WWW-Authenticate"].startswith('Basic realm="tombship"')

    wrong = [basic_login(user, "hunter2") for user in ("read", "absent", "", "read\0")]
    assert len({guarded.http("GET", PATH, headers=headers).text for headers in wrong}) == 1
    assert guarded.metric("http_logins_refused_total") == len(wrong)

    for value in ("", "Basic", "Basic hunter2", "Bearer hunter2", "Basic cmVhZA==", "Basic Og=="):
        reply = guarded.http("GET", PATH, headers={"Authorization": value})
        assert reply.status == 401 and "hunter2" not in reply.text
    assert "hunter2" not in guarded.log


def test_a_password_may_hold_colons_and_any_letters(lab):
    site = lab.site("east")
    site.add_user("app", "read")
    site.password_file("app").write_text("a:b é\n")
    assert site.start().http("GET", PATH, headers=basic_login("app", "a:b é")).status == 404


def test_a_login_does_not_carry_over_to_the_next_request(guarded):
    with connect(guarded) as connection:
        connection.sendall(request("GET", PATH, extra=login_header(*guarded.login)))
        assert read_reply(connection).status == 404
        connection.sendall(request("GET", PATH))
        assert read_reply(connection).status == 401


def test_no_body_is_awaited_before_the_login_and_the_role_are_checked(guarded):
    for login, status in (("", 401), (login_header("read", "password-of-read"), 403)):
        for path in (PATH, "/v1/ship"):
            for size in (f"Content-Length: {MIB}\r\n", "Transfer-Encoding: chunked\r\n"):
                with connect(guarded) as connection:
                    connection.sendall(head("PUT" if path == PATH else "POST", path, login + size))
                    assert read_reply(connection).status == status

    with connect(guarded) as connection:
        connection.sendall(head("GET", "/healthz", f"Content-Length: {MIB}\r\n"))
        assert read_reply(connection).status == 400


def test_a_page_from_elsewhere_cannot_use_a_remembered_login(guarded):
    def put(**headers) -> int:
        return guarded.http("PUT", PATH, BODY, {"Host": "db.example.test", **headers}).status

    assert put(Origin="http://example.test") == 403
    assert put(Origin="null") == 403
    assert put(**{"Sec-Fetch-Site": "same-site"}) == 403
    assert guarded.http("GET", PATH).status == 404
    assert put() == put(Origin="http://db.example.test") == 200

    link = {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "document"}
    assert guarded.http("GET", "/", headers=link).status == 200
    assert guarded.http("GET", PATH, headers=link).status == 403

    # A challenge would have the browser ask for the password on behalf of that page.
    reply = guarded.http("GET", PATH, headers={**NOBODY, "Sec-Fetch-Site": "cross-site"})
    assert reply.status == 403 and "WWW-Authenticate" not in reply.headers


# ---- TLS ----


def test_tls_carries_large_and_pipelined_requests(lab):
    site = lab.site("east")
    site.use_tls(lab.authority)
    value = "\0" * MIB
    site.start().api("PUT", record_path("large"), {"bins": {"a": value}})
    assert site.api("GET", record_path("large"))["bins"] == {"a": value}

    with lab.authority.context().wrap_socket(connect(site), server_hostname=LOOPBACK) as connection:
        write = request("PUT", PATH, b'{"bins": {"a": "%s"}}' % (b"x" * 1000))
        connection.sendall(100 * write + request("GET", PATH, extra="Connection: close\r\n"))
        assert read_to_end(connection).count(b"HTTP/1.1 200 OK") == 101


def test_a_tls_port_serves_nothing_in_plain_text(lab):
    site = lab.site("east")
    site.use_tls(lab.authority)
    site.start()

    with connect(site) as connection:
        connection.sendall(request("PUT", PATH, b'{"bins": {"a": 1}}'))
        assert "use https://" in read_reply(connection).json["error"]["message"]
    for sent in (
        request("PATCH", PATH, b'{"bins": {"a": 1}}'),
        b"\x16\x03\x01\xff\xff" + bytes(99),
    ):
        with connect(site) as connection, contextlib.suppress(ConnectionResetError):
            connection.sendall(sent)
            assert b"200" not in read_to_end(connection)

    assert site.http("GET", PATH).status == 404
    eventually(lambda: site.metric("http_connections"), 1)


def test_a_client_certificate_logs_in(lab):
    site = lab.site("east")
    site.use_tls(lab.authority)
    site.add_user("app", "read", certificate_name="app.example.test")
    site.start()

    own = lab.authority.context(lab.authority.issue("app.example.test"))
    assert status_with_certificate(site, own, "GET") == 404
    assert status_with_certificate(site, own, "DELETE") == 403
    assert status_with_certificate(site, own, "DELETE", basic_login(*site.login)) == 200
    assert status_with_certificate(site, own, "GET", basic_login("app", "")) == 401

    unknown = lab.authority.context(lab.authority.issue("other.example.test"))
    assert status_with_certificate(site, unknown, "GET") == 401
    assert status_with_certificate(site, lab.authority.context(), "GET") == 401

    forged = lab.authority.context(Authority(lab.folder, "other").issue("app.example.test"))
    with pytest.raises((ssl.SSLError, ConnectionError)):
        status_with_certificate(site, forged, "GET")


# ---- Shipping ----


def test_a_login_that_is_tied_to_a_site_ships_for_no_other(lab):
    west = lab.site("west")
    west.add_user("east", "ship", site="east")
    login = {"user": "east", "password_file": str(west.password_file("east"))}
    east, north = lab.site("east"), lab.site("north")
    for sender in (east, north):
        lab.link(sender, west, **login)

    west.start()
    for sender in (north, east):
        sender.start().api("PUT", record_path(sender.name), BODY)

    eventually(lambda: west.http("GET", record_path("east")).status, 200)
    eventually(lambda: "tied to the site east" in north.log)
    assert west.http("GET", record_path("north")).status == 404


# ---- Reloading ----


def test_a_reload_takes_a_login_away_even_in_the_middle_of_a_body(guarded):
    body = b'{"bins": {"a": 1}}'
    extra = login_header("write", "password-of-write") + "Expect: 100-continue\r\n"

    with connect(guarded) as connection:
        connection.sendall(request("PUT", PATH, body, extra).removesuffix(body))
        assert connection.recv(100).startswith(b"HTTP/1.1 100")
        guarded.password_file("write").write_text("another\n")
        assert guarded.api("POST", "/v1/reload")["applied"] == ["users"]

        connection.sendall(body)
        assert read_reply(connection).status == 401
    assert guarded.http("PUT", PATH, BODY, basic_login("write", "another")).json["generation"] == 1
