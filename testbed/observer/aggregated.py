"""The paper's aggregated form of one component, and its iteration with one common γ.

minimise F(x) + G(y) subject to M x + B y = c, where M is the paper's A W with each clique scaled to norm 1.
The proxes are taken by the component's pieces, wherever those are.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from protocols.functions.base import Vector
from protocols.problem import Clique
from protocols.problem.terms import owner_of
from testbed.problems.component import Component, Point
from testbed.problems.piece import Duals, Outline, Piece, Rows, Side
from testbed.problems.separate_proxes import Effort, end_to_end

_MOST_BATCHED = 3000  # rounds that are allowed at any size, since they cost a small part of the agents' own
_RELAXED = 1.5  # the dual step, in γ
_TINY = float(np.finfo(float).tiny)


@dataclass(frozen=True)
class Iterate:
    x: Vector
    y: Vector
    u: Vector
    gamma: float


class Stretch(NamedTuple):
    """Some rounds of the iteration."""

    end: Iterate
    last: Vector
    """The motion of the last round: Δx, Δy and M x + B y − c, end to end."""
    means: Vector
    """A row for each third of the rounds, with its mean motion."""
    third: int
    balance: float
    """The primal residuals over the dual ones."""


class Blocks:
    """A vector's parts, end to end."""

    def __init__(self, sizes: Sequence[int]) -> None:
        self.slices, self.numbers = end_to_end(sizes), np.arange(len(sizes)).repeat(sizes)

    @cached_property
    def places(self) -> Any:
        """Each entry's number within its part."""
        return np.arange(len(self.numbers)) - np.array([at.start for at in self.slices])[self.numbers]

    def sums(self, v: Vector) -> Vector:
        return np.asarray(np.bincount(self.numbers, v, len(self.slices)), float)

    def largest(self, v: Vector) -> Vector:
        found = np.zeros(len(self.slices))
        np.maximum.at(found, self.numbers, v)
        return found


class Half(Blocks):
    """F with M, or G with B. A term's step is 1 / (γ · its load)."""

    def __init__(
        self, part: Component, side: Side, sizes: Mapping[str, Sequence[int]], loads: Sequence[float], matrix: Any
    ) -> None:
        """`sizes` are those of each piece's terms."""
        super().__init__([size for own in sizes.values() for size in own])
        self._ask, self._side, self._loads = part.ask, side, np.array(loads, float)
        self._terms = dict(zip(sizes, end_to_end(map(len, sizes.values())), strict=True))
        self._entries = dict(zip(sizes, end_to_end(map(sum, sizes.values())), strict=True))
        self.loads = self._loads[self.numbers]
        """For each entry."""
        self.matrix, self.transposed, self.sizes = matrix, matrix.T, abs(matrix)
        self.sizes_transposed = self.sizes.T
        squares = np.bincount(matrix.indices, matrix.data**2, len(self.loads))
        self._squares = np.where(squares, squares, 1.0)
        self._steps: tuple[float, Vector, dict[str, Vector]] = (math.nan, self.loads, {})

    def spread(self, rows: Vector, signed: bool = False) -> Vector:
        """The move of each entry that would, by itself, come nearest to moving the rows so."""
        return np.asarray((self.transposed if signed else self.sizes_transposed) @ rows / self._squares)

    def forces_for(self, slopes: Vector) -> Vector:
        """The size of the duals that would meet slopes of this size."""
        return np.asarray(self.sizes @ (slopes / self._squares))

    def step(self, point: Vector, slope: Vector | float, gamma: float) -> Vector:
        """A proximal gradient step."""
        if gamma != self._steps[0]:
            steps = 1.0 / (gamma * self._loads)
            self._steps = gamma, steps[self.numbers], {key: steps[at] for key, at in self._terms.items()}
        _, steps, by_piece = self._steps
        moved = self._ask(Piece.proxes, self._side, self._by_piece(point - steps * slope), by_piece)
        return np.concatenate(moved) if moved[1:] else moved[0]

    def values(self, point: Vector) -> Vector:
        return np.concatenate(self._ask(Piece.term_values, self._side, self._by_piece(point)))

    def project(self, point: Vector, otherwise: Vector | None = None) -> Vector:
        """Where a user's prox bears no short step, it gives `otherwise`, or the point."""
        moved = np.concatenate(self._ask(Piece.projections, self._side, self._by_piece(point)))
        return np.where(np.isfinite(moved), moved, point if otherwise is None else otherwise)

    def _by_piece(self, v: Vector) -> dict[str, Vector]:
        return {key: v[at] for key, at in self._entries.items()}


class Aggregated:
    def __init__(self, part: Component) -> None:
        self.part = part
        pieces = [Outline._make(each) for each in part.ask(Piece.outline)]
        self.names = [name for piece in pieces for name in piece.names]
        self.cliques = [c if isinstance(c, tuple) else tuple(c) for piece in pieces for c in piece.cliques]
        self._own = [Rows._make(rows) if rows else None for piece in pieces for rows in piece.rows]
        dimensions, sizes = ({p.names[0]: getattr(p, field) for p in pieces} for field in ("dimensions", "sizes"))
        m, b = self._join([d for p in pieces for d in p.dimensions], [size for p in pieces for size in p.sizes])
        counts = Counter(name for clique in self.cliques for name in clique)
        self.f = Half(part, "costs", dimensions, [counts[name] for name in self.names], m)
        self.g = Half(part, "couplings", sizes, [rows.norm_b if rows else 1.0 for rows in self._own], b)
        costs, couplings = map(Effort._make, np.sum([piece.efforts for piece in pieces], axis=0).tolist())
        self._work, self._single_work = costs.work + couplings.work, costs.single_work + couplings.single_work
        self.is_opaque = bool(costs.opaque or couplings.opaque)
        self.is_quick = not (costs.opaque or costs.searching or couplings.single_work)
        """Whether the iteration is likely to finish before a conic solver would."""

    def _join(self, dimensions: list[int], sizes: list[int]) -> tuple[Any, Any]:
        """Gives M and B."""
        from scipy import sparse

        xs = {name: np.arange(at.start, at.stop) for name, at in zip(self.names, end_to_end(dimensions), strict=True)}
        self.rows = Blocks([len(own.c) if own else size for own, size in zip(self._own, sizes, strict=True)])
        height = len(self.rows.numbers)
        self.c, self._factors, self.is_plain = np.zeros(height), np.ones(height), np.ones(height, bool)
        """A plain row says that an entry of y is one of x."""
        m, b, none = [], [], np.zeros(0, np.intp)
        plain_x, plain_y = [none], [none]
        for clique, own, rows, y in zip(self.cliques, self._own, self.rows.slices, end_to_end(sizes), strict=True):
            if own:
                columns = np.concatenate([xs[name] for name in clique])
                m.append((own.a[0] + rows.start, columns[own.a[1].astype(np.intp)], own.a[2]))
                b.append((own.b[0] + rows.start, own.b[1] + y.start, own.b[2]))
                self.c[rows], self._factors[rows], self.is_plain[rows] = own.c, own.factors, False
            else:
                plain_x += [xs[name] for name in clique]
                plain_y.append(np.arange(y.start, y.stop))
        plain, self._plain_y = np.flatnonzero(self.is_plain), np.concatenate(plain_y)
        m.append((plain, np.concatenate(plain_x), np.ones(len(plain))))
        b.append((plain, self._plain_y, -np.ones(len(plain))))

        def matrix(parts: list[Any], width: int) -> Any:
            down, across, values = map(np.concatenate, zip(*parts, strict=True))
            return sparse.csr_matrix((values, (down.astype(np.intp), across.astype(np.intp))), shape=(height, width))

        return matrix(m, sum(dimensions)), matrix(b, sum(sizes))

    def rounds_within(self, work: int) -> int:
        """`work` is in proxes with a closed form."""
        return int(max(work // self._work, min(_MOST_BATCHED, work // max(self._single_work, 1))))

    @cached_property
    def first_gamma(self) -> float:
        if stated := self.part.form.curvature:
            return stated / len(self.names)
        return float(np.median([each for piece in self.part.ask(Piece.stiffnesses) for each in piece] or [1.0]))

    def origin(self) -> Iterate:
        return Iterate(np.zeros(len(self.f.loads)), np.zeros(len(self.g.loads)), 0.0 * self.c, self.first_gamma)

    def at(self, point: Point, duals: Duals | None, gamma: float) -> Iterate:
        """Without duals, u is zero, and y is what the rows make of x."""
        x = self.flat(point)
        if duals is None:
            return Iterate(x, self.g.spread(self.c - self.f.matrix @ x, signed=True), 0.0 * self.c, gamma)
        y, u = map(np.concatenate, zip(*(duals[clique] for clique in self.cliques), strict=True))
        return Iterate(x, y, u / self._factors, gamma)

    def stated(self, u: Vector, clique: Clique) -> Vector:
        """One clique's duals, for its rows as they were given."""
        return np.asarray(u * self._factors)[self.rows.slices[self.cliques.index(clique)]]

    def flat(self, point: Point) -> Vector:
        return np.concatenate([point[name] for name in self.names])

    def point(self, x: Vector) -> Point:
        return {name: x[at] for name, at in zip(self.names, self.f.slices, strict=True)}

    def own_y(self, y: Vector) -> dict[Clique, Vector]:
        """Of the cliques that have their own A, B or c."""
        return {clique: y[at] for clique, own, at in zip(self.cliques, self._own, self.g.slices, strict=True) if own}

    def gaps(self, x: Vector, y: Vector) -> Vector:
        return np.asarray(self.f.matrix @ x + self.g.matrix @ y - self.c)

    def way_to_domain(self, x: Vector) -> Vector:
        return np.abs(self.f.project(x) - x)

    def least_gaps(self, x: Vector, y: Vector) -> Vector:
        """Their sizes, with a y in its coupling's domain: the nearest to x_C, or in a general clique to this y."""
        wanted = y.copy()
        wanted[self._plain_y] = (self.f.matrix @ x)[self.is_plain]
        return np.abs(self.gaps(x, self.g.project(wanted, y)))

    def of_rows(self, motion: Vector) -> Vector:
        return motion[..., len(self.f.loads) + len(self.g.loads) :]

    def entry_name(self, entry: int) -> str:
        return f"x[{self.f.places[entry]}] of agent {self.names[self.f.numbers[entry]]}"

    def row_owner(self, row: int) -> str:
        return self._owner(self.rows.numbers[row])

    def _owner(self, number: int) -> str:
        clique, total = self.cliques[number], self.part.total
        return total.owner if total and clique == total.clique else owner_of(clique)

    def row_spread(self) -> tuple[float, str]:
        """The most by which the lengths of one clique's rows differ as they were given, and that clique."""
        ratios = self.rows.largest(self._factors) * self.rows.largest(1.0 / self._factors)
        return float(ratios.max()), self._owner(int(ratios.argmax()))

    def advance(self, state: Iterate, rounds: int) -> Stretch:
        f, g, c = self.f, self.g, self.c
        x, y, u, gamma = state.x, state.y, state.u, state.gamma
        mx, rest = f.matrix @ x, g.matrix @ y - c
        marks, third, primal, dual = [], rounds // 3, _TINY, _TINY
        for left in range(rounds, 0, -1):
            if left in (third, 2 * third, 3 * third):
                marks.append(np.concatenate((x, y, u / (_RELAXED * gamma))))
            former_x, former_y, former_rest = x, y, rest
            x = f.step(x, f.transposed @ (u + gamma * (mx + rest)), gamma)
            mx = f.matrix @ x
            y = g.step(y, g.transposed @ (u + gamma * (mx + rest)), gamma)
            rest = g.matrix @ y - c
            r, moved, shifted = mx + rest, x - former_x, rest - former_rest
            u = u + _RELAXED * gamma * r
            primal += math.sqrt(r.dot(r))
            dual += math.sqrt(moved.dot(moved)) + math.sqrt(shifted.dot(shifted))
        means = np.diff([*marks, np.concatenate((x, y, u / (_RELAXED * gamma)))], axis=0) / max(third, 1)
        last = np.concatenate((moved, y - former_y, r))
        return Stretch(Iterate(x, y, u, gamma), last, means, third, primal / dual)
