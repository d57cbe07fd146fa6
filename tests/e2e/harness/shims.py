"""Libraries that are preloaded into a node, to change what the system tells it."""

import functools
import os
import subprocess
import tempfile
from pathlib import Path


@functools.cache
def _libraries() -> tempfile.TemporaryDirectory:
    """The folder lasts as long as this process."""
    return tempfile.TemporaryDirectory(prefix="tombship-shims-")


@functools.cache
def build_shim(name: str) -> str:
    """Compiles `<name>_shim.c`, once for all tests, and returns the path of the library."""
    source = Path(__file__).with_name(f"{name}_shim.c")
    library = Path(_libraries().name) / f"{name}.so"
    compiler = os.environ.get("CC", "cc")
    subprocess.run(
        [compiler, "-D_GNU_SOURCE", "-shared", "-fPIC", "-o", library, source], check=True
    )
    return str(library)
