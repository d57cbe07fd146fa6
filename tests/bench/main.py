"""Measures tombship, beside Redis where it can do the same. Exits with 1 if a bound is missed."""

import argparse
import os
import sys
import time
import traceback
from pathlib import Path

from rig.bench import ROUNDS, SOAK_MINUTES, Bench
from rig.build import BUILD, build_node, build_tools
from rig.figures import number
from rig.manual import publish
from rig.results import Result, describe_machine, module_of

PARTS = [
    "redis",
    "distance",
    "catch-up",
    "size",
    "tail",
    "fill",
    "tls",
    "cluster",
    "kafka",
    "frozen",
    "soak",
]
SCALE_MIN, SCALE_MAX = 0.01, 100
QUICK_SCALE = 0.05


def make_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="tests/bench/run", description=__doc__)
    add = parser.add_argument
    add("parts", nargs="*", metavar="PART", help=f"{', '.join(PARTS)}; default: all")
    add("--binary", type=Path, metavar="PATH", help="default: a Release build of this tree")
    add("--no-soak", action="store_true", help="leave out the soak")
    add("--soak-minutes", type=float, metavar="N", help=f"default: {SOAK_MINUTES} times the scale")
    add("--scale", type=float, metavar="X", help="multiplies the counts; default: 1")
    add("--rounds", type=int, metavar="N", help=f"default: {ROUNDS}")
    add("--quick", action="store_true", help=f"a trial: one round at a scale of {QUICK_SCALE}")
    add("--report", action="store_true", help="measure nothing: take the kept results")
    add("--publish", action="store_true", help="write figures and plots into docs/benchmarks.md")
    return parser


def parse_arguments() -> argparse.Namespace:
    parser = make_parser()
    is_quick = parser.parse_intermixed_args().quick
    parser.set_defaults(scale=QUICK_SCALE if is_quick else 1, rounds=1 if is_quick else ROUNDS)
    options = parser.parse_intermixed_args()
    if options.soak_minutes is None:
        options.soak_minutes = max(SOAK_MINUTES * options.scale, 1)
    is_trial = options.scale != 1 or options.rounds < ROUNDS

    if unknown := [part for part in options.parts if part not in PARTS]:
        parser.error(f"there is no part {unknown[0]}: choose from {', '.join(PARTS)}")
    if not SCALE_MIN <= options.scale <= SCALE_MAX:
        parser.error(f"--scale must be from {SCALE_MIN} to {SCALE_MAX}")
    if not (options.rounds >= 1 and 1 <= options.soak_minutes < float("inf")):
        parser.error("--rounds and --soak-minutes must be at least 1")
    if options.binary and not (options.binary.is_file() and os.access(options.binary, os.X_OK)):
        parser.error(f"{options.binary} is no executable file")
    if options.publish and is_trial:
        parser.error(f"--publish needs a scale of 1, and {ROUNDS} rounds or more")

    options.folder = BUILD / ("trials" if is_trial else "results")
    options.parts = [
        part for part in options.parts or PARTS if not (options.no_soak and part == "soak")
    ]
    return options


def measure(bench: Bench, part: str, folder: Path) -> Result | None:
    """A part that breaks leaves no result, and the others still run."""
    Result.forget(folder, part)
    began = time.monotonic()
    try:
        data = module_of(part).measure(bench)
    except Exception:
        traceback.print_exc()
        return None

    result = Result(part, describe_machine(), time.monotonic() - began, data)
    result.save(folder)
    return result


def show(result: Result, folder: Path) -> None:
    for figure in result.figures:
        print(f"{figure.name:<54} {number(figure.value):>6}  {figure.verdict:<15} {figure.detail}")
    print(f"({result.seconds:.0f} s; {os.path.relpath(result.draw(folder))})")


def main() -> int:
    sys.stdout.reconfigure(line_buffering=True)
    options = parse_arguments()
    if not options.report:
        print("Building")
        build_tools()
        binary = (options.binary or build_node()).resolve()
        bench = Bench(binary, options.scale, options.rounds, options.soak_minutes)

    failed = []
    for part in options.parts:
        print(f"== {part}")
        if options.report:
            result = Result.load(options.folder, part)
        else:
            result = measure(bench, part, options.folder)
        if result is None:
            failed.append(f"{part} (no result)")
            continue

        show(result, options.folder)
        if options.publish:
            publish(result)
        if any(figure.is_missed for figure in result.figures):
            failed.append(part)

    print(f"Missed: {', '.join(failed)}" if failed else "Every bound is met")
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
