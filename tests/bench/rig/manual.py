"""Writes results into the manual, between `<!-- NAME -->` and `<!-- end -->`."""

import re
import shutil

from harness.project import ROOT

from .figures import number
from .results import Result

PAGE = ROOT / "docs" / "benchmarks.md"
PLOTS = PAGE.with_suffix("")
BLOCK = re.compile(r"<!-- ([\w-]+) -->\n(.*?)<!-- end -->", re.DOTALL)


def table(result: Result) -> str:
    rows = ["| Figure | Result | Bound | From |", "|---|---|---|---|"]
    for figure in result.figures:
        rows.append(
            f"| {figure.name} | {number(figure.value)} | {figure.verdict} | {figure.detail} |"
        )
    return "\n".join(rows)


def publish(result: Result) -> None:
    """The page names one machine, so the figures of another are removed."""
    page = PAGE.read_text()
    blocks = {name: text.strip() for name, text in BLOCK.findall(page)}
    if result.part not in blocks:
        raise SystemExit(f"{PAGE} has no <!-- {result.part} -->")

    machine = f"The figures are from {result.machine}."
    if blocks["machine"] != machine:
        blocks = {**dict.fromkeys(blocks, "Not measured."), "machine": machine}
        shutil.rmtree(PLOTS, ignore_errors=True)

    plot = result.draw(PLOTS).relative_to(PAGE.parent)
    blocks[result.part] = f"{table(result)}\n\n![The plot of {result.part}]({plot})"
    PAGE.write_text(
        BLOCK.sub(lambda old: f"<!-- {old[1]} -->\n\n{blocks[old[1]]}\n\n<!-- end -->", page)
    )
