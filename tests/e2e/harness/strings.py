"""Many Redis strings at a time, on a lone node and on a cluster alike."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

Key = str | bytes


class Strings(ABC):
    @abstractmethod
    def batch(self, commands: Iterable[Sequence[Any]]) -> list[Any]:
        """Runs any number of commands, and returns their replies."""

    def write(self, records: Mapping[Key, Any]) -> None:
        self.batch(("SET", key, value) for key, value in records.items())

    def delete(self, keys: Iterable[Key]) -> int:
        return sum(self.batch(("DEL", key) for key in keys))

    def read(self, keys: Iterable[Key]) -> dict[Key, bytes]:
        """The strings among these keys that exist."""
        keys = list(keys)
        values = self.batch(("GET", key) for key in keys)
        return {key: value for key, value in zip(keys, values, strict=True) if value is not None}
