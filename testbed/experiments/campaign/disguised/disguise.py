"""The four changes that leave a problem what it is: units, origins, the rows' factors, and the costs' scale."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from testbed.experiments.campaign.disguised.keys import Keys
from testbed.experiments.campaign.disguised.terms import CONSTRAINTS, Term
from testbed.experiments.campaign.optimum import Array


@dataclass(frozen=True)
class Coordinates:
    """A user's number is origin + unit · the twin's."""

    unit: Array
    origin: Array

    @classmethod
    def drawn(cls, keys: Keys, owner: str, size: int) -> Coordinates:
        draw = keys.stream("coordinates", owner if keys.alike == "nothing" else "")
        power, side, far = np.resize(draw.uniform(-1, 1, (1 if keys.alike == "entries" else size, 3)), (size, 3)).T
        unit = 10.0 ** (keys.units * power)
        # Beside entries in map coordinates, there are some such as speeds, which keep their origin.
        moved = (far > -0.5) | (np.arange(size) == 0)
        return cls(unit, moved * np.sign(side) * unit * keys.origins * 10.0 ** -np.abs(far))

    @classmethod
    def joined(cls, parts: Sequence[Coordinates]) -> Coordinates:
        return cls(np.concatenate([part.unit for part in parts]), np.concatenate([part.origin for part in parts]))

    def plain(self, x: Array) -> Array:
        return (x - self.origin) / self.unit

    def disguised(self, x: Array) -> Array:
        return self.origin + self.unit * x


def row_factors(keys: Keys, owner: str, count: int) -> Array:
    return 10.0 ** (keys.rows * keys.stream("rows", owner).uniform(-1, 1, count))


def disguised_terms(keys: Keys, owner: str, terms: Sequence[Term], coordinates: Coordinates) -> list[Term]:
    changed = []
    for number, term in enumerate(terms):
        M = term.M / coordinates.unit
        b = term.b + M @ coordinates.origin
        if term.kind in CONSTRAINTS:
            factors = row_factors(keys, f"{owner} {number}", len(b))
            changed.append(replace(term, M=factors[:, None] * M, b=factors * b))
        else:
            changed.append(replace(term, M=M, b=b, weight=keys.factor * term.weight))
    return changed
