"""The newest result of each part, kept as JSON beside its plot."""

import importlib
import json
import os
import platform
import re
from dataclasses import asdict, dataclass
from pathlib import Path
from types import ModuleType
from typing import Any

from harness.project import run

from .build import BUILD
from .figures import Figure
from .plots import save_plot


def module_of(part: str) -> ModuleType:
    return importlib.import_module(f"parts.{part.replace('-', '_')}")


def describe_machine() -> str:
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    gibibytes = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 2**30
    file_system = run("df", "--output=fstype", BUILD).split()[-1]
    system = platform.freedesktop_os_release()["PRETTY_NAME"]
    redis = re.search(r"[\d.]+", run("redis-cli", "--version"))[0]
    return (
        f"{len(os.sched_getaffinity(0))} cores of {model[1] if model else platform.machine()}, "
        f"{gibibytes:.0f} GiB of memory, {file_system}, {system}, "
        f"Linux {platform.release().split('-')[0]} and Redis {redis}"
    )


@dataclass
class Result:
    part: str
    machine: str
    seconds: float
    data: Any  # what the part's `measure` gave

    @classmethod
    def load(cls, folder: Path, part: str) -> "Result | None":
        path = folder / f"{part}.json"
        return cls(**json.loads(path.read_text())) if path.exists() else None

    @staticmethod
    def forget(folder: Path, part: str) -> None:
        for suffix in ("json", "png"):
            (folder / f"{part}.{suffix}").unlink(missing_ok=True)

    def save(self, folder: Path) -> None:
        folder.mkdir(exist_ok=True)
        (folder / f"{self.part}.json").write_text(json.dumps(asdict(self)))

    @property
    def figures(self) -> list[Figure]:
        return module_of(self.part).figures(self.data)

    def draw(self, folder: Path) -> Path:
        folder.mkdir(exist_ok=True)
        path = folder / f"{self.part}.png"
        save_plot(module_of(self.part).draw(self.data), path)
        return path
