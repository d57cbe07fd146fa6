"""A link through tools/relay.c."""

import subprocess

from .bench import Stage
from .build import tool_command


class Relay:
    """The options are `delay_us` and `bytes_per_second`."""

    def __init__(self, stage: Stage, target_port: int, **options: float) -> None:
        self.port = stage.port()
        self._command = tool_command("relay", port=self.port, target_port=target_port, **options)
        self._process: subprocess.Popen | None = None
        stage.cleanup.callback(self.cut)
        self.heal()

    def heal(self) -> None:
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        self._process = subprocess.Popen(self._command, bufsize=0, **pipes)
        if not self._process.stdout.readline():
            raise RuntimeError("the relay did not start")

    def cut(self) -> None:
        """Closes every connection and refuses new ones. What was on its way is lost."""
        if self._process is not None:
            self._process.communicate()
            self._process = None

    def carried(self) -> tuple[int, int]:
        """The bytes to the target and back, since the last `heal`."""
        self._process.stdin.write(b"?")
        there, back = self._process.stdout.readline().split()
        return int(there), int(back)
