"""Fixtures for tests of real processes. TOMBSHIP_BINARY names the binary under test."""

import os
import shutil
from collections.abc import Iterator
from pathlib import Path

import pytest
from harness import Lab, Site
from harness.kafka import _shared_broker, broker, topic  # noqa: F401
from harness.project import ROOT

DEFAULT_BINARY = ROOT / "build" / "tombship"


def pytest_configure(config: pytest.Config) -> None:
    config.addinivalue_line("markers", "slow: left out of a quick run")


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_makereport(item: pytest.Item):
    """Adds the sites' logs to the report of a failure."""
    report = (yield).get_result()
    lab = getattr(item, "lab", None)
    if report.failed and lab is not None:
        item.has_failed = True
        report.sections.extend(lab.log_tails())


@pytest.fixture(scope="session")
def binary() -> Path:
    path = Path(os.environ.get("TOMBSHIP_BINARY", DEFAULT_BINARY)).resolve()
    if not path.is_file():
        pytest.exit(f"{path} does not exist: build it, or set TOMBSHIP_BINARY", returncode=2)
    return path


@pytest.fixture
def lab(binary: Path, tmp_path: Path, request: pytest.FixtureRequest) -> Iterator[Lab]:
    """Makes sites and links, and stops them afterwards. Only a failed test keeps its files."""
    request.node.lab = Lab(binary, tmp_path)
    yield request.node.lab

    request.node.lab.close()
    if not getattr(request.node, "has_failed", False):
        shutil.rmtree(tmp_path, ignore_errors=True)


@pytest.fixture
def site(lab: Lab) -> Site:
    """One running node with no destination."""
    return lab.site("east").start()
