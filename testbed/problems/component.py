"""One group of agents that cliques tie together, which is a problem of its own, and how errors in it are measured."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property, reduce
from typing import NamedTuple

import networkx as nx
import numpy as np

from protocols.functions.base import Vector
from protocols.functions.curvature import column_lengths
from protocols.problem import Clique
from testbed.problems.piece import Form, Piece, Pieces
from testbed.problems.piece import Point as Point

ZERO = 1e-6  # of the component's natural size: a smaller optimum is measured against this


class Distance(NamedTuple):
    """The largest difference in any coordinate, relative to the largest coordinate."""

    plain: float
    weighted: float
    """With each coefficient times the size of its feature, so that the features' units do not matter."""


def farthest(distances: Iterable[Distance]) -> Distance:
    """A distance that is not a number counts as infinite."""
    table = np.array([Distance(0.0, 0.0), *distances])
    return Distance(*np.where(np.isnan(table), np.inf, table).max(axis=0).tolist())


class Component:
    """It knows names. Whatever takes a cost or a coupling, it asks of its `pieces`."""

    def __init__(self, names: list[str], cliques: Sequence[Clique], pieces: Pieces) -> None:
        self.names, self._cliques, self.ask = names, cliques, pieces.ask
        self.form = reduce(Form.plus, map(Form._make, self.ask(Piece.form)))
        self.is_consensus, self.curved = self.form.is_consensus, self.form.curved

    def root(self, x: Point | Vector) -> Vector:
        """Of the sum of the Hessians, each at its agent's x or all at one."""
        return np.concatenate(self.ask(Piece.root, x))

    @cached_property
    def root_at_zero(self) -> Vector:
        return self.root(np.zeros(self.form.dimension))

    @cached_property
    def hops(self) -> int:
        """The most cliques between its first agent and any other. Its diameter is at most twice that."""
        graph = nx.Graph((clique, name) for clique in self._cliques for name in clique)
        return max(max(nx.single_source_shortest_path_length(graph, self.names[0]).values()) // 2, 1)

    @cached_property
    def units(self) -> Vector | None:
        """The size of each feature, if the costs' Hessians tell it."""
        if not self.curved:
            return None
        lengths, present = column_lengths(self.root_at_zero), self.root_at_zero.any(axis=0)
        return np.where(present, lengths, lengths[present].min(initial=1.0))

    @cached_property
    def natural_size(self) -> Distance:
        return self._largest(self.ask(Piece.pulls, self.curved))

    def values(self, x: Point, y: Mapping[Clique, Vector]) -> list[float] | None:
        """Agents that must agree are taken at their mean, since apart they could do better than the optimum."""
        if self.is_consensus and self.curved:  # a smooth cost has a value anywhere
            mean = self.mean(x)
            sums = [*self.ask(Piece.cost_values, mean), (self.form.coupling_l1 * float(np.abs(mean).sum()), 0.0)]
            return [value for pair in sums for value in pair]
        found = [*self.ask(Piece.cost_values, x), *self.ask(Piece.coupling_values, x, y)]
        return None if None in found else [value for pair in filter(None, found) for value in pair]

    def size(self, x: Point) -> Distance:
        own = self._largest([self._stacked(x)])
        return Distance(*(max(a, ZERO * b) or 1.0 for a, b in zip(own, self.natural_size, strict=True)))

    def distance(self, differences: list[Vector], x: Point) -> Distance:
        """Of these differences, relative to the point x."""
        return Distance(*(a / b for a, b in zip(self._largest(differences), self.size(x), strict=True)))

    def error(self, x: Point, best: Point) -> Distance:
        return self.distance([self._stacked(x) - self._stacked(best)], best)

    def mean(self, x: Point) -> Vector:
        points = self._stacked(x).reshape(len(self.names), -1)
        return np.asarray(points[0] + np.mean(points - points[0], axis=0))

    def spread(self, x: Point) -> Vector:
        """Each agent's difference from the mean, in one vector."""
        return np.ravel(self._stacked(x).reshape(len(self.names), -1) - self.mean(x))

    def _stacked(self, x: Point) -> Vector:
        return np.concatenate([x[name] for name in self.names])

    def _largest(self, vectors: list[Vector]) -> Distance:
        sizes = np.abs(np.concatenate([np.zeros(0), *vectors]))
        weighted = sizes if self.units is None else sizes.reshape(-1, len(self.units)) * self.units
        return Distance(float(sizes.max(initial=0.0)), float(weighted.max(initial=0.0)))
