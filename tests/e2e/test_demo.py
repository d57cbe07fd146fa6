"""The demo tells its story from real sites, and leaves nothing behind however it ends."""

import contextlib
import os
import re
import signal
import subprocess
from collections.abc import Iterator
from pathlib import Path

import pytest
from harness import etcd, eventually, kafka
from harness.waiting import PATIENCE_SECONDS


class Demo:
    def __init__(self, binary: Path, folder: Path, *arguments: str) -> None:
        self.scratch = folder / "it's a scratch folder"
        self.scratch.mkdir()
        self._output = folder / "output"
        with self._output.open("w") as output:
            self.process = subprocess.Popen(
                [binary, "demo", *arguments],
                env={**os.environ, "TMPDIR": str(self.scratch)},
                stdout=output,
                stderr=output,
                start_new_session=True,
            )

    @property
    def text(self) -> str:
        return self._output.read_text()

    def wait_for(self, words: str) -> None:
        eventually(lambda: words in self.text or self.process.poll() is not None)
        assert words in self.text

    def wait_exit(self) -> int:
        return self.process.wait(4 * PATIENCE_SECONDS)

    def leftovers(self) -> list[Path]:
        """Files in the scratch folder, and processes that were started with it."""
        found = list(self.scratch.iterdir())
        for environment in Path("/proc").glob("[0-9]*/environ"):
            with contextlib.suppress(OSError):
                if f"TMPDIR={self.scratch}\0".encode() in environment.read_bytes():
                    found.append(environment.parent)
        return found


@contextlib.contextmanager
def running_demo(lab, *arguments: str) -> Iterator[Demo]:
    demo = Demo(lab.binary, lab.folder, *arguments)
    try:
        yield demo
    finally:
        demo.process.kill()
        demo.process.wait()


def assert_tells(lab, story: list[str], *arguments: str) -> None:
    """The demo succeeds, leaves nothing behind, and prints these patterns in this order."""
    with running_demo(lab, *arguments) as demo:
        assert demo.wait_exit() == 0, demo.text
        assert demo.leftovers() == []
    assert re.search(".*".join(story), demo.text, re.DOTALL), demo.text


def test_the_demo_shows_a_delete_that_outlasts_an_outage(lab):
    story = [
        r'west  GET user:1 -> \{"name":"Ada"',
        r"link to west: down",
        r"east  DELETE user:1",
        r'west  GET user:1 -> \{"name":"Ada"',
        r"raid -> reaped 0, held 1 not-shipped",
        r"west has not acknowledged it \(last-ship-time \d{4}-",
        r"kill -9",
        r"west  GET user:1 -> not found",
        r"east  raid --erase -> reaped 1, 0 tombstones left",
        r"west  raid --erase -> reaped 1, 0 tombstones left",
        r"west  GET user:1 -> not found",
    ]
    assert_tells(lab, story)


@pytest.mark.slow
def test_with_kafka_the_demo_shows_the_delete_arriving_there(lab):
    story = [
        r'kafka user:1 -> \{"op":"write","bins":\{"name":"Ada"',
        r"Heal the link",
        r'kafka user:1 -> \{"op":"delete","cause":"delete","site":"east"\}',
        r"kafka user:1 -> null",
        r"west  raid --erase -> reaped 1",
    ]
    assert_tells(lab, story, "--kafka", str(kafka.SERVICE))


@pytest.mark.slow
def test_with_a_cluster_the_demo_shows_a_delete_that_outlasts_its_master(lab):
    story = [
        r"(?P<master>e\d) +DELETE user:1",
        r'west  GET user:1 -> \{"name":"Ada"',
        r"(?P=master) +kill -9",
        r"(?P<heir>e\d) +sees (?P=master) down, with 0 partitions in sync, master of 0",
        r"(?P=heir) +why user:1 -> tombstone",
        r"west has not acknowledged it",
        r"west  GET user:1 -> not found",
        r"Start the old master again",
        r"(?P=master) +raid --erase -> reaped 2, 0 tombstones left",
        r"(?P=master) +GET user:1 -> not found",
    ]
    assert_tells(lab, story, "--cluster", str(etcd.SERVICE))


def test_the_demo_fails_when_its_broker_does_not_run(lab):
    assert "cannot run nowhere" in lab.cli("demo", "--kafka", "nowhere", expect=1).stderr
    assert "kafka ended with status 1" in lab.cli("demo", "--kafka", "/bin/false", expect=1).stderr


@pytest.mark.slow
def test_keep_leaves_the_sites_up_until_ctrl_c(lab):
    with running_demo(lab, "--keep") as demo:
        demo.wait_for("Ctrl-C stops them")
        url = re.search(r"TOMBSHIP_URL=(\S+)", demo.text)[1]
        assert "is a live record" in lab.cli("why", "user:2", "--url", url).stdout

        os.killpg(demo.process.pid, signal.SIGINT)
        assert demo.wait_exit() == 0, demo.text
        assert demo.leftovers() == []


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGKILL])
def test_a_signal_in_the_middle_leaves_nothing_behind(lab, ending):
    with running_demo(lab) as demo:
        demo.wait_for("2. ")
        assert demo.leftovers()

        os.killpg(demo.process.pid, ending)
        assert demo.wait_exit() == (-ending if ending == signal.SIGKILL else 1), demo.text
        eventually(demo.leftovers, [])


def test_the_demo_fails_when_a_site_dies(lab):
    with running_demo(lab) as demo:
        demo.wait_for("2. ")
        os.kill(int(re.search(r"west  process (\d+)", demo.text)[1]), signal.SIGKILL)

        assert demo.wait_exit() == 1
        assert "the demo stopped in step" in demo.text
        assert "The log of west ends:" in demo.text
        assert demo.leftovers() == []
