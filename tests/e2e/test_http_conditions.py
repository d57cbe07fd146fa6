"""Compare-and-set over HTTP: ETag, If-Match and If-None-Match."""

from concurrent.futures import ThreadPoolExecutor

import pytest
from harness import eventually, record_path
from harness.files import find, flip_bit
from harness.storage import SMALL_SEGMENTS, fill_segment

PATH = record_path("k")
BODY = {"bins": {"a": 1}}
WRITES = [
    ("PUT", PATH, BODY),
    ("PATCH", PATH, BODY),
    (
        "POST",
        record_path("k", kind="operate"),
        {"operations": [{"op": "set", "bin": "a", "value": 1}]},
    ),
    ("DELETE", PATH, None),
]


def etag(site) -> str:
    return site.http("GET", PATH).headers["ETag"]


def put_if(site, header: str, value: str) -> int:
    return site.http("PUT", PATH, BODY, {header: value}).status


def test_every_write_obeys_both_conditions(site):
    for method, path, body in WRITES:
        stale = site.http("PUT", PATH, BODY).headers["ETag"]
        site.redis.hset("k", "a", "newer")
        current = etag(site)

        for headers in ({"If-Match": stale}, {"If-None-Match": "*"}, {"If-None-Match": current}):
            reply = site.http(method, path, body, headers)
            assert reply.refusal == (412, "precondition-failed")
            assert reply.headers["ETag"] == current == etag(site)

        reply = site.http(method, path, body, {"If-Match": current})
        assert reply.status == 200
        assert reply.headers["ETag"] == etag(site) != current

        site.redis.delete("k")
        assert site.http(method, path, body, {"If-Match": "*"}).status == 412
        assert site.redis.dbsize() == 0
        assert site.http(method, path, body, {"If-None-Match": "*"}).status == 200


def test_a_condition_may_be_spelled_in_several_ways(site):
    site.api("PUT", PATH, BODY)
    spellings = {
        '"{etag}"': 200,
        "{etag}": 200,
        '"other", "{etag}"': 200,
        '"{generation}"': 200,
        "*": 200,
        'W/"{etag}"': 412,
        '"{etag}0"': 412,
        '"{generation}0"': 412,
        '"': 412,
        ",": 412,
        "": 400,
    }
    for spelling, status in spellings.items():
        assert put_if(site, "If-Match", spelling.format(**site.api("GET", PATH))) == status, (
            spelling
        )


def test_a_read_can_be_conditional(site):
    tag = site.http("PUT", PATH, BODY).headers["ETag"]

    for value in (tag, f"W/{tag}", "*"):
        reply = site.http("GET", PATH, headers={"If-None-Match": value})
        assert (reply.status, reply.headers["ETag"], reply.body) == (304, tag, b"")
    assert site.http("GET", PATH, headers={"If-Match": tag}).status == 200

    site.api("PATCH", PATH, {"ttl": 100})
    assert site.http("GET", PATH, headers={"If-None-Match": tag}).status == 200
    assert site.http("GET", PATH, headers={"If-Match": tag}).status == 412


def test_a_tag_outlives_a_restart_but_not_its_record(site):
    tag = site.http("PUT", PATH, BODY).headers["ETag"]
    assert etag(site.restart()) == tag

    site.api("DELETE", PATH)
    site.reap()
    assert site.api("PUT", PATH, BODY)["generation"] == 1
    assert put_if(site, "If-Match", tag) == 412


def test_an_expired_record_meets_no_if_match(site):
    tag = site.http("PUT", PATH, {**BODY, "ttl": 0.01}).headers["ETag"]
    eventually(lambda: site.http("GET", PATH).status, 404)

    assert put_if(site, "If-Match", tag) == 412
    assert put_if(site, "If-None-Match", "*") == 200


def test_a_record_cannot_expire_between_its_condition_and_its_write(lab):
    site = lab.site("east")
    site.preload("hasty_clock")
    site.start()

    statuses = set()
    for ttl_ms in (*range(1, 60), 10**6):
        site.api("PUT", PATH, {"bins": {"old": 1}, "ttl": ttl_ms / 1000})
        reply = site.http("PATCH", PATH, {**BODY, "ttl": 0}, {"If-Match": "*"})
        statuses.add(reply.status)
        if reply.status == 200:
            assert site.api("GET", PATH)["bins"] == {"old": 1, "a": 1}
    assert statuses == {200, 412}


def test_equal_generations_from_two_sites_have_different_tags(lab):
    east, west = lab.mesh("east", "west")
    east.links["west"].hold()
    west.links["east"].hold()
    loser = east.api("PUT", PATH, {"bins": {"from": "east"}})
    winner = west.api("PUT", PATH, {"bins": {"from": "west"}})
    assert loser["generation"] == winner["generation"]

    east.links["west"].heal()
    west.links["east"].heal()
    eventually(lambda: east.api("GET", PATH)["bins"], {"from": "west"})
    assert put_if(east, "If-Match", loser["etag"]) == 412
    assert put_if(east, "If-Match", winner["etag"]) == 200


def test_racing_clients_lose_no_update(site):
    site.api("PUT", PATH, {"bins": {"n": 0}})

    def increment(_) -> None:
        status = 412
        while status == 412:
            record = site.api("GET", PATH)
            body = {"bins": {"n": record["bins"]["n"] + 1}}
            status = site.http("PUT", PATH, body, {"If-Match": record["etag"]}).status

    with ThreadPoolExecutor(6) as pool:
        list(pool.map(increment, range(60)))
    assert site.api("GET", PATH)["bins"] == {"n": 60}


def test_a_condition_that_would_be_ignored_is_refused(site):
    site.api("PUT", PATH, BODY)
    for route, body in (("truncate", None), ("batch/write", {"writes": []})):
        reply = site.http("POST", f"/v1/namespaces/default/{route}", body, {"If-Match": '"7"'})
        assert reply.status == 400
    assert site.redis.dbsize() == 1


@pytest.mark.parametrize(
    ("method", "body", "status"), [("PUT", {"bins": {"a": 1}}, 200), ("DELETE", None, 404)]
)
def test_a_damaged_record_can_be_replaced_or_deleted_but_not_on_a_condition(
    lab, method, body, status
):
    site = lab.site("east", **SMALL_SEGMENTS).start()
    site.redis.set("k", "its own value")
    fill_segment(site, "filler")
    site.stop()
    flip_bit(*find(site, b"its own value"))
    path = record_path("k")
    assert "write it again or delete it" in site.start().http("GET", path).text

    assert "damaged" in site.http(method, path, body, headers={"If-None-Match": "*"}).text
    assert "damaged" in site.http("PATCH", path, {"bins": {"a": 1}}).text
    assert site.api(method, path, body).get("deleted", True)
    assert site.http("GET", path).status == status
