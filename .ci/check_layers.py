"""Checks that each folder includes only from itself and from the folders before it."""

import re
import sys
from collections.abc import Iterator
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
LAYERS = ["base", "config", "store", "digestlog", "shipper", "cluster", "server", "cli", "tests"]
INCLUDE = re.compile(r'\s*#\s*include\s*"([^"]+)"')


def problems(path: Path, allowed: list[str]) -> Iterator[str]:
    for number, line in enumerate(path.read_text(encoding="utf-8").splitlines(), start=1):
        include = INCLUDE.match(line)
        if include and (include[1].split("/")[0] not in allowed or ".." in include[1]):
            yield (
                f"{path.relative_to(ROOT)}:{number}: {include[1]} must be a path from the root "
                f"into one of: {', '.join(allowed)}"
            )


def main() -> int:
    found = [
        problem
        for position, layer in enumerate(LAYERS)
        for path in sorted((ROOT / layer).rglob("*.[ch]"))
        for problem in problems(path, LAYERS[: position + 1])
    ]
    for problem in found:
        print(problem)
    return 1 if found else 0


if __name__ == "__main__":
    sys.exit(main())
