"""Several operations on the bins of one record, at once."""

from concurrent.futures import ThreadPoolExecutor

import pytest
from harness import record_path

PATH = record_path("k")
OPERATE = record_path("k", kind="operate")


def body_of(*operations) -> dict:
    return {
        "operations": [dict(zip(("op", "bin", "value"), each, strict=False)) for each in operations]
    }


def operate(site, *operations) -> list:
    return site.api("POST", OPERATE, body_of(*operations))["results"]


def test_operations_run_in_order_as_one_write(site):
    site.api("PUT", PATH, {"bins": {"name": "d", "gone": 1, "kept": [1]}, "ttl": 1000})
    before = site.api("GET", PATH)
    steps = {
        ("read", "visits"): None,
        ("add", "visits", 2**62): 2**62,
        ("add", "visits", 2**62 - 1): 2**63 - 1,
        ("add", "score", 1): 1,
        ("add", "score", 0.5): 1.5,
        ("append", "name", "a"): 2,
        ("prepend", "name", "A"): 3,
        ("read", "name"): "Ada",
        ("read", "gone"): 1,
        ("remove", "gone"): None,
        ("set", "flag", False): None,
        ("read", "kept"): [1],
    }
    assert operate(site, *steps) == list(steps.values())

    after = site.api("GET", PATH)
    assert after["bins"] == {
        "name": "Ada",
        "kept": [1],
        "visits": 2**63 - 1,
        "score": 1.5,
        "flag": False,
    }
    assert (after["generation"], after["expires_at"]) == (2, before["expires_at"])


def test_reading_alone_writes_nothing(site):
    assert site.api("POST", OPERATE, body_of(("read", "a"))) == {
        "key": "k",
        "deleted": False,
        "results": [None],
    }
    written = site.api("PUT", PATH, {"bins": {"a": 1}})
    assert site.api("POST", OPERATE, body_of(("read", "a"))) == {**written, "results": [1]}
    assert site.api("POST", OPERATE, {**body_of(), "ttl": 50})["expires_at"] is not None


def test_what_redis_wrote_keeps_its_type(site):
    site.redis.set("k", "41")
    assert operate(site, ("add", "value", 1), ("append", "value", "0")) == [42, 3]
    assert site.redis.get("k") == b"420"


def test_names_and_values_may_be_binary(site):
    site.redis.hset("k", b"\xff", b"\xfe")
    name = "$base64:/w=="
    results = operate(site, ("append", name, {"$base64": "AA=="}), ("read", name), ("add", "", 1))
    assert results == [2, {"$base64": "/gA="}, 1]
    assert site.redis.hgetall("k") == {b"\xff": b"\xfe\0", b"": b"1"}


@pytest.mark.parametrize("ending", [("delete",), ("remove", "a")])
def test_a_record_that_ends_follows_the_delete_policy(lab, ending):
    site = lab.site("east", tomb_raider_eligible_age="1h").start()

    for query, leaves_tombstone in (("?durable=false", False), ("", True)):
        site.api("PUT", PATH, {"bins": {"a": "last"}})
        reply = site.api("POST", OPERATE + query, body_of(("read", "a"), ending))
        assert reply == {"key": "k", "deleted": True, "results": ["last", None]}
        assert site.http("GET", PATH).status == 404
        assert (site.holds("k") is not None) == leaves_tombstone


def test_writes_after_a_delete_make_a_new_record(site):
    site.api("PUT", PATH, {"bins": {"n": 5, "other": 1}, "ttl": 1000})
    results = operate(site, ("set", "early", 1), ("add", "n", 1), ("delete",), ("add", "n", 1))
    assert results == [None, 6, None, 1]

    record = site.api("GET", PATH)
    assert (record["bins"], record["expires_at"]) == ({"n": 1}, None)


def test_one_refused_operation_changes_nothing(site):
    bins = {"text": "007", "most": 2**63 - 1, "huge": 1e308, "flag": True, "big": "x" * 900_000}
    site.api("PUT", PATH, {"bins": bins})
    cases = [
        ([("add", "text", 1)], 409, "no number"),
        ([("add", "flag", 1)], 409, "no number"),
        ([("add", "most", 1)], 409, "overflow"),
        ([("add", "huge", 1e308)], 409, "overflow"),
        ([("append", "most", "x")], 409, "neither text"),
        ([("add", "most", "1")], 400, "a number"),
        ([("add", "most")], 400, "a number"),
        ([("append", "text", 1)], 400, "text or bytes"),
        ([("set", "text", None)], 400, '"remove"'),
        ([("read", "text", 1)], 400, 'unknown field "value"'),
        ([("delete", "text")], 400, 'unknown field "bin"'),
        ([("read",)], 400, '"bin"'),
        ([("incr", "most", 1)], 400, 'operations[1]: "op" should be one of: read, set, add'),
        ([("append", "big", "x" * 200_000)], 413, "max-record-size"),
        ([("delete",), ("set", "big", "x" * 1_100_000)], 413, "max-record-size"),
        ([("read", "big")] * 3, 413, "read more"),
        ([("append", "big", "")] * 1000, 413, "copy too many"),
        ([("read", "flag")] * 10_000, 413, "may have 10000"),
    ]
    for operations, status, words in cases:
        reply = site.http("POST", OPERATE, body_of(("set", "first", 1), *operations))
        assert reply.status == status, words
        assert words in reply.json["error"]["message"]

    record = site.restart().api("GET", PATH)
    assert (record["bins"], record["generation"]) == (bins, 1)


def test_large_lists_are_read_whole(site):
    bins = {"list": [[number] for number in range(30_000)], "map": {"a": [0.1]}}
    site.api("PUT", PATH, {"bins": bins})
    assert operate(site, ("read", "list"), ("add", "n", 1), ("read", "map")) == [
        bins["list"],
        1,
        bins["map"],
    ]


def test_racing_additions_all_count(site):
    with ThreadPoolExecutor(6) as pool:
        sums = pool.map(lambda _: operate(site, ("add", "n", 1))[0], range(100))
        assert sorted(sums) == list(range(1, 101))
