"""The `sliced` layout: each member holds its own u_li, and works out y_l for itself. Theorem 2's form only.

    w_li = y_li + β_i (u_li + γ_i (x_i − y_li) − [∇g²(y_l)]_i)      sent to the clique, with 1/β_i
    y_l  ← argmin of  g¹(y) + Σ_j ‖y_j − w_lj‖² / (2 β_j)
    u_li ← u_li + φ_i γ_i (x_i − y_li)

Each dual lives in one place, so every fixed point is optimal, however stale the messages were. A clique waits
until each member has been heard once.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy import maximum, minimum, subtract

from protocols.discovery import View
from protocols.functions import Consensus
from protocols.functions.base import Vector
from protocols.solvers.member import CliqueMember, Notes

_FLOAT = np.dtype("<f8")


class Sliced(CliqueMember):
    _cliques: _Stacked | _OneByOne

    def arrange(self, view: View) -> None:
        former = self._cliques if self.cliques else None
        # numpy takes twice as long to broadcast a row or a Python number as to work on arrays of one shape.
        self.x_rows = np.zeros((len(view.cliques), len(self.x)))
        self._dual_step = np.zeros(())
        super().arrange(view)
        stackable = all(type(t.rough) is Consensus and not t.smooth and len(set(t.dimensions)) == 1 for t in self.terms)
        self._cliques = _Stacked(self, view) if stackable else _OneByOne(self, view, former)

    def send(self) -> list[bytes]:
        self.step_x()
        self.x_rows[...] = self.x
        return self._cliques.send()

    def choose_steps(self) -> None:
        super().choose_steps()
        self._dual_step[()] = self.phi * self.gamma

    def receive(self, payloads: Sequence[bytes | None], notes: Notes) -> bool:
        y, waiting = self._cliques.next_y(payloads)
        if waiting:
            y[waiting] = self.x_rows[waiting] = self.y[waiting]
        subtract(y, self.y, self.move)
        self.y[...] = y
        self.u += subtract(self.x_rows, y, self.gap) * self._dual_step
        self.proxes += len(y) - len(waiting)
        self.incomplete = bool(waiting)
        return self.end_round(notes)


def _shared_rows(view: View) -> list[list[int]]:
    """For each neighbour, the rows of the cliques that hold it."""
    rows: dict[str, list[int]] = {name: [] for name in view.profiles}
    for row, clique in enumerate(view.cliques):
        for name in clique:
            rows[name].append(row)
    return [rows[name] for name in view.neighbours]


class _OneByOne:
    """Any coupling. Where g¹ has no weighted prox, w needs the clique's smallest β, so its two terms travel apart."""

    def __init__(self, member: Sliced, view: View, former: object) -> None:
        self._member = member
        self._rows = _shared_rows(view)
        known = former.whole_y if isinstance(former, _OneByOne) else {}
        self.whole_y: dict[tuple[str, ...], Vector] = {}
        self._own: list[slice] = []
        self._places: list[list[tuple[int, slice]]] = []
        """For each clique and member: the neighbour (−1 for this agent), and where in its payload."""
        index = {name: k for k, name in enumerate(view.neighbours)}
        self._sizes = [0] * len(index)
        for row, terms in enumerate(member.terms):
            self._own.append(own := terms.blocks()[terms.clique.index(member.name)])
            self.whole_y[terms.clique] = y = known.get(terms.clique, np.zeros(terms.size))
            y[own] = member.y[row]
            places = []
            for name, dimension in zip(terms.clique, terms.dimensions, strict=True):
                if name == member.name:
                    places.append((-1, slice(None)))
                    continue
                start = self._sizes[index[name]]
                self._sizes[index[name]] += dimension * (1 if terms.weighted else 2) + 1
                places.append((index[name], slice(start, self._sizes[index[name]])))
            self._places.append(places)

    def send(self) -> list[bytes]:
        member = self._member
        forces = member.u + member.gamma * (member.x - member.y)
        weight = (1 / member.beta,)
        self._sent = []
        for terms, y, force, own in zip(member.terms, member.y, forces, self._own, strict=True):
            if terms.smooth is not None:
                force -= terms.smooth.gradient(self.whole_y[terms.clique])[own]
            pieces = (y + member.beta * force, weight) if terms.weighted else (y, force, weight)
            self._sent.append(np.concatenate(pieces))
        packed = [numbers.tobytes() for numbers in self._sent]
        return [b"".join([packed[row] for row in rows]) for rows in self._rows]

    def next_y(self, payloads: Sequence[bytes | None]) -> tuple[Vector, list[int]]:
        member = self._member
        heard = member.numbers(payloads, self._sizes)
        new, waiting = np.empty_like(member.y), []
        for row, terms in enumerate(member.terms):
            sources = [(self._sent[row] if k < 0 else heard[k], place) for k, place in self._places[row]]
            slices = [numbers[place] for numbers, place in sources if numbers is not None]
            if len(slices) < len(sources) or not all(0 < numbers[-1] < math.inf for numbers in slices):
                waiting.append(row)
                continue
            betas = 1 / np.array([numbers[-1] for numbers in slices])
            if terms.weighted:
                w = np.concatenate([numbers[:-1] for numbers in slices])
                y = terms.rough.weighted_prox(w, betas.repeat(terms.dimensions))
            else:
                old, force = np.concatenate([numbers[:-1].reshape(2, -1) for numbers in slices], axis=1)
                y = terms.next_y(old, force, betas)
            self.whole_y[terms.clique] = y
            new[row] = y[self._own[row]]
        return new, waiting


class _Stacked:
    """Consensus, for all cliques at once: a weighted mean, then a soft threshold. A row is (w/β, 1/β)."""

    def __init__(self, member: Sliced, view: View) -> None:
        self._member = member
        self._rows = _shared_rows(view)
        count, dimension = member.y.shape
        width = dimension + 1
        self._own, self._sums = np.zeros((2, count, width))
        self._own_w, self._own_weight = self._own[:, :-1], self._own[:, -1]
        self._sum_w, self._sum_weight = self._sums[:, :-1], self._sums[:, -1:]
        self._y, self._weights = np.zeros((2, count, dimension))
        self._gamma, self._steps = np.zeros(()), (0.0, 0.0)
        self._sizes = [8 * width * len(rows) for rows in self._rows]
        # Rows go out, and come in, neighbour by neighbour. This agent's own are added last.
        order = [row for rows in self._rows for row in rows]
        self._order = np.array(order, dtype=np.intp)
        self._cuts = [slice(*ends) for ends in itertools.pairwise([0, *itertools.accumulate(self._sizes)])]
        self._add_up = _summing_matrix([*order, *range(count)], count)
        self._shape = len(order) + count, width
        l1 = np.array([terms.rough.l1 for terms in member.terms]).repeat(dimension)  # type: ignore[attr-defined]
        self._high = l1.reshape(count, dimension) if l1.any() else None
        self._low = -l1.reshape(count, dimension)

    def send(self) -> list[bytes]:
        member = self._member
        if (member.gamma, member.beta) != self._steps:
            self._gamma[()], _ = self._steps = member.gamma, member.beta
            self._own_weight.fill(1 / member.beta)
        w = member.x_rows * self._gamma
        w += member.u
        if member.settings.pins.beta:
            w += (1 / member.beta - member.gamma) * member.y
        self._own_w[...] = w
        packed = self._own.take(self._order, 0).tobytes()
        return [packed[cut] for cut in self._cuts]

    def next_y(self, payloads: Sequence[Any]) -> tuple[Vector, list[int]]:
        waiting: list[int] = []
        if None in payloads or [*map(len, payloads)] != self._sizes:
            heard = self._member.numbers(payloads, [size // 8 for size in self._sizes])
            absent = [numbers is None for numbers in heard]
            waiting = sorted({row for rows, gone in zip(self._rows, absent, strict=True) if gone for row in rows})
            payloads = [bytes(n) if gone else p for p, n, gone in zip(payloads, self._sizes, absent, strict=True)]
        rows = np.ndarray(self._shape, _FLOAT, b"".join(payloads) + self._own.tobytes())
        self._sums[...] = self._add_up.dot(rows)
        y = self._y
        y[...], self._weights[...] = self._sum_w, self._sum_weight
        if self._high is not None:
            y -= minimum(maximum(y, self._low), self._high)
        y /= self._weights
        return y, waiting


def _summing_matrix(targets: list[int], count: int) -> Any:
    """The 0-1 matrix that adds row k of its operand into row targets[k]."""
    if count * len(targets) <= 20_000:
        matrix = np.zeros((count, len(targets)))
        matrix[targets, range(len(targets))] = 1.0
        return matrix
    from scipy import sparse

    return sparse.csr_array((np.ones(len(targets)), (targets, range(len(targets)))), shape=(count, len(targets)))
