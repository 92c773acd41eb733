"""Lies, and noise on links: what makes the variables that an agent sends false."""

from __future__ import annotations

from msgspec import Struct

from protocols.functions.base import Vector
from protocols.seeds import stream_of


class Lie(Struct, frozen=True):
    how: str
    """`bias`, `noise`, `flip` or `stuck`."""
    size: float = 0.0


class Distortions:
    def __init__(self, name: str, seed: int) -> None:
        self._random = stream_of(f"distortions {seed}", name)
        self.noise: dict[str, float] = {}
        """The standard deviation on the way to each neighbour."""
        self.tell(None)

    def tell(self, lie: Lie | None) -> None:
        self.lie = lie
        self._said: dict[tuple[str, int], Vector] = {}

    def apply(self, neighbour: str, numbers: Vector) -> Vector:
        """The filter on an agent's outgoing values."""
        match self.lie:
            case Lie("bias", size):
                numbers = numbers + size
            case Lie("noise", size):
                numbers = numbers + size * self._random.standard_normal(len(numbers))
            case Lie("flip"):
                numbers = -numbers
            case Lie("stuck"):
                numbers = self._said.setdefault((neighbour, len(numbers)), numbers)
        if deviation := self.noise.get(neighbour):
            numbers = numbers + deviation * self._random.standard_normal(len(numbers))
        return numbers
