"""The project's own files, and other programs that a test runs."""

import subprocess
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[3]
TOOLS = ROOT / "build-tools"
JAVA = ("java", "-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC", "-classpath")  # starts quickly
COMMAND_SECONDS = 600  # some of them compile


def run(*command: Any, **options: Any) -> str:
    """Runs a command that must succeed, and returns all that it printed."""
    __tracebackhide__ = True
    result = subprocess.run(
        list(map(str, command)),
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        timeout=COMMAND_SECONDS,
        check=False,
        **options,
    )
    assert result.returncode == 0, f"{command} exited with {result.returncode}:\n{result.stdout}"
    return result.stdout
