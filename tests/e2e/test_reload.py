"""A running node takes a changed configuration."""

from harness import eventually


def test_sighup_retunes_the_raider(lab):
    site = lab.site("east", tomb_raider_period="1d", tomb_raider_eligible_age="1d", erase_within=1)
    site.start().redis.set("k", "v")
    site.redis.delete("k")
    assert site.raid(erase=True)["held"]["too-young"] == 1

    site.namespace.update({"tomb-raider-period": "50ms", "tomb-raider-eligible-age": 0})
    site.hang_up()
    eventually(lambda: site.metric("tombstones"), 0)
    assert "namespaces.default.tomb-raider-period" in site.log


def test_a_reload_names_what_it_took_and_what_needs_a_restart(site):
    assert site.api("POST", "/v1/reload") == {"applied": [], "need_restart": []}

    site.namespace.update({"defrag-sleep": 7, "segment-size": "4MiB"})
    assert site.reload() == {
        "applied": ["namespaces.default.defrag-sleep"],
        "need_restart": ["namespaces.default.segment-size"],
    }

    site.config_path.write_text("node:\n  sight: east\n")
    reply = site.http("POST", "/v1/reload")
    assert reply.refusal == (400, "invalid")
    assert f"{site.config_path}:2: " in reply.json["error"]["message"]


def test_a_bad_file_changes_nothing(lab):
    site = lab.site("east", tomb_raider_eligible_age="1d").start()
    site.redis.set("k", "v")
    site.redis.delete("k")

    site.namespace["tomb-raider-eligible-age"] = 0
    site.add_destination("west", "west:8480")
    site.write_config()
    response = site.http("POST", "/v1/reload")
    assert response.status == 400
    assert f"{site.config_path}:" in response.json["error"]["message"]
    assert [hold["reason"] for hold in site.holds("k")] == ["too-young", "older-copy"]
    assert "The last reload failed" in site.cli("status").stdout


def test_a_setting_that_needs_a_restart_is_named_and_the_rest_applies(lab):
    site = lab.site("east").start()
    site.namespace.update({"segment-size": "4MiB", "defrag-sleep": 5})
    site.config["node"]["max-clock-skew"] = "1m"
    site.add_namespace("more")

    answer = site.reload()
    assert answer["applied"] == ["namespaces.default.defrag-sleep"]
    assert answer["need_restart"] == [
        "node.max-clock-skew",
        "namespaces.default.segment-size",
        "namespaces",
    ]
    assert site.reload() == {**answer, "applied": []}


def test_a_first_destination_is_filled_and_a_removed_one_frees_its_tombstones(lab):
    east, west = lab.start(lab.site("east"), lab.site("west"))
    records = {f"k:{n}": b"v" for n in range(500)}
    east.write(records)

    link = lab.link(east, west)
    assert east.reload()["applied"] == ["destinations"]
    east.redis.set("later", "v")
    eventually(west.redis.dbsize, len(records) + 1)

    link.cut()
    east.redis.delete("later")
    assert east.raid(erase=True)["held"]["not-shipped"] == 1

    east.config["destinations"] = []
    east.reload()
    east.reap()
    assert "the destination west was removed" in east.log


def test_reloads_under_load_lose_nothing_and_keep_a_pause(lab):
    east, west = lab.mesh("east", "west")
    records = {}
    for turn in range(20):
        more = {f"k:{turn}:{n}": b"v" for n in range(200)}
        east.write(more)
        records |= more
        east.destination("west")["reconcile-period"] = f"{turn + 1}d"
        east.reload()
    eventually(lambda: west.read(records), records)

    east.api("POST", "/v1/destinations/west/pause")
    east.destination("west")["reconcile-period"] = "1h"
    east.reload()
    assert east.metric("ship_state", state="paused") == 1


def test_an_exposed_node_keeps_its_users(lab):
    site = lab.site("east")
    site.add_user("app", "read")
    site.config["listen"]["resp"] = f"0.0.0.0:{site.resp_port}"
    site.start()

    site.config["listen"]["resp"] = f"127.0.0.1:{site.resp_port}"
    del site.config["users"]
    site.write_config()
    assert "keeps its `users`" in site.http("POST", "/v1/reload").text
    assert site.http("GET", "/v1/status", headers={"Authorization": None}).status == 401
