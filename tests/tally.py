"""Adds up test runs: `tally.py REPORT STATUS [REPORT STATUS ...]`.

REPORT is a runner's JUnit file, and STATUS its exit status. A skipped test counts as a failure,
and so does a runner that left no report, ran nothing, or failed without naming a test.
"""

import re
import sys
from collections import Counter
from pathlib import Path
from xml.etree import ElementTree

CHECK_SUMMARY = re.compile(r"^\d+%: Checks: (\d+), Failures: (\d+), Errors: (\d+)$", re.MULTILINE)


def count_case(case: ElementTree.Element) -> Counter[str]:
    """A Check program is one case to ctest, and counts here as the tests that it holds."""
    failed = int(any(case.find(tag) is not None for tag in ("failure", "error", "skipped")))
    if failed:
        print(f"FAILED: {case.get('name')}")

    summary = CHECK_SUMMARY.search(case.findtext("system-out") or "")
    if summary is None:
        return Counter(passed=1 - failed, failed=failed)
    total, failures, errors = map(int, summary.groups())
    return Counter(passed=total - failures - errors, failed=max(failures + errors, failed))


def count_run(report: Path, status: int) -> Counter[str]:
    try:
        cases = ElementTree.parse(report).iter("testcase")
    except (OSError, ElementTree.ParseError) as error:
        print(f"FAILED: {report.stem} left no report: {error}")
        return Counter(failed=1)

    counts = sum(map(count_case, cases), Counter[str]())
    if not counts["failed"] and (status != 0 or not counts["passed"]):
        print(f"FAILED: {report.stem} exited with {status} after {counts['passed']} tests")
        counts["failed"] = 1
    return counts


def main(arguments: list[str]) -> int:
    counts = Counter[str]()
    for report, status in zip(arguments[::2], arguments[1::2], strict=True):
        counts += count_run(Path(report), int(status))
    print(f"{counts['passed']} passed, {counts['failed']} failed")
    return 1 if counts["failed"] else 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
