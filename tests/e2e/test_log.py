"""The log: its two formats, the periodic line, and the lines of an outage."""

import datetime
import json
import re
import signal

from harness import eventually
from harness.streams import stream, wait_shipped, wait_state


def entries(site):
    """Every whole line, each of which must be JSON."""
    return [json.loads(line) for line in site.log.split("\n")[:-1]]


def test_the_periodic_line_has_records_tombstones_and_lag(lab):
    east = lab.site("east")
    east.config["log"] = {"period": "1s"}
    lab.link(east, lab.site("west"))
    east.start().write({"a": 1, "b": 2, "c": 3})
    east.delete(["a"])

    line = r"^\S+Z info namespace default: records 2, tombstones 1, disk \S+B; west down, lag [1-9]"
    eventually(lambda: re.search(line, east.log, re.MULTILINE))


def test_as_json_every_line_is_an_object_and_the_periodic_one_has_numbers(lab):
    east = lab.site("east")
    east.config["log"] = {"format": "json", "period": "1s"}
    east.config["node"]["data-dir"] += ' "quoted" \\ é\u2028'
    lab.link(east, lab.site("west"))
    east.start().write({"a": 1, "b": 2})
    east.delete(["a"])

    summary = eventually(lambda: [it for it in entries(east) if it.get("tombstones") == 1])[0]
    assert (summary["namespace"], summary["records"]) == ("default", 1)
    assert summary["ship_lag_seconds"] > 0 and summary["disk_bytes"] > 0

    east.stop()
    for entry in entries(east):
        assert entry["level"] in ("info", "warning")
        assert datetime.datetime.fromisoformat(entry["time"]).tzinfo == datetime.UTC
    assert any(it["message"].endswith(r' "quoted" \ é\xe2\x80\xa8') for it in entries(east))
    assert entries(east)[-1]["message"] == "stopped"


def test_a_failure_to_start_is_json_too(lab, site):
    second = lab.site("west")
    second.config["log"] = {"format": "json"}
    second.config["node"]["data-dir"] = str(site.data_dir)
    assert second.launch().wait_exit() == 1
    assert entries(second)[-1]["level"] == "error" and "locked" in entries(second)[-1]["message"]


def test_a_reload_turns_the_periodic_line_on(lab):
    east = lab.site("east")
    east.config["log"] = {"period": 0}
    east.start()
    eventually(lambda: len(east.api("GET", "/v1/namespaces/default/trends")["ages_seconds"]) > 1)
    assert "records 0" not in east.log

    east.config["log"] = {"period": "1s"}
    east.write_config()
    east.process.send_signal(signal.SIGHUP)
    eventually(lambda: "records 0, tombstones 0" in east.log)


def test_an_outage_is_one_line_down_and_one_up_however_many_tries_it_takes(lab):
    east, west = lab.site("east"), lab.site("west").start()
    link = lab.link(east, west)
    wait_shipped(east.start())

    for outage, begin in enumerate((link.cut, lambda: link.refuse(lambda *_: True)), start=1):
        errors = stream(east, "west")["ship_errors_total"]
        begin()
        east.redis.set("key", outage)
        eventually(lambda errors=errors: stream(east, "west")["ship_errors_total"] >= errors + 5)
        link.heal()
        wait_state(east, "west", "shipping")
        wait_shipped(east)

        said = re.findall(r"Z (\w+) namespace default: destination west: ", east.log)
        assert said == ["warning", "info"] * outage
        assert east.log.count("the link is up") == outage
