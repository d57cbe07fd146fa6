"""The life of a node's process, and the program's entry."""

import contextlib
import http.client
import re
import signal
import socket
from concurrent.futures import ThreadPoolExecutor

import pytest
import redis
from harness import eventually, record_path
from harness.disks import FaultyDisk

STOP_SECONDS = 10


def serve(lab, site, expect):
    return lab.cli("serve", "--config", site.write_config(), expect=expect).stderr


def test_help_and_version(lab):
    assert re.fullmatch(r"tombship \d+\.\d+\.\d+\n", lab.cli("--version").stdout)

    listing = lab.cli("--help").stdout
    assert lab.cli(expect=2).stderr == listing
    for command in ("serve", "check-config"):
        assert f"\n  {command} " in listing
        assert f"Usage: tombship {command}" in lab.cli("help", command).stdout


def test_wrong_usage_gets_a_hint(lab):
    assert "did you mean 'serve'?" in lab.cli("sevre", expect=2).stderr
    assert "did you mean 'check-config'?" in lab.cli("check_config", expect=2).stderr
    assert "--help" in lab.cli("zzzzzzzzzzzzzzzzzzzz", expect=2).stderr
    assert "FILE" in lab.cli("check-config", expect=2).stderr


def test_check_config_starts_nothing(lab):
    site = lab.site("east")
    assert "is valid: the site east" in lab.cli("check-config", site.write_config()).stdout
    assert not site.data_dir.exists()


@pytest.mark.parametrize("command", [["check-config"], ["serve", "--config"]])
def test_a_bad_configuration_is_wrong_usage(lab, command):
    (lab.folder / "bad.yaml").write_text("node:\n  stie: east\n")
    assert lab.cli(*command, "bad.yaml", expect=2).stderr.startswith("bad.yaml:2: ")
    assert "absent.yaml" in lab.cli(*command, "absent.yaml", expect=2).stderr


def test_with_no_configuration_it_serves_the_defaults(lab):
    site = lab.site("east")
    site.preload("port", PORT_SHIM_6379=site.resp_port, PORT_SHIM_8480=site.http_port)
    site.launch(arguments=()).wait_ready().redis.set("k", "v")
    assert "RESP on 127.0.0.1:6379, HTTP on 127.0.0.1:8480" in site.log
    assert (lab.folder / "tombship-data" / "namespaces" / "default").is_dir()

    site.kill()
    assert site.launch(arguments=()).wait_ready().redis.get("k") == b"v"


def test_a_data_folder_serves_one_node_at_a_time(lab, site):
    twin = lab.site("east")
    twin.config["node"]["data-dir"] = str(site.data_dir)
    assert f"{site.data_dir} is locked" in serve(lab, twin, expect=1)

    site.redis.set("k", "v")
    site.kill()
    assert twin.start().redis.get("k") == b"v"


@pytest.mark.parametrize("protocol", ["resp", "http"])
def test_a_busy_port_is_named(lab, protocol):
    site = lab.site("east")
    lab.link(site, lab.site("west"))
    with socket.create_server(("127.0.0.1", 0)) as squatter:
        address = f"127.0.0.1:{squatter.getsockname()[1]}"
        site.config["listen"][protocol] = address
        message = serve(lab, site, expect=1)
    assert address in message and f"listen.{protocol}" in message


def test_a_data_folder_that_cannot_be_used_is_named(lab):
    site = lab.site("east")
    site.data_dir.write_text("a file")
    assert "node.data-dir" in serve(lab, site, expect=1)

    site.data_dir.unlink()
    site.data_dir.mkdir()
    (site.data_dir / "RESTORING").touch()
    assert "restore that did not finish" in serve(lab, site, expect=1)


def test_a_namespace_that_cannot_open_stops_the_start(lab, site):
    site.stop()
    site.add_namespace("second")
    (site.data_dir / "namespaces" / "second").write_text("a file")
    assert 'cannot open the namespace "second"' in serve(lab, site, expect=1)


def test_a_namespace_that_is_left_out_is_kept_with_a_warning(lab):
    site = lab.site("east")
    site.add_namespace("second")
    site.start().client(db=1).set("k", "v")
    assert "not served" not in site.restart().log

    second = site.config["namespaces"].pop()
    assert '"second" is not in the configuration' in site.restart().log

    site.config["namespaces"].append({**second, "storage": "memory"})
    assert '"second" has `storage: memory`' in site.restart().log
    assert site.client(db=1).get("k") is None

    site.config["namespaces"][1] = second
    assert site.restart().client(db=1).get("k") == b"v"


def test_a_node_answers_while_it_opens_and_can_be_stopped_then(lab):
    site = lab.site("east", segment_size="4KiB", max_record_size="2KiB").start()
    records = {f"k{number}": b"x" * 2000 for number in range(100)}
    site.write(records)
    site.stop()

    with FaultyDisk(site).having("slow-reads"):
        site.launch()
        eventually(lambda: site.answers("/healthz"))
        progress = re.compile(r": [1-9]\d* of \d+ segments")
        eventually(lambda: progress.search(site.http("GET", "/readyz").text))
        assert site.http("GET", record_path("k0")).status == 503
        assert (site.status()["state"], site.metric("ready")) == ("opening", 0)
        with pytest.raises(redis.BusyLoadingError):
            site.redis.get("k0")

        eventually(lambda: 'opening the namespace "default"' in site.log)
        site.stop(STOP_SECONDS)
        assert site.log.count("opened the namespace") == 1, "only the first start got that far"

    assert site.start().read(records) == records


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_it_stops_cleanly_amid_requests(lab, number):
    east, west = lab.site("east"), lab.site("west")
    FaultyDisk(east, "cold-reads")
    lab.join(east, west)
    lab.start(east, west)
    east.write({f"old{n}": b"x" * 100_000 for n in range(60)})
    east.links["west"].hold()
    acknowledged = []

    def write(count):
        if east.http("PUT", record_path(f"k{count}"), {"bins": {"a": 1}}).status == 200:
            acknowledged.append(f"k{count}")

    def repeat(action):
        with contextlib.suppress(OSError, http.client.HTTPException, redis.ConnectionError):
            for count in range(10**6):
                action(count)

    actions = [
        write,
        lambda count: east.http("GET", record_path(f"old{count % 60}")),
        lambda count: east.redis.delete(f"old{count % 30}"),
        lambda count: east.http("GET", record_path(f"old{count % 30}", kind="tombstones")),
        lambda _: east.http("POST", "/v1/namespaces/default/raid?erase=true"),
        lambda _: east.http("GET", "/v1/namespaces/default/quarantine"),
        lambda _: east.http("POST", "/v1/destinations/west/verify"),
        lambda count: west.redis.set("k", count) and east.http("GET", "/metrics"),
    ]
    with ThreadPoolExecutor(len(actions)) as pool:
        work = pool.map(repeat, actions)
        try:
            eventually(lambda: len(acknowledged) > 20)
        finally:
            east.process.send_signal(number)
            assert east.wait_exit(STOP_SECONDS) == 0
        list(work)

    east.links["west"].heal()
    assert east.start().redis.exists(*acknowledged) == len(acknowledged)


def test_a_request_that_waits_is_answered_when_the_node_stops(lab):
    east, _ = lab.mesh("east", "west")
    east.links["west"].hold()

    with contextlib.closing(http.client.HTTPConnection("127.0.0.1", east.http_port)) as client:
        client.request("POST", "/v1/destinations/west/verify")
        assert east.answers("/healthz") and east.answers("/healthz")
        east.stop(STOP_SECONDS)
        assert client.getresponse().status in (502, 503)
