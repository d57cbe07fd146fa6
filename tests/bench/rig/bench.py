"""What a part is handed: the binary, the scale, and rounds in which to measure."""

import contextlib
import os
import statistics
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from harness import Lab

from .build import BUILD

ROUNDS = 3
SOAK_MINUTES = 20
POLL_SECONDS = 0.005
PATIENCE_SECONDS = 300

Round = dict[str, float]


class Stage(Lab):
    """A lab that also ends the processes that are no nodes, before the nodes."""

    def __init__(self, binary: Path, folder: Path) -> None:
        super().__init__(binary, folder)
        self.cleanup = contextlib.ExitStack()

    def close(self) -> None:
        with contextlib.ExitStack() as last:
            last.callback(super().close)
            self.cleanup.close()


@dataclass
class Bench:
    binary: Path
    scale: float
    rounds: int
    soak_minutes: float

    def scaled(self, count: int) -> int:
        return max(1, round(count * self.scale))

    @contextlib.contextmanager
    def stage(self) -> Iterator[Stage]:
        """Its folder is beside the build, since a temporary one may lie in memory."""
        os.sync()  # so that no round pays for the writes of the one before
        with (
            tempfile.TemporaryDirectory(prefix="data-", dir=BUILD) as folder,
            contextlib.closing(Stage(self.binary, Path(folder))) as stage,
        ):
            try:
                yield stage
            except Exception as error:
                for name, tail in stage.log_tails():
                    error.add_note(f"---- {name}\n{tail[-1500:]}")
                raise

    def alternate(
        self, measure: Callable[[Stage, Any], Round], arms: Mapping[str, Any], once: bool = False
    ) -> dict[str, list[Round]]:
        """Measures each arm in turn, on fresh servers, so that a slow minute hits them all."""
        results: dict[str, list[Round]] = {name: [] for name in arms}
        for _ in range(1 if once else self.rounds):
            for name, arm in arms.items():
                with self.stage() as stage:
                    results[name].append(measure(stage, arm))
        return results

    def repeat(self, measure: Callable[[Stage], Any]) -> list[Any]:
        return self.alternate(lambda stage, _: measure(stage), {"only": None})["only"]


def median(rounds: Sequence[Round], name: str) -> float:
    return statistics.median(each[name] for each in rounds)


def ratios(rounds: Sequence[Round], baseline: Sequence[Round], name: str) -> list[float]:
    return [each[name] / base[name] for each, base in zip(rounds, baseline, strict=True)]


def wait_for(condition: Callable[[], Any], what: str, pause: float = POLL_SECONDS) -> None:
    """Polls at a steady pace, so that the wait can be timed."""
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited {PATIENCE_SECONDS} s for {what}")
        time.sleep(pause)


def seconds_of(action: Callable[[], Any]) -> float:
    began = time.monotonic()
    action()
    return time.monotonic() - began
