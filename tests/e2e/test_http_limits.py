"""The limits of the HTTP port, and clients that are slow or greedy."""

import contextlib
import json
import resource
import select
import socket

import pytest
from harness import eventually, record_path
from harness.files import MIB
from harness.raw_http import chunked_head, connect, head, read_reply, read_to_end, request

PATH = record_path("k")
MEMORY_MAX = 256 * MIB
CONNECTIONS_MAX = 32


def start_with_few_connections(site):
    site.wrapper = ["prlimit", f"--nofile={4 * CONNECTIONS_MAX}"]
    return site.start()


def test_a_body_past_the_limit_is_refused_by_its_head_alone(site):
    with connect(site) as connection:
        connection.sendall(head("PUT", PATH, f"Content-Length: {9 * MIB}\r\n"))
        assert read_reply(connection).refusal == (413, "too-large")


def test_a_client_that_sends_a_large_body_before_it_reads_still_gets_the_refusal(site):
    assert site.http("PUT", PATH, b" " * 40_000_000).refusal == (413, "too-large")

    with connect(site) as connection:
        connection.sendall(chunked_head("PUT", PATH) + 20 * (b"100000\r\n%s\r\n" % bytes(MIB)))
        assert read_reply(connection).refusal == (413, "too-large")


def test_a_head_or_a_chunk_size_that_never_ends_is_refused(site):
    cases = {
        request("GET", "/healthz", extra=f"Padding: {'x' * 33_000}\r\n"): (431, "too-large"),
        b"GET /" + b"x" * MIB: (431, "too-large"),
        b"\r\n" * MIB: (431, "too-large"),
        chunked_head("PUT", PATH) + b"0" * MIB: (400, "invalid"),
    }
    for sent, expected in cases.items():
        with connect(site) as connection:
            connection.sendall(sent)
            assert read_reply(connection).refusal == expected

    assert site.http("GET", "/healthz", headers={"Padding": "x" * 32_000}).status == 200


def test_a_body_may_have_as_many_values_as_fit_a_record_and_not_many_more(site):
    zeros = [0] * (MIB // 2 - 1)
    site.api("PUT", PATH, {"bins": {"a": zeros}})
    assert site.api("GET", PATH)["bins"]["a"] == zeros

    reply = site.http("PUT", PATH, {"bins": {"a": [{}] * MIB}})
    assert reply.refusal == (413, "too-large")
    assert "values" in reply.json["error"]["message"]


def test_connections_that_do_nothing_give_way_to_a_newcomer(lab):
    site = start_with_few_connections(lab.site("east"))

    with contextlib.ExitStack() as held:
        slow = held.enter_context(connect(site))
        slow.sendall(b"GET /hea")
        for _ in range(CONNECTIONS_MAX - 1):
            held.enter_context(connect(site))

        eventually(lambda: site.answers("/healthz"))
        assert read_reply(slow).refusal == (408, "timeout")
        assert site.metric("http_connections_refused_total") >= 1


def test_a_newcomer_is_told_when_no_connection_has_stalled(lab):
    site = start_with_few_connections(lab.site("east"))

    # On a busy machine a second can pass, and then an older one gives way instead.
    def one_too_many() -> bytes:
        with contextlib.ExitStack() as held:
            for _ in range(CONNECTIONS_MAX + 1):
                last = held.enter_context(connect(site))
            with contextlib.suppress(OSError):
                last.shutdown(socket.SHUT_WR)
            assert site.redis.ping()
            return read_to_end(last)

    eventually(lambda: b"too many HTTP connections" in one_too_many())
    eventually(lambda: site.answers("/healthz"))


def test_a_client_that_stalls_is_closed_after_a_minute(lab):
    site = lab.site("east")
    leap = site.data_dir.with_suffix(".leap")
    site.preload("leap", LEAP_SHIM_FILE=leap, LEAP_SHIM_SECONDS=120)
    site.start().api("PUT", PATH, {"bins": {"a": "x" * 60_000}})

    with connect(site) as idle, connect(site) as in_body, connect(site) as not_reading:
        in_body.sendall(request("PUT", PATH, b"{}")[:-1])
        not_reading.sendall(500 * request("GET", PATH))

        def is_stuck() -> bool:
            before = site.metric("http_requests_total")
            return site.redis.ping() and site.metric("http_requests_total") == before + 1

        eventually(is_stuck)
        assert site.metric("http_connections") >= 4
        leap.touch()
        assert site.redis.ping()

        assert read_reply(in_body).refusal == (408, "timeout")
        assert read_to_end(idle) == b""
        in_body.close()
        eventually(lambda: site.metric("http_connections"), 1)


def test_clients_that_use_up_the_descriptors_free_them_by_leaving(site):
    assert site.redis.ping()
    _, most = resource.prlimit(site.process.pid, resource.RLIMIT_NOFILE)
    resource.prlimit(site.process.pid, resource.RLIMIT_NOFILE, (64, most))

    with contextlib.ExitStack() as held:
        for _ in range(80):
            held.enter_context(connect(site))
        eventually(lambda: "cannot accept an HTTP client" in site.log)
        assert site.redis.ping()

    assert site.answers("/healthz")


def test_bodies_that_never_end_are_capped_and_give_way(site):
    unfinished = request("PUT", PATH, bytes(8 * MIB))[:-1]
    count = MEMORY_MAX // (8 * MIB) + 3

    with contextlib.ExitStack() as held:
        connections = [held.enter_context(connect(site)) for _ in range(count)]
        for connection in connections:
            connection.sendall(unfinished)
            assert site.answers("/healthz")

        eventually(lambda: len(select.select(connections, [], [], 0)[0]) >= 3)
        for connection in select.select(connections, [], [], 0)[0]:
            assert read_reply(connection).refusal in [(408, "timeout"), (503, "busy")]

        site.api("PUT", PATH, {"bins": {"a": "small"}})
        eventually(lambda: site.http("PUT", PATH, {"bins": {"a": "x" * MIB}}).status, 200)


@pytest.mark.slow
def test_replies_that_are_not_read_are_capped_and_give_way(site):
    site.write({"k": b"x" * MIB})
    read = request(
        "POST", "/v1/namespaces/default/batch/read", json.dumps({"keys": ["k"] * 15}).encode()
    )
    count = MEMORY_MAX // (15 * MIB) + 3

    with contextlib.ExitStack() as held:
        connections = [held.enter_context(connect(site)) for _ in range(count)]
        for connection in connections:
            connection.sendall(read)
        statuses = [connection.recv(12).split()[1] for connection in connections]

        assert statuses.count(b"503") + site.metric("http_connections_refused_total") >= 3
        eventually(lambda: site.http("GET", PATH).status, 200)


def test_answered_requests_no_longer_count_against_the_cap(site):
    with contextlib.ExitStack() as held:
        for _ in range(MEMORY_MAX // (7 * MIB) + 2):
            connection = held.enter_context(connect(site))
            connection.sendall(request("PUT", PATH, bytes(7 * MIB)))
            assert read_reply(connection).status == 400
        assert site.metric("http_connections_refused_total") == 0


def test_a_pipeline_that_is_not_read_holds_one_reply_and_loses_none(site):
    value = "x" * 500_000
    site.api("PUT", PATH, {"bins": {"a": value}})
    before = site.metric("http_requests_total")

    with connect(site) as connection, connection.makefile("rb") as stream:
        connection.sendall(100 * request("GET", PATH))
        for _ in range(200):
            assert site.redis.ping()
        assert site.metric("http_requests_total") - before < 50

        records = (json.loads(line) for line in stream if line.startswith(b"{"))
        for _ in range(100):
            assert next(records)["bins"] == {"a": value}


def test_many_large_requests_at_once_are_all_served_and_do_not_hinder_a_stop(site):
    body = json.dumps({"bins": {"a": list(range(20_000))}}).encode()

    with contextlib.ExitStack() as held:
        connections = [held.enter_context(connect(site)) for _ in range(20)]
        for connection in connections:
            connection.sendall(request("PUT", PATH, body))
        generations = [read_reply(connection).json["generation"] for connection in connections]
        assert sorted(generations) == list(range(1, 21))

        for connection in connections:
            connection.sendall(request("PUT", PATH, body))
        site.stop()


def test_accepting_resumes_after_the_files_ran_out(site):
    limits = resource.prlimit(site.process.pid, resource.RLIMIT_NOFILE)
    resource.prlimit(site.process.pid, resource.RLIMIT_NOFILE, (3, limits[1]))

    with contextlib.closing(site.connect()) as connection:
        connection.request("GET", "/healthz")
        eventually(lambda: "cannot accept an HTTP client" in site.log)

        resource.prlimit(site.process.pid, resource.RLIMIT_NOFILE, limits)
        assert connection.getresponse().status == 200
    assert site.log.count("cannot accept an HTTP client") == 1
