"""What every subcommand shares: help, options, the node's address and exit statuses."""

import json
import re
import subprocess
from pathlib import Path

import pytest
from harness import eventually
from harness.disks import FaultyDisk
from harness.project import ROOT

MANUAL = ROOT / "docs" / "cli.md"


def test_every_subcommand_has_help_with_examples_and_is_in_the_manual(lab):
    names = re.findall(r"^  ([a-z][a-z-]+)  ", lab.cli("--help").stdout, re.MULTILINE)
    assert {"serve", "demo", "status", "inspect"} <= set(names)

    manual = MANUAL.read_text()
    for name in names:
        text = lab.cli(name, "--help").stdout
        assert text.startswith(f"Usage: tombship {name} ")
        assert f"tombship {name}" in text.partition("Examples:")[2]
        assert f"| `{name}" in manual
        for option in re.findall(r"^  (--[a-z-]+)", text, re.MULTILINE):
            assert option in manual


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        (["why"], "expected KEY"),
        (["why", "one", "two"], "unexpected argument 'two'"),
        (["status", "--erase"], "unknown option '--erase'"),
        (["status", "--js"], "unknown option '--js'"),
        (["status", "--url"], "--url needs a value"),
        (["status", "--url", "not a url"], "must name a node's HTTP port"),
        (["truncate", "--set", "", "--yes"], "--set is empty"),
        (["truncate", "--set", "a", "--set", "b"], "--set is given twice"),
        (["ship", "pause"], "expected ORDER NAME"),
        (["ship", "halt", "west"], "unknown order 'halt'"),
        (["ship", "pause", "west", "--to", "1"], "only for rewind"),
        (["verify", "west/east"], "cannot be the name of a destination"),
        (["restore", "backup"], "either --config FILE or --data-dir DIR"),
        (["restore", "backup", "--config", "absent.yaml"], "absent.yaml"),
    ],
)
def test_wrong_usage_exits_with_2_and_says_what_is_wrong(lab, arguments, complaint):
    result = lab.cli(*arguments, expect=2)
    assert complaint in result.stderr
    assert result.stdout == ""


def test_a_node_that_does_not_answer_is_named(lab):
    address = lab.address()
    assert (
        f"no answer from http://{address}" in lab.cli("status", "--url", address, expect=1).stderr
    )


def test_a_node_that_is_still_opening_says_so(lab):
    site = lab.site("east", segment_size="4KiB", max_record_size="2KiB").start()
    site.write({f"k{number}": b"x" * 2000 for number in range(300)})
    site.stop()
    FaultyDisk(site, "slow-reads")
    site.launch()
    eventually(lambda: site.answers("/healthz"))

    text = site.cli("status", "--namespace", "default").stdout
    assert "is opening" in text and "It serves no clients: " in text
    assert "not ready yet" in site.cli("raid", expect=1).stderr
    site.kill()


def test_check_config_describes_a_valid_file_to_a_script(lab):
    east = lab.site("east")
    lab.link(east, lab.site("west"))
    summary = json.loads(lab.cli("check-config", east.write_config(), "--json").stdout)
    assert (summary["namespaces"], summary["destinations"]) == (["default"], ["west"])


def test_the_url_option_beats_the_environment_and_needs_no_scheme(lab, site):
    for url in (site.url, f"{site.url}/", site.url.removeprefix("http://")):
        assert "site east" in lab.cli("status", "--url", url).stdout


def test_the_redis_port_is_not_taken_for_a_node(lab, site):
    result = lab.cli("status", "--url", f"http://127.0.0.1:{site.resp_port}", expect=1)
    assert "HTTP port" in result.stderr


def test_an_unknown_namespace_is_refused_with_the_known_ones(site):
    result = site.cli("raid", "--namespace", "defualt", expect=1)
    assert "no namespace 'defualt'; it has default" in result.stderr


@pytest.mark.parametrize("subcommand", ["status", "export"])
def test_output_that_cannot_be_written_is_a_failure(site, subcommand):
    site.redis.set("key", "value")
    with Path("/dev/full").open("w") as full:
        result = subprocess.run(
            [site.binary, subcommand, "--url", site.url],
            stdout=full,
            stderr=subprocess.PIPE,
            text=True,
            check=False,
        )
    assert result.returncode == 1
    assert "cannot write to standard output" in result.stderr
