"""Disks that fail, stall, slow down or fill. A site has one from its next start."""

import contextlib
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path

from .site import Site
from .waiting import eventually


class FaultyDisk:
    """The faults:

    cold-reads         nothing is in the page cache; a fast disk would refill one that was dropped
    slow-reads         a read takes 100 ms, so that a test can meet a node in its cold start
    stalled-reads      nothing is in the page cache, and every read blocks
    stalled-writes     every write blocks before it reaches the file
    stepped-writes     every write blocks until the next `step`
    failing-writes     a write reaches the file and still fails, and so does cutting it off again
    one-failing-sync   the next sync fails, and the ones after it succeed
    """

    def __init__(self, site: Site, *lasting_faults: str) -> None:
        self._switches = site.config_path.with_suffix(".faults")
        self._switches.mkdir()
        self._stalled = self._switches / "stalled"
        for fault in lasting_faults:
            (self._switches / fault).touch()
        site.preload("disk", DISK_SHIM_SWITCHES=self._switches)

    @contextlib.contextmanager
    def having(self, fault: str) -> Iterator[None]:
        self._stalled.unlink(missing_ok=True)
        (self._switches / fault).touch()
        try:
            yield
        finally:
            (self._switches / fault).unlink(missing_ok=True)

    def wait_stalled(self) -> None:
        """Waits until a call of the node is blocked."""
        eventually(self._stalled.exists)

    def step(self) -> None:
        """Lets the blocked write through, and waits until the next is blocked."""
        self._stalled.unlink()
        self.wait_stalled()


@contextlib.contextmanager
def _tmpfs(folder: Path, capacity: int) -> Iterator[Path | None]:
    """The mount is private to a child, so it cannot outlive the tests. None if it is refused."""
    script = 'mount -t tmpfs -o "size=$1" tmpfs "$0" && echo mounted && exec cat'
    command = ["env", "unshare", "--mount", "sh", "-c", script, folder, str(capacity)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as keeper:
        yield Path(f"/proc/{keeper.pid}/root{folder}") if keeper.stdout.readline() else None


def small_disk_kinds() -> list[str]:
    """A real file system needs the right to mount one. The shim works anywhere."""
    with tempfile.TemporaryDirectory() as folder, _tmpfs(Path(folder), 4096) as mounted:
        return ["shim"] if mounted is None else ["shim", "tmpfs"]


@contextlib.contextmanager
def small_disk(site: Site, kind: str, capacity: int) -> Iterator[Path]:
    """Moves a site's data folder to a disk of this size, and gives the root of that disk."""
    root = site.config_path.with_suffix(".disk")
    root.mkdir()

    with contextlib.ExitStack() as stack:
        if kind == "tmpfs":
            root = stack.enter_context(_tmpfs(root, capacity))
        else:
            FaultyDisk(site)
            site.environment.update(DISK_SHIM_FOLDER=str(root), DISK_SHIM_CAPACITY=str(capacity))

        site.data_dir = root / "data"
        site.config["node"]["data-dir"] = str(site.data_dir)
        stack.callback(site.close)
        yield root
