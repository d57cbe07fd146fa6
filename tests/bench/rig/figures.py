"""A measured figure, its bound, and the words for both."""

import statistics
from collections.abc import Sequence
from dataclasses import dataclass


def number(value: float) -> str:
    """To three digits, or in full if it has fewer."""
    rounded = float(f"{value:.3g}")
    return f"{rounded:,.0f}" if abs(rounded) >= 100 else f"{rounded:g}"


@dataclass
class Figure:
    name: str
    value: float
    detail: str = ""  # what it was computed from
    at_least: float | None = None
    at_most: float | None = None

    @classmethod
    def of_rounds(
        cls, name: str, values: Sequence[float], detail: str = "", **bound: float
    ) -> "Figure":
        """The median, with the spread."""
        if len(values) > 1:
            spread = f"rounds {number(min(values))} to {number(max(values))}"
            detail = f"{detail}; {spread}" if detail else spread
        return cls(name, statistics.median(values), detail, **bound)

    @property
    def is_missed(self) -> bool:
        is_low = self.at_least is not None and self.value < self.at_least
        return is_low or (self.at_most is not None and self.value > self.at_most)

    @property
    def verdict(self) -> str:
        """Empty for a figure with no bound."""
        if self.at_least is None and self.at_most is None:
            return ""
        bound = f"≤ {self.at_most:g}" if self.at_least is None else f"≥ {self.at_least:g}"
        return f"{bound}: {'MISSED' if self.is_missed else 'met'}"
