"""Batch reads and writes, and scans."""

import base64
import resource

from harness import record_path
from harness.disks import FaultyDisk
from harness.files import MIB

READ = "/v1/namespaces/default/batch/read"
WRITE = "/v1/namespaces/default/batch/write"
SCAN = "/v1/namespaces/default/records"


def put(key, **bins) -> dict:
    return {"op": "put", "key": key, "bins": bins}


def read_bins(site, keys) -> list:
    return [
        record and record["bins"] for record in site.api("POST", READ, {"keys": keys})["records"]
    ]


def pages(site, query: str = ""):
    cursor = ""
    while cursor is not None:
        page = site.api("GET", f"{SCAN}?cursor={cursor}&{query}")
        cursor = page["cursor"]
        yield page["records"]


def scanned_keys(site, query: str = "") -> list[str]:
    return sorted(record["key"] for page in pages(site, query) for record in page)


def restart_cold(site) -> None:
    """Pushes what has been written out of the segments in memory, and out of the cache."""
    site.write({f"filler:{number}": bytes(MIB) for number in range(5)})
    FaultyDisk(site, "cold-reads")
    site.restart()


def test_a_batch_writes_in_order_and_answers_as_the_single_routes_do(site):
    binary = {"$base64": base64.b64encode(b"\xff\0").decode()}
    old = site.api("PUT", record_path("old"), {"bins": {"a": 1}})
    writes = [
        {**put(binary, least=-(2**63), raw=binary), "if_none_match": "*", "ttl": 1000},
        {"op": "patch", "key": binary, "bins": {"most": 2**63 - 1}, "if_match": 1},
        {"op": "operate", "key": "n", "operations": [{"op": "add", "bin": "a", "value": 2}]},
        {"op": "delete", "key": "old", "if_match": old["etag"]},
        {"op": "delete", "key": "old"},
    ]
    results = site.api("POST", WRITE, {"writes": writes})["results"]
    assert results[2]["results"] == [2]
    assert results[3:] == [{"key": "old", "deleted": True}, {"key": "old", "deleted": False}]

    site.kill()
    records = site.start().api("POST", READ, {"keys": ["old", binary, "n", binary]})["records"]
    bins = {"least": -(2**63), "raw": binary, "most": 2**63 - 1}
    assert records[1] == {**results[1], "kind": "bins", "bins": bins}
    assert records == [None, records[3], site.api("GET", record_path("n")), records[1]]


def test_the_deletes_of_a_batch_follow_its_policy(lab):
    site = lab.site("east", tomb_raider_eligible_age="1h").start()
    site.write({"durable": "v", "expunged": "v"})

    site.api("POST", WRITE, {"writes": [{"op": "delete", "key": "durable"}]})
    site.api("POST", WRITE + "?durable=false", {"writes": [{"op": "delete", "key": "expunged"}]})
    assert site.holds("durable") and site.holds("expunged") is None


def test_one_refused_write_is_named_and_undoes_the_others(site):
    site.api("POST", WRITE, {"writes": [put("kept", a=1), put("text", a="x")]})
    add = {"op": "operate", "key": "text", "operations": [{"op": "add", "bin": "a", "value": 1}]}
    cases = [
        ({**put("text", a=2), "if_none_match": "*"}, 412),
        ({**put("kept", a=2), "if_match": "*"}, 412),
        (add, 409),
        ({"op": "patch", "key": "absent", "ttl": 5}, 404),
        (put("large", a="x" * (MIB + 1)), 413),
        (put("k" * 4097, a=1), 413),
        ({**put("k", a=1), "if_match": None}, 400),
        ({**put("k", a=1), "op": "delete"}, 400),
        ({"op": "delete"}, 400),
        (put(7, a=1), 400),
        ("delete", 400),
    ]
    for write, status in cases:
        writes = [put("new", a=1), {"op": "delete", "key": "kept"}, write]
        reply = site.http("POST", WRITE, {"writes": writes})
        assert (reply.status, reply.json["error"]["index"]) == (status, 2), reply.text
        assert reply.json["error"]["message"].startswith("writes[2]: ")
        assert read_bins(site, ["new", "kept"]) == [None, {"a": 1}]

    assert scanned_keys(site.restart()) == ["kept", "text"]


def test_a_batch_whose_commit_fails_leaves_nothing(site):
    _, most = resource.prlimit(site.process.pid, resource.RLIMIT_FSIZE)
    resource.prlimit(site.process.pid, resource.RLIMIT_FSIZE, (50_000, most))
    reply = site.http("POST", WRITE, {"writes": [put("small", a=1), put("large", a="x" * 100_000)]})
    assert reply.json["error"]["code"] in ("io", "full")
    assert scanned_keys(site) == []

    site.kill()
    assert scanned_keys(site.start()) == []


def test_batches_are_limited_in_count_and_size(site):
    keys = [f"k{number}" for number in range(1001)]
    writes = [put(key, a=key) for key in keys]
    assert site.http("POST", WRITE, {"writes": writes}).status == 413
    assert site.http("POST", READ, {"keys": keys}).status == 413
    site.api("POST", WRITE, {"writes": writes[:1000]})
    assert read_bins(site, keys[:1000]) == [{"a": key} for key in keys[:1000]]
    assert read_bins(site, []) == []

    site.write({"large": b"x" * MIB})
    assert len(read_bins(site, ["large"] * 15)) == 15
    assert site.http("POST", READ, {"keys": ["large"] * 17}).status == 413
    touch = {"op": "patch", "key": "large", "ttl": 1000}
    assert site.http("POST", WRITE, {"writes": [touch] * 17}).status == 413
    assert site.redis.ttl("large") == -1

    for body in ({}, {"keys": "k1"}, {"keys": [1]}, {"keys": [], "bins": []}):
        assert site.http("POST", READ, body).status == 400


def test_records_that_are_only_on_the_disk_take_part(site):
    values = {f"k:{number:02}": str(number) * 2000 for number in range(40)}
    site.write(values)
    restart_cold(site)

    assert read_bins(site, list(values)) == [{"value": value} for value in values.values()]
    assert scanned_keys(site, "set=k") == list(values)
    writes = [{"op": "patch", "key": key, "bins": {"n": 1}} for key in values]
    site.api("POST", WRITE, {"writes": [put("first", a=1), *writes]})

    assert read_bins(site, list(values)) == [{"value": value, "n": 1} for value in values.values()]
    assert site.api("GET", record_path("first"))["generation"] == 1
    assert site.metric("cold_reads_total") >= len(values)


def test_a_scan_gives_a_namespace_or_a_set_in_pages(site):
    keys = sorted([*(f"user:{n}" for n in range(250)), *(f"cart:{n}" for n in range(30)), "bare"])
    site.write(dict.fromkeys([*keys, "user:gone"], "v"))
    site.delete(["user:gone"])

    assert scanned_keys(site) == keys
    assert [len(page) for page in pages(site)] == [100, 100, 81]
    assert [len(page) for page in pages(site, "set=cart&limit=20")] == [20, 10]
    assert scanned_keys(site, "set=") == ["bare"]
    assert scanned_keys(site, "set=none") == []

    record = site.api("GET", record_path("bare"))
    assert next(pages(site, "set=")) == [record]
    del record["kind"], record["bins"]
    assert next(pages(site, "set=&bins=false")) == [record]


def test_a_page_of_large_records_ends_early_and_skips_none(site):
    site.write({f"k{number}": b"x" * MIB for number in range(10)})
    assert [len(page) for page in pages(site)] == [4, 4, 2]


def test_a_record_that_lives_through_a_scan_comes_exactly_once(site):
    stable = sorted(f"stable:{number}" for number in range(200))
    site.write({key: "v" for name in stable for key in (name, f"churn:{name}")})

    seen = []
    for number, page in enumerate(pages(site, "limit=50")):
        seen += [record["key"] for record in page if record["key"].startswith("stable")]
        if number < 5:
            site.delete(f"churn:{name}" for name in stable[number::5])
            site.write(dict.fromkeys([*stable, *(f"new:{number}:{n}" for n in range(300))], "w"))
            site.reap()
    assert sorted(seen) == stable


def test_a_wrong_or_stale_cursor_is_refused(site):
    site.write({"a": "v", "b": "v"})
    cursor = site.api("GET", f"{SCAN}?limit=1")["cursor"]

    for query in ("cursor=null", f"cursor={cursor}0", "limit=0", "limit=1001", "set=a:", "bins=no"):
        assert site.http("GET", f"{SCAN}?{query}").status == 400, query
    reply = site.restart().http("GET", f"{SCAN}?cursor={cursor}")
    assert reply.refusal == (410, "stale-cursor")
