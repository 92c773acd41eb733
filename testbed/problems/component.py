"""One group of agents that cliques tie together, which is a problem of its own."""

from __future__ import annotations

from collections import deque
from collections.abc import Mapping, Sequence
from functools import cached_property, reduce

import networkx as nx
import numpy as np

from protocols.functions.base import Vector
from protocols.functions.curvature import Spectrum
from protocols.problem import Clique
from protocols.problem.terms import owner_of
from testbed.problems.piece import Form, Piece, Pieces
from testbed.problems.piece import Point as Point
from testbed.problems.total import TotalTerms


class Component:
    """It knows names. Whatever takes a cost or a coupling, it asks of its `pieces`."""

    def __init__(
        self, names: list[str], cliques: Sequence[Clique], pieces: Pieces, total: TotalTerms | None = None
    ) -> None:
        self.names, self.cliques, self.ask, self.total = names, cliques, pieces.ask, total
        self.form = reduce(Form.plus, map(Form._make, self.ask(Piece.form)))
        self.is_consensus, self.curved = self.form.is_consensus, self.form.curved
        self.is_pooled = self.is_consensus and self.form.smooth
        """Whether it is one smooth cost, with perhaps an l1 term, of one common x."""
        self._last_values: deque[tuple[bytes, list[float]]] = deque(maxlen=2)

    def root(self, x: Vector) -> Vector:
        """Of the sum of the Hessians."""
        return np.concatenate(self.ask(Piece.root, x))

    def spectrum(self, x: Vector) -> Spectrum:
        """Of that sum."""
        return self._constant_spectrum if self.form.constant_hessians else Spectrum(self.root(x))

    @cached_property
    def _constant_spectrum(self) -> Spectrum:
        return Spectrum(self.root(np.zeros(self.form.dimension)))

    @cached_property
    def hops(self) -> int:
        """The most cliques between its first agent and any other. Its diameter is at most twice that."""
        graph = nx.Graph((clique, name) for clique in self.cliques for name in clique)
        return max(max(nx.single_source_shortest_path_length(graph, self.names[0]).values()) // 2, 1)

    def starts(self) -> Point:
        return {name: x for own in self.ask(Piece.starts) for name, x in own.items()}

    @cached_property
    def largest_start(self) -> float:
        return max(self.ask(Piece.largest_start))

    def values(self, x: Point, y: Mapping[Clique, Vector]) -> list[float] | None:
        """Agents that must agree are taken at their mean, since apart they could do better than the optimum."""
        if self.is_pooled:  # a smooth cost has a value anywhere
            return list(self._common_values(self.mean(x)))
        found = [*self.ask(Piece.cost_values, x), *self.ask(Piece.coupling_values, x, y)]
        return None if None in found else [value for pair in filter(None, found) for value in pair]

    def _common_values(self, x: Vector) -> list[float]:
        """A verdict asks twice at the agents' mean, and twice at the optimum."""
        if (key := x.tobytes()) not in (known := dict(self._last_values)):
            sums = [*self.ask(Piece.cost_values, x), (self.form.coupling_l1 * float(np.abs(x).sum()), 0.0)]
            known[key] = [value for pair in sums for value in pair]
            self._last_values.append((key, known[key]))
        return known[key]

    def violation(self, x: Point, y: Mapping[Clique, Vector]) -> tuple[float, str]:
        """The most by which x breaks a constraint, in that constraint's own units, and the constraint's owner."""
        if not self.is_pooled:
            size, owner = max(self.ask(Piece.worst_violation, x, y), key=lambda pair: pair[0])
            return size, owner
        number = {name: k for k, name in enumerate(self.names)}
        points = self.table(x)[[number[name] for clique in self.cliques for name in clique]]
        starts = np.cumsum([0, *map(len, self.cliques[:-1])])
        widths = (np.maximum.reduceat(points, starts) - np.minimum.reduceat(points, starts)).max(axis=1)
        return float(widths.max()), owner_of(self.cliques[widths.argmax()])

    def stacked(self, x: Point) -> Vector:
        return np.concatenate([x[name] for name in self.names])

    def table(self, x: Point) -> Vector:
        """A row for each agent, where all have one dimension."""
        return self.stacked(x).reshape(len(self.names), -1)

    def mean(self, x: Point) -> Vector:
        points = self.table(x)
        return np.asarray(points[0] + np.mean(points - points[0], axis=0))
