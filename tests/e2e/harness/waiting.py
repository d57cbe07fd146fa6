"""Waiting for a condition."""

import time
from collections.abc import Callable
from typing import Any

PATIENCE_SECONDS = 30
FIRST_PAUSE_SECONDS = 0.005
LONGEST_PAUSE_SECONDS = 0.1
TRUTHY = object()


def _matches(value: Any, expected: Any) -> bool:
    return bool(value) if expected is TRUTHY else value == expected


def _mismatch(value: Any, expected: Any) -> str:
    wanted = "a true value" if expected is TRUTHY else f"{expected!r:.500}"
    return f"expected {wanted}, got {value!r:.500}"


def eventually(
    probe: Callable[[], Any], expected: Any = TRUTHY, *, timeout: float = PATIENCE_SECONDS
) -> Any:
    """Polls until `probe` gives `expected` (by default, any true value), and returns that."""
    __tracebackhide__ = True
    deadline = time.monotonic() + timeout
    pause = FIRST_PAUSE_SECONDS

    while not _matches(value := probe(), expected):
        if time.monotonic() > deadline:
            raise AssertionError(f"after {timeout} s: {_mismatch(value, expected)}")
        time.sleep(pause)
        pause = min(2 * pause, LONGEST_PAUSE_SECONDS)
    return value


def stays(probe: Callable[[], Any], expected: Any = TRUTHY, *, until: Callable[[], Any]) -> None:
    """Checks that `probe` keeps giving `expected`, up to and just after the moment of `until`."""
    __tracebackhide__ = True

    def has_ended() -> bool:
        ended = until()
        value = probe()
        assert _matches(value, expected), _mismatch(value, expected)
        return bool(ended)

    eventually(has_ended)
