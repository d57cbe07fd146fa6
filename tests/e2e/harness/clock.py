"""A wall clock that a test can move, for one node."""

import os
import struct
import subprocess
from pathlib import Path

SHIM_SOURCE = Path(__file__).with_name("clock_shim.c")


class Clock:
    def __init__(self, stem: Path) -> None:
        self._file = stem.with_suffix(".clock")
        self._file.write_bytes(struct.pack("q", 0))

        shim = stem.with_suffix(".so")
        compiler = os.environ.get("CC", "cc")
        subprocess.run([compiler, "-shared", "-fPIC", "-o", shim, SHIM_SOURCE], check=True)
        self.environment = {"LD_PRELOAD": str(shim), "CLOCK_SHIM_FILE": str(self._file)}

    def set_offset(self, seconds: float) -> None:
        """Puts the clock this far ahead of the true time, at once."""
        with self._file.open("r+b") as file:
            file.write(struct.pack("q", round(seconds * 1e9)))
