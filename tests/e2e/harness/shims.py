"""Libraries that are preloaded into a node, to change what the system tells it."""

import os
import struct
import subprocess
from pathlib import Path


def build_shim(name: str, stem: Path) -> str:
    """Compiles `<name>_shim.c`, and returns the value for LD_PRELOAD."""
    source = Path(__file__).with_name(f"{name}_shim.c")
    library = stem.with_suffix(f".{name}.so")
    compiler = os.environ.get("CC", "cc")
    subprocess.run(
        [compiler, "-D_GNU_SOURCE", "-shared", "-fPIC", "-o", library, source], check=True
    )
    return str(library)


class Clock:
    """A wall clock that a test can move, for one node."""

    def __init__(self, stem: Path) -> None:
        self._file = stem.with_suffix(".clock")
        self._file.write_bytes(struct.pack("q", 0))
        self.environment = {
            "LD_PRELOAD": build_shim("clock", stem),
            "CLOCK_SHIM_FILE": str(self._file),
        }

    def set_offset(self, seconds: float) -> None:
        """Puts the clock this far ahead of the true time, at once."""
        with self._file.open("r+b") as file:
            file.write(struct.pack("q", round(seconds * 1e9)))
