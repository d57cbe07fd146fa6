"""Builds the node and the tools in C."""

import os
from pathlib import Path

from harness.project import ROOT, run

BUILD = ROOT / "build-bench"
CMAKE_BUILD = BUILD / "cmake"


def build(*targets: str) -> None:
    run("cmake", "-S", ROOT, "-B", CMAKE_BUILD, "-DCMAKE_BUILD_TYPE=Release", "-DTOMBSHIP_TESTS=ON")
    run("cmake", "--build", CMAKE_BUILD, "--parallel", os.cpu_count(), "--target", *targets)


def build_node() -> Path:
    build("tombship")
    return CMAKE_BUILD / "tombship"


def build_tools() -> None:
    build("bench_load", "bench_relay")


def tool_command(tool: str, **options: float | str) -> list[str]:
    words = [
        f"{name}={value if isinstance(value, str) else round(value)}"
        for name, value in options.items()
    ]
    return [str(CMAKE_BUILD / "tests" / "bench" / f"bench_{tool}"), *words]
