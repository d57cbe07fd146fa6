"""The routes for operators: tombstones, raids, truncation, steering and the quarantine."""

import time

from harness import eventually, record_path
from harness.streams import stream

NAMESPACE = "/v1/namespaces/default"
WEST = "/v1/destinations/west"


def test_a_tombstone_names_all_that_holds_it(lab):
    east, west = lab.mesh("east", "west", tomb_raider_eligible_age="1h")
    east.redis.set("k", "v")
    eventually(lambda: west.redis.get("k"), b"v")
    eventually(lambda: stream(east, "west")["last_ship_time_seconds"])
    assert "is live" in east.http("GET", record_path("k", kind="tombstones")).text

    west.stop()
    east.redis.delete("k")
    tombstone = east.api("GET", record_path("k", kind="tombstones"))
    holds = {hold["reason"]: hold for hold in tombstone["held_by"]}

    assert (tombstone["cause"], tombstone["site"], tombstone["generation"]) == ("delete", "east", 2)
    assert holds["not-shipped"]["destination"] == "west"
    assert 0 < holds["not-shipped"]["last_ship_time"] < tombstone["applied_time"]
    assert holds["awaiting-writer"]["site"] == "west"
    assert holds["too-young"]["eligible_at"] > time.time_ns()
    for name in holds["older-copy"]["segments"]:
        assert list(east.data_dir.rglob(name))

    assert east.raid()["held"]["not-shipped"] == 1
    assert east.metric("tombstones_held", reason="not-shipped") == 1


def test_an_erasing_raid_reports_what_it_did(site):
    site.redis.set("k", "v")
    site.redis.delete("k")
    assert site.raid()["held"]["older-copy"] == 1

    report = site.raid(erase=True)
    assert (report["reaped"], sum(report["held"].values())) == (1, 0)
    assert report["segments_erased"] >= 1
    assert site.holds("k") is None


def test_truncation_takes_a_set_and_a_time(site):
    keys = ["a b:1", "a b:2", b"\xff:1", "plain", "other:1"]
    stamps = [site.api("PUT", record_path(k), {"bins": {"n": 1}})["last_update_time"] for k in keys]

    def truncate(query="", body=None):
        site.api("POST", f"{NAMESPACE}/truncate{query}", body)
        return [key for key in keys if site.redis.exists(key)]

    assert truncate(body={"before": "2001-01-01T00:00:00Z"}) == keys
    assert truncate(body={"set": "a b", "before": stamps[0]}) == keys[1:]
    assert truncate("?set=a+b") == keys[2:]
    assert truncate(body={"set": {"$base64": "/w=="}}) == keys[3:]
    assert truncate(body={"set": ""}) == keys[4:]
    assert truncate() == []


def test_a_doubtful_truncation_removes_nothing(site):
    site.write({"user:1": "v", "plain": "v"})
    cases = [
        ("?set=", None),
        ("?set=user:", None),
        ("?sets=user", None),
        ("?before=", None),
        ("?before=0", None),
        (f"?before={int(time.time())}", None),
        ("?before=2200-01-01T00:00:00Z", None),
        ("?set=user", {"set": "other"}),
        ("", {"set": None}),
        ("", {"set": "s" * 256}),
        ("", {"before": None}),
        ("", {"sets": ["user"]}),
        ("", b"set=user"),
    ]
    for query, body in cases:
        assert site.http("POST", f"{NAMESPACE}/truncate{query}", body).status == 400, (query, body)
    assert site.redis.dbsize() == 2


def test_verify_adds_up_the_namespaces(lab):
    east, west = lab.site("east"), lab.site("west")
    for site in (east, west):
        site.add_namespace("second")
    lab.join(east, west)
    lab.start(east, west)

    order = west.api("POST", "/v1/destinations/east/pause")
    assert (order, stream(west, "east")["state"]) == ({"order": "pause", "name": "east"}, "paused")
    assert "paused" in west.http("POST", "/v1/destinations/east/verify").json["error"]["message"]

    west.redis.set("k", "v")
    west.client(db=1).set("k", "v")
    report = east.api("POST", f"{WEST}/verify")
    assert (report["equal"], report["only_there"]) == (False, 2)
    assert [each["name"] for each in report["namespaces"]] == ["default", "second"]

    west.api("POST", "/v1/destinations/east/resume")
    eventually(lambda: east.api("POST", f"{WEST}/verify")["equal"])
    assert east.api("POST", f"{WEST}/verify?namespace=second")["compared"] == 1

    west.stop()
    assert east.http("POST", f"{WEST}/verify").status == 502


def test_a_loading_node_serves_operators_but_no_records(lab):
    east, west = lab.mesh("east", "west")
    east.redis.set("k", "v")
    eventually(west.redis.dbsize, 1)

    west.stop()
    west.wipe()
    east.links["west"].hold()
    west.launch()
    eventually(lambda: west.answers("/healthz") and west.status()["state"], "loading")

    for path in ("/readyz", record_path("k")):
        reply = west.http("GET", path)
        assert (reply.status, reply.headers["Retry-After"]) == (503, "1")
        assert "refilled" in reply.json["error"]["message"]
    assert west.raid()["reaped"] == 0

    east.links["west"].heal()
    assert west.wait_ready().metric("records") == 1


def test_rewind_reconcile_and_retire_reach_the_stream(lab):
    east, west = lab.mesh("east", "west")
    stamp = east.api("PUT", record_path("k"), {"bins": {"a": 1}})["last_update_time"]
    eventually(lambda: east.metric("shipped_records_total"))

    for order, metric in [
        ("rewind", "shipped_records_total"),
        (f"rewind?to={stamp}", "shipped_records_total"),
        ("reconcile", "reconciles_total"),
    ]:
        eventually(lambda: stream(east, "west")["state"], "shipping")
        before = east.metric(metric)
        east.api("POST", f"{WEST}/{order}")
        eventually(lambda metric=metric, before=before: east.metric(metric) > before)
    assert east.http("POST", f"{WEST}/rewind?to=yesterday").status == 400

    west.stop()
    east.api("POST", "/v1/sites/west/retire")
    assert stream(east, "west")["state"] == "retired"


def test_an_order_for_an_unknown_name_is_not_found(site):
    orders = ["pause", "resume", "rewind", "reconcile", "subtract", "refill", "verify"]
    for path in [*(f"{WEST}/{order}" for order in orders), "/v1/sites/west/retire"]:
        reply = site.http("POST", path)
        assert reply.status == 404, path
        assert "west" in reply.json["error"]["message"]


def test_the_quarantine_is_read_in_pages(lab):
    east, west = lab.mesh("east", "west")
    assert west.api("GET", f"{NAMESPACE}/quarantine") == {"records": [], "cursor": None}
    records = {f"k{number}": f"v{number}" for number in range(1100)}
    east.write(records)
    eventually(west.redis.dbsize, len(records))

    west.stop()
    east.delete(records)
    east.api("POST", "/v1/sites/west/retire")
    east.reap()
    west.start()
    eventually(west.redis.dbsize, 0)

    def read_both_pages():
        first = west.api("GET", f"{NAMESPACE}/quarantine")
        second = west.api("GET", f"{NAMESPACE}/quarantine?cursor={first['cursor'] or 0}")
        found = first["records"] + second["records"]
        return len(found) == len(records) and second["cursor"] is None and found

    found = eventually(read_both_pages)
    assert {record["key"]: record["bins"]["value"] for record in found} == records
    assert {record["subtracted_by"] for record in found} == {"east"}
    assert west.http("GET", f"{NAMESPACE}/quarantine?cursor=-1").status == 400


def test_trusting_the_clock_ends_its_alarm(lab):
    east = lab.site("east")
    lab.link(east, lab.site("west"))
    east.set_clock_offset(0)
    east.start().redis.set("k", "v")

    east.set_clock_offset(86400)
    eventually(lambda: east.metric("alarm", kind="clock"), 1)
    east.api("POST", "/v1/clock/trust")
    eventually(lambda: east.metric("alarm", kind="clock"), 0)


def test_a_body_that_no_site_would_ship_is_refused(site):
    for body in (b"", b"{}", b"TSHP" + bytes(100)):
        assert site.http("POST", "/v1/ship", body).status == 400
