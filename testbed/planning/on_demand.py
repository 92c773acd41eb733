"""A mapping whose values are built when they are first read."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Mapping
from typing import TypeVar

T = TypeVar("T")


class OnDemand(Mapping[str, T]):
    def __init__(self, names: Collection[str], build: Callable[[str], T]) -> None:
        self._names, self._build = names, build
        self._built: dict[str, T] = {}

    def __getitem__(self, name: str) -> T:
        if name not in self._built:
            if name not in self._names:
                raise KeyError(name)
            self._built[name] = self._build(name)
        return self._built[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)

    def update(self, built: Mapping[str, T]) -> None:
        """Take values that were built elsewhere."""
        self._built.update(built)
