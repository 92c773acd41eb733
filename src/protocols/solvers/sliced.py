"""The `sliced` layout: each member holds its own u_li, and works out y_l for itself. Theorem 2's form only.

    w_li = y_li + β_i (u_li + γ_i (x_i − y_li) − [∇g²(y_l)]_i)      sent to the clique, with 1/β_i
    y_l  ← argmin of  g¹(y) + Σ_j ‖y_j − w_lj‖² / (2 β_j)
    u_li ← u_li + φ_i γ_i (x_i − y_li)

Each dual lives in one place, so every fixed point is optimal, however stale the messages were. A clique waits
until each member has been heard once.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from protocols.discovery import View
from protocols.functions import Consensus
from protocols.functions.base import Vector
from protocols.solvers.member import CliqueMember, Notes


class Sliced(CliqueMember):
    def arrange(self, view: View) -> None:
        former = getattr(self, "_cliques", None)
        super().arrange(view)
        stackable = all(type(t.rough) is Consensus and not t.smooth and len(set(t.dimensions)) == 1 for t in self.terms)
        self._cliques = _Stacked(self, view) if stackable else _OneByOne(self, view, former)

    def send(self) -> list[bytes]:
        self.step_x()
        return self._cliques.send()

    def receive(self, payloads: Sequence[bytes | None], notes: Notes) -> bool:
        y, waiting = self._cliques.next_y(payloads)
        if waiting:
            y[waiting] = self.y[waiting]
        np.subtract(y, self.y, self.move)
        self.y[...] = y
        np.subtract(self.x, y, self.gap)
        if waiting:
            self.gap[waiting] = 0.0
        self.u += self.gap * (self.phi * self.gamma)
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
        self._width = width = dimension + 1
        self._own = np.zeros((count, width))
        self._own_w, self._own_weight = self._own[:, :-1], self._own[:, -1]
        self._weight = 0.0
        self._sizes = [8 * width * len(rows) for rows in self._rows]
        self._cuts = [[slice(8 * width * row, 8 * width * (row + 1)) for row in rows] for rows in self._rows]
        # Rows arrive neighbour by neighbour, and this agent's own come last.
        targets = [row for rows in (*self._rows, range(count)) for row in rows]
        self._add_up = _summing_matrix(targets, count)
        l1 = np.array([[terms.rough.l1] * dimension + [0.0] for terms in member.terms])  # type: ignore[attr-defined]
        self._threshold = (-l1, l1) if l1.any() else None

    def send(self) -> list[bytes]:
        member, gamma = self._member, self._member.gamma
        weight = 1 / member.beta
        np.add(member.u, member.x * gamma, self._own_w)
        if member.settings.pins.beta:
            self._own_w += (weight - gamma) * member.y
        if weight != self._weight:
            self._own_weight[...] = self._weight = weight
        self._packed = packed = self._own.tobytes()
        return [packed[cuts[0]] if len(cuts) == 1 else b"".join([packed[cut] for cut in cuts]) for cuts in self._cuts]

    def next_y(self, payloads: Sequence[Any]) -> tuple[Vector, list[int]]:
        waiting: list[int] = []
        if None in payloads or list(map(len, payloads)) != self._sizes:
            heard = self._member.numbers(payloads, [size // 8 for size in self._sizes])
            absent = [numbers is None for numbers in heard]
            waiting = sorted({row for rows, gone in zip(self._rows, absent, strict=True) if gone for row in rows})
            payloads = [bytes(n) if gone else p for p, n, gone in zip(payloads, self._sizes, absent, strict=True)]
        rows = np.frombuffer(b"".join((*payloads, self._packed))).reshape(-1, self._width)
        sums = self._add_up.dot(rows)
        if self._threshold:
            low, high = self._threshold
            sums -= np.minimum(np.maximum(sums, low), high)
        return sums[:, :-1] / sums[:, -1:], waiting


def _summing_matrix(targets: list[int], count: int) -> Any:
    """The 0-1 matrix that adds row k of its operand into row targets[k]."""
    if count * len(targets) <= 20_000:
        matrix = np.zeros((count, len(targets)))
        matrix[targets, range(len(targets))] = 1.0
        return matrix
    from scipy import sparse

    return sparse.csr_array((np.ones(len(targets)), (targets, range(len(targets)))), shape=(count, len(targets)))
