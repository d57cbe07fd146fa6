"""Records over HTTP."""

import base64
import json
import resource
import time

import pytest
from harness import eventually, record_path
from harness.disks import FaultyDisk

PATH = record_path("user:1")
RECORDS = "/v1/namespaces/default/records/"


def spelled(data: bytes) -> dict[str, str]:
    return {"$base64": base64.b64encode(data).decode()}


def test_every_type_of_bin_survives_a_restart(site):
    bins = {
        "text": 'héllo "\0" 🪦',
        "": "",
        "least": -(2**63),
        "most": 2**63 - 1,
        "whole": 1.0,
        "sum": 0.1 + 0.2,
        "flag": False,
        "list": [1, None, {"deep": ["x"]}],
        "map": {"$base64": "not bytes", "since": "it has two fields"},
        "bytes": spelled(bytes(range(256))),
    }
    before = time.time_ns()
    written = site.api("PUT", PATH, {"bins": bins})
    assert before <= written["last_update_time"] <= time.time_ns()

    site.kill()
    record = site.start().api("GET", PATH)
    assert record == {**written, "kind": "bins", "bins": bins}
    assert json.dumps(record["bins"]) == json.dumps(bins), "types and order are kept"
    assert (record["key"], record["generation"], record["expires_at"]) == ("user:1", 1, None)


def test_keys_are_any_bytes(site):
    keys = [
        b"",
        b"a",
        b"a\0",
        b"a\0b",
        b"a/b",
        b"a+b",
        b"a b",
        b"%41",
        b"?#",
        b"\xff",
        b"\xfe" * 4096,
    ]
    for number, key in enumerate(keys):
        site.api("PUT", record_path(key), {"bins": {"n": number}})

    for number, key in enumerate(keys):
        record = site.api("GET", record_path(key))
        assert record["key"] == (key.decode() if key.isascii() else spelled(key))
        assert site.redis.hget(key, "n") == b"%d" % number
    assert site.api("GET", RECORDS + "a/b")["key"] == "a/b"
    assert site.api("GET", RECORDS + "a+b")["key"] == "a+b"

    assert site.http("GET", record_path("k" * 4097)).status == 413
    for broken in ("a%", "a%4", "a%zz", "a#b"):
        assert site.http("DELETE", RECORDS + broken).status == 400
    assert site.redis.dbsize() == len(keys)


def test_a_hash_with_binary_fields_makes_the_round_trip(site):
    fields = {b"\xff": b"\xfe", b"a\0b": b"\0", b"$base64:x": b"y", b"$base64": b"z"}
    site.redis.hset("from", mapping=fields)

    bins = site.api("GET", record_path("from"))["bins"]
    assert bins["$base64:/w=="] == spelled(b"\xfe")
    site.api("PUT", record_path("to"), {"bins": bins})
    assert site.redis.hgetall("to") == fields


def test_a_redis_string_is_the_bin_value(site):
    site.redis.set("user:1", "one")
    record = site.api("GET", PATH)
    assert (record["kind"], record["bins"]) == ("string", {"value": "one"})

    site.api("PUT", PATH, {"kind": "string", "bins": {"value": ""}})
    assert site.redis.get("user:1") == b""


def test_numbers_in_a_list_keep_their_short_spelling(site):
    site.api("PUT", PATH, {"bins": {"list": [0.1, 2.5]}})
    assert site.redis.hget("user:1", "list") == b"[0.1,2.5]"


def test_put_replaces_and_patch_merges(site):
    site.api("PATCH", PATH, {"bins": {"old": 1}})
    site.api("PUT", PATH, {"bins": {"a": 1, "b": 2}})
    assert site.api("PATCH", PATH, {"bins": {"a": None, "c": 3}})["generation"] == 3
    assert site.api("GET", PATH)["bins"] == {"b": 2, "c": 3}

    reply = site.api("PATCH", PATH, {"bins": {"b": None, "c": None}})
    assert reply == {"key": "user:1", "deleted": True}
    assert site.http("GET", PATH).json["error"]["code"] == "not-found"
    assert site.http("PATCH", PATH, {"bins": {"b": None}}).status == 404
    assert site.http("PATCH", PATH, {"ttl": 5}).status == 404


def test_ttl_is_set_kept_and_cleared(lab):
    site = lab.site("east", default_ttl="1h").start()

    def seconds_left(method, body):
        deadline = site.api(method, PATH, body)["expires_at"]
        return deadline and round(deadline / 1000 - time.time(), -2)

    assert seconds_left("PUT", {"bins": {"a": 1}}) == 3600
    assert seconds_left("PATCH", {"ttl": 500}) == 500
    assert seconds_left("PATCH", {"bins": {"b": 2}}) == 500
    assert seconds_left("PATCH", {"ttl": None}) is None
    assert seconds_left("PUT", {"bins": {"a": 1}, "ttl": 0}) is None

    site.api("PATCH", PATH, {"ttl": 0.0001})
    eventually(lambda: site.http("GET", PATH).status, 404)


@pytest.mark.parametrize("is_durable", [True, False])
def test_a_delete_follows_the_request_or_else_the_namespace(lab, is_durable):
    site = lab.site("east", durable_delete=is_durable, tomb_raider_eligible_age="1h").start()
    policies = {"": is_durable, "?durable=true": True, "?durable=false": False}

    for query, leaves_tombstone in policies.items():
        for method, body in (("DELETE", None), ("PATCH", {"bins": {"a": None}})):
            key = method + query
            site.api("PUT", record_path(key), {"bins": {"a": 1}})
            assert site.api(method, record_path(key) + query, body)["deleted"]
            assert (site.holds(key) is not None) == leaves_tombstone, key

    assert site.api("DELETE", PATH) == {"key": "user:1", "deleted": False}


def test_a_bad_body_is_named_and_changes_nothing(site):
    site.api("PUT", PATH, {"bins": {"a": 1}})
    bodies = {
        b"": "empty",
        b"{": "bad JSON",
        b"[]": "object",
        b"{}": '"bins"',
        b'{"bins": {"a": 2}} x': "bad JSON",
        b'{"bins": []}': '"bins"',
        b'{"bins": {"a": 2}, "tll": 5}': 'unknown field "tll"',
        b'{"bins": {"a": 2, "a": 3}}': "duplicate",
        b'{"bins": {"a": 9223372036854775808}}': "64 bits",
        b'{"bins": {"a": "\xe9"}}': "UTF-8",
        b'{"bins": {"a\\u0000": 1}}': "$base64:",
        b'{"bins": {"a": {"$base64": "abc"}}}': "base64",
        b'{"bins": {"a": {"$base64": "===="}}}': "base64",
        b'{"bins": {"a": {"$base64": "    "}}}': "base64",
        b'{"bins": {"a": {"$base64": 1}}}': 'bin "a"',
        b'{"bins": {"a": 2, "$base64:YQ==": 3}}': "plain text",
        b'{"bins": {"a": 2}, "ttl": -1}': '"ttl"',
        b'{"bins": {"a": 2}, "ttl": "5"}': '"ttl"',
        b'{"bins": {"a": 2}, "ttl": 1e300}': '"ttl"',
        b'{"bins": {"a": 2}, "kind": "list"}': '"kind"',
        b'{"bins": {"a": ' + b"[" * 100_000: "deeper",
        '{"bins": {"a": 2}}'.encode("utf-16"): "UTF-16",
    }
    only_for_put = {
        b'{"bins": {}}': "empty",
        b'{"bins": {"a": null}}': "null",
        b'{"bins": {"a": "x"}, "kind": "string"}': '"value"',
        b'{"bins": {}, "kind": "string"}': '"value"',
    }

    for method, cases in (("PUT", bodies | only_for_put), ("PATCH", bodies)):
        for body, words in cases.items():
            reply = site.http(method, PATH, body)
            assert reply.status == 400, (method, body[:60])
            assert words in reply.json["error"]["message"], (method, body[:60])
    assert site.api("GET", PATH)["generation"] == 1


def test_a_byte_order_mark_is_accepted(site):
    site.api("PUT", PATH, '{"bins":\r\n{"a": "é"}}\r\n'.encode("utf-8-sig"))
    assert site.api("GET", PATH)["bins"] == {"a": "é"}


def test_the_largest_record_fits_however_it_is_escaped(site):
    value = "\0" * 2**20
    site.api("PUT", PATH, {"bins": {"a": value}})

    for method, bins in (("PUT", {"a": value + "x"}), ("PATCH", {"b": "x"})):
        reply = site.http(method, PATH, {"bins": bins})
        assert reply.refusal == (413, "too-large")
    assert site.api("GET", PATH)["bins"] == {"a": value}


def test_a_full_namespace_refuses_writes_and_says_so(lab):
    site = lab.site("east", segment_size="64KiB", max_record_size="16KiB", max_disk_size="512KiB")
    site.start()
    body = {"bins": {"a": "x" * 16000}}

    statuses = [site.http("PUT", record_path(f"k{n}"), body).status for n in range(50)]
    assert set(statuses) == {200, 507}
    assert site.metric("alarm", kind="write") == 1
    assert "max-disk-size" in site.status()["namespaces"][0]["alarms"][0]
    assert site.api("DELETE", record_path("k0"))["deleted"]


def test_a_write_whose_commit_fails_is_an_error_and_is_undone(site):
    site.api("PUT", PATH, {"bins": {"a": 1}})

    # The log is a file too, so the limit leaves room for that.
    _, most = resource.prlimit(site.process.pid, resource.RLIMIT_FSIZE)
    resource.prlimit(site.process.pid, resource.RLIMIT_FSIZE, (50_000, most))
    reply = site.http("PUT", PATH, {"bins": {"a": "x" * 100_000}})
    resource.prlimit(site.process.pid, resource.RLIMIT_FSIZE, (most, most))

    assert reply.json["error"]["code"] in ("io", "full")
    assert site.metric("commit_failures_total") >= 1
    assert site.api("GET", PATH)["bins"] == {"a": 1}


def test_records_that_are_only_on_the_disk_are_fetched(site):
    value = "x" * 500_000
    for number in range(12):
        site.api("PUT", record_path(f"k{number}"), {"bins": {"a": value}})
    FaultyDisk(site, "cold-reads")
    site.restart()

    site.api("PATCH", record_path("k0"), {"bins": {"b": 1}})
    assert site.api("GET", record_path("k0"))["bins"] == {"a": value, "b": 1}
    assert site.api("GET", record_path("k6"))["bins"] == {"a": value}
    assert site.metric("cold_reads_total") == 2


def test_namespaces_are_apart(lab):
    site = lab.site("east")
    site.add_namespace("cache", storage="memory")
    site.start().api("PUT", record_path("k", "cache"), {"bins": {"a": 1}})

    assert site.client(db=1).hget("k", "a") == b"1"
    assert site.http("GET", record_path("k")).status == 404
    assert (
        'namespace "other"' in site.http("GET", record_path("k", "other")).json["error"]["message"]
    )
