"""Logins, roles and TLS on the Redis port."""

import contextlib
import re
import socket
import ssl

import pytest
import redis
from harness import eventually
from harness.certificates import Authority
from harness.link import LOOPBACK
from harness.project import ROOT, run
from harness.waiting import PATIENCE_SECONDS
from harness.wire import Wire, parse_reply, request

MANUAL = ROOT / "docs" / "commands.md"
ROW = re.compile(r"^\| `([A-Z_]+(?: [A-Z]+\b(?!\\))?).*?` \| ([a-z, ]+) \|", re.MULTILINE)
USERS = ["read", "write", "admin", "ship", "metrics", "read-write"]
NO_LOGIN = b"-NOAUTH Authentication required.\r\n"
WRONG_LOGIN = b"-WRONGPASS invalid username-password pair or user is disabled.\r\n"
OK = b"+OK\r\n"


@pytest.fixture
def guarded(lab):
    """Has a user for each of USERS, with the roles in its name."""
    site = lab.site("east")
    for name in USERS:
        site.add_user(name, *name.split("-"))
    return site.start()


@contextlib.contextmanager
def logged_in(site, user):
    with Wire(site.resp_port) as wire:
        assert user is None or wire("AUTH", user, f"password-of-{user}") == OK
        yield wire


def every_command(site):
    """Words that satisfy each command of the node's table, what the manual says that it needs, and
    whether a script may run it."""
    needs = dict(ROW.findall(MANUAL.read_text()))
    with logged_in(site, "root") as wire:
        for _, name in parse_reply(wire("COMMAND", "LIST"))[1]:
            _, (_, arity, flags, *_) = parse_reply(wire("COMMAND", "INFO", name))[1][0]
            words = name.decode().upper().split("|")
            if " ".join(words) in needs:
                padding = ["k"] * (abs(int(arity[1])) - len(words))
                yield (
                    words + padding,
                    needs.pop(" ".join(words)),
                    (b"+", b"noscript") not in flags[1],
                )
            else:
                assert wire(name).startswith(b"-ERR wrong number"), f"the manual lacks {name}"
    assert not needs


def is_allowed(user, needs):
    roles = set(user.split("-")) if user else set()
    if needs == "any":
        return bool(roles & {"read", "write", "admin"})
    return needs == "none" or roles >= set(needs.split(", "))


def is_refused(reply):
    return b"NOPERM" in reply.partition(b"\r\n")[0] or b"NOAUTH Authentication" in reply[:80]


@pytest.mark.parametrize("user", [None, *USERS])
def test_every_command_needs_the_roles_that_the_manual_names(guarded, user):
    for words, needs, may_be_scripted in list(every_command(guarded)):
        allowed = is_allowed(user, needs)
        may_nest = is_allowed(user, "any")
        guarded.redis.set("k", "v")
        before = guarded.redis.execute_command("META", "k")

        with logged_in(guarded, user) as wire:
            assert is_refused(wire(*words)) != allowed, words

        with logged_in(guarded, user) as wire:
            if may_be_scripted:
                reply = wire("EVAL", "return redis.pcall(unpack(ARGV))", 0, *words)
                assert is_refused(reply) != (allowed and may_nest), words
            if may_nest and words[0] != "MOVE":
                assert wire("MULTI") == OK
                assert is_refused(wire(*words)) != allowed, words
                assert allowed or wire("EXEC").startswith(b"-EXECABORT"), words

        assert allowed or guarded.redis.execute_command("META", "k") == before, words


def test_a_writer_cannot_read_through_set(guarded):
    guarded.redis.set("k", "secret")
    with logged_in(guarded, "write") as wire:
        assert b"lacks the role 'read'" in wire("SET", "k", "new", "GET")
    assert guarded.redis.get("k") == b"secret"


def test_logging_in_and_out(lab):
    site = lab.site("east")
    password = site.add_user("default", "read")
    with Wire(site.start().resp_port) as wire:
        assert wire("HELLO", 3).startswith(b"-NOAUTH HELLO must be called")
        for words in (("wrong",), ("nobody", password), ("root", password), ("default", "")):
            assert wire("AUTH", *words) == WRONG_LOGIN
        assert wire("HELLO", 3, "AUTH", "default", "wrong") == WRONG_LOGIN
        assert wire("GET", "k") == NO_LOGIN

        assert wire("AUTH", password) == OK
        assert wire("AUTH", "wrong") == WRONG_LOGIN
        assert wire("GET", "k") == b"$-1\r\n"

        assert wire("HELLO", 3, "AUTH", *site.login).startswith(b"%7")
        assert wire("SET", "k", "v") == OK
        assert wire("RESET") == b"+RESET\r\n"
        assert wire("GET", "k") == NO_LOGIN


def test_no_password_is_shown(lab):
    site = lab.site("east")
    site.config["log"] = {"level": "debug"}
    password = site.add_user("app", "read", "admin")

    with Wire(site.start().resp_port) as wire:
        shown = [
            wire(*words)
            for words in (
                ("AUTH", password),
                ("AUTH", password, "app"),
                ("AUTH", "app", password, password),
                ("AUHT", "app", password),
                ("HELLO", 2, "AUTH", password),
                ("HELLO", 2, "AUTH", "app", password, password),
                ("CLIENT", "LIST"),
                ("CONFIG", "GET", "*"),
                ("INFO",),
            )
        ]
    site.stop()
    assert b"user=app" in shown[-3]
    assert password not in b"".join(shown).decode() + site.log


def reload(site):
    """Returns once the node has taken the file. Each call adds a user, by which that shows."""
    name = f"witness{len(site.config['users']) if site.login else 0}"
    password = site.add_user(name, "read")
    site.hang_up()
    with Wire(site.resp_port) as wire:
        eventually(lambda: wire("AUTH", name, password), OK)


def test_a_reload_applies_to_open_connections(guarded):
    with contextlib.ExitStack() as stack:
        wires = {name: stack.enter_context(logged_in(guarded, name)) for name in USERS}
        wires["read-write"]("MULTI")
        wires["read-write"]("SET", "k", "v")

        users = {user["name"]: user for user in guarded.config["users"]}
        users["read-write"]["roles"] = ["read"]
        users["metrics"]["roles"] = ["write"]
        guarded.config["users"].remove(users["write"])
        guarded.password_file("admin").write_text("another-password\n")
        reload(guarded)

        assert wires["read-write"]("EXEC").startswith(b"-EXECABORT")
        assert wires["read"]("GET", "k") == b"$-1\r\n"
        assert wires["metrics"]("SET", "k", "v") == OK
        assert wires["write"]("DEL", "k") == wires["admin"]("FLUSHALL") == NO_LOGIN
        assert wires["admin"]("AUTH", "admin", "another-password") == OK


def test_the_first_user_ends_free_access(site):
    with Wire(site.resp_port) as wire:
        assert wire("SET", "k", "v") == OK
        reload(site)
        assert wire("GET", "k") == NO_LOGIN


def test_little_is_taken_before_a_login(guarded):
    for data, problem in (
        (b"*11\r\n", b"unauthenticated multibulk length"),
        (b"*2\r\n$4\r\nAUTH\r\n$16384\r\n", b"unauthenticated bulk length"),
        (b"x" * 16384, b"too big inline request"),
    ):
        with Wire(guarded.resp_port) as wire:
            wire.send(data)
            assert wire.rest() == b"-ERR Protocol error: " + problem + b"\r\n"

    with Wire(guarded.resp_port) as wire:
        wire.send(request("AUTH", *guarded.login) + request("MSET", *[bytes(2000)] * 40))
        assert [wire.reply(), wire.reply()] == [OK, OK]


def test_few_replies_wait_for_a_stranger(guarded):
    with Wire(guarded.resp_port) as wire:
        wire.socket.settimeout(0.5)
        with pytest.raises(TimeoutError):
            for _ in range(1000):
                wire.send(b"PING\r\n" * 20_000)
        assert max(int(client["omem"]) for client in guarded.redis.client_list()) < 5000


def test_strangers_cannot_use_up_the_connections(lab):
    site = lab.site("east")
    site.add_user("app", "read")
    site.wrapper = ("prlimit", "--nofile=128")
    limit = site.start().redis.info()["maxclients"]

    with contextlib.ExitStack() as stack:
        user = stack.enter_context(logged_in(site, "app"))
        strangers = [stack.enter_context(Wire(site.resp_port)) for _ in range(limit)]
        assert site.client().ping()
        assert strangers[0].rest() == b""
        assert user("PING") == b"+PONG\r\n"


def test_an_admin_lists_and_closes_connections(guarded):
    with logged_in(guarded, "read") as reader, logged_in(guarded, "write") as writer:
        reader("CLIENT", "SETNAME", "reports")
        reader("WATCH", "k")
        (listed,) = (each for each in guarded.redis.client_list() if each["name"] == "reports")
        assert (listed["user"], listed["cmd"]) == ("read", "watch")
        assert listed["addr"] == "{}:{}".format(*reader.socket.getsockname())
        assert [each["id"] for each in guarded.redis.client_list(client_id=[listed["id"]])] == [
            listed["id"]
        ]

        assert guarded.redis.client_kill(listed["addr"])
        assert guarded.redis.client_kill_filter(user="write") == 1
        assert reader.rest() == writer.rest() == b""

    with logged_in(guarded, "admin") as wire:
        wire.send(b"CLIENT KILL USER admin\r\nCLIENT KILL USER admin SKIPME no\r\nPING\r\n")
        assert wire.rest() == b":0\r\n:1\r\n"


@pytest.fixture
def secure(lab):
    site = lab.site("east")
    site.use_tls(lab.authority)
    site.add_user("app", "read", certificate_name="app.example")
    return site.start()


def test_tls_carries_large_pipelines_both_ways(secure):
    records = {f"k:{n}": bytes([n]) * (n * 4001) for n in range(100)}
    secure.write(records)
    assert secure.read(records) == records


def test_redis_cli_logs_in_over_tls(secure):
    user, password = secure.login
    command = ("redis-cli", "-h", LOOPBACK, "-p", secure.resp_port, "--tls", "--user", user)
    said = run(
        "env", f"REDISCLI_AUTH={password}", *command, "--cacert", secure.authority.cert, "PING"
    )
    assert said == "PONG\n"


def test_plain_text_gets_nothing_from_a_port_with_tls(secure):
    with Wire(secure.resp_port) as wire, contextlib.suppress(ConnectionResetError):
        wire.send(request("AUTH", *secure.login) + request("SET", "k", "v"))
        assert OK not in wire.rest()
    assert secure.redis.get("k") is None


def test_a_silent_handshake_holds_nobody_up(secure):
    with socket.create_connection((LOOPBACK, secure.resp_port), PATIENCE_SECONDS) as silent:
        silent.sendall(b"\x16\x03\x01")
        assert secure.client().ping()


def test_a_certificate_logs_its_user_in(lab, secure):
    def client(identity):
        files = {"ssl_certfile": str(identity.cert), "ssl_keyfile": str(identity.key)}
        return secure.client(password=None, **files)

    app = client(lab.authority.issue("app.example"))
    assert app.get("k") is None
    assert app.reset() and app.client_info()["user"] == "app"
    with pytest.raises(redis.exceptions.NoPermissionError):
        app.set("k", "v")

    with pytest.raises(redis.AuthenticationError):
        client(lab.authority.issue("other.example")).get("k")
    with pytest.raises((redis.ConnectionError, ssl.SSLError)):
        client(Authority(lab.folder, "other-ca").issue("app.example")).get("k")
