"""The count that ends `tests/run` never turns a broken run into a pass."""

import subprocess
import sys

import pytest
from harness.project import ROOT

TALLY = ROOT / "tests" / "tally.py"
PASS = "<testcase name='a'/>"
CHECK = """<testcase name='b'>{}
<system-out>{}%: Checks: 4, Failures: {}, Errors: 0</system-out></testcase>"""


@pytest.mark.parametrize(
    ("cases", "status", "last_line"),
    [
        (PASS + CHECK.format("", 100, 0), 0, "5 passed, 0 failed"),
        (CHECK.format("<failure/>", 50, 2), 8, "2 passed, 2 failed"),
        (CHECK.format("<failure/>", 100, 0), 8, "4 passed, 1 failed"),
        (PASS + "<testcase name='c'><skipped/></testcase>", 0, "1 passed, 1 failed"),
        (PASS, 139, "1 passed, 1 failed"),
        ("", 0, "0 passed, 1 failed"),
        ("<testcase", 0, "0 passed, 1 failed"),
    ],
)
def test_only_a_clean_run_passes(tmp_path, cases, status, last_line):
    report = tmp_path / "report.xml"
    report.write_text(f"<testsuite>{cases}</testsuite>")

    result = subprocess.run(
        [sys.executable, TALLY, report, str(status)], capture_output=True, text=True, check=False
    )

    assert result.stdout.splitlines()[-1] == last_line
    assert (result.returncode == 0) == last_line.endswith(" 0 failed")
