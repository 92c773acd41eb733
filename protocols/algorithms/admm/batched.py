"""The `sliced` y-step for couplings of one class that offers a `batch`: all of an agent's cliques in one call.

The payloads are those of `one_by_one`. Their numbers are spread over a table with a row for each clique and a place in
it for each member. Cliques that are smaller than the largest are filled up with members that stay at zero.
"""

from __future__ import annotations

import math
from collections.abc import Sequence, Set

import numpy as np

from protocols.algorithms.admm.member import CliqueMember
from protocols.algorithms.admm.y_step import YStep, fill_gaps
from protocols.functions.base import Vector
from protocols.functions.batches import Batch, batch_of
from protocols.kernels import Pieces, clique_points, fill, weighted_slices
from protocols.problem.guards import attempt
from protocols.problem.terms import CliqueTerms
from protocols.problem.view import View
from protocols.wire.variables import Runs


def batch_for(cliques: list[CliqueTerms]) -> Batch | None:
    first = cliques[0]
    alike = all(
        not terms.smooth and terms.weighted == first.weighted and set(terms.dimensions) == {first.dimensions[0]}
        for terms in cliques
    )
    return attempt(first.owner, "its cost's batch", batch_of, [terms.cost for terms in cliques]) if alike else None


class Batched(YStep):
    def __init__(self, member: CliqueMember, view: View, prox: Batch) -> None:
        cliques, size = view.cliques, len(member.x)
        count, most = len(cliques), max(map(len, cliques))
        self._prox, self._owner, self._rows = prox, member.terms[0].owner, view.shared_rows()
        self._weighted = member.terms[0].weighted
        vectors = 1 if self._weighted else 2
        self._runs = ((0, size),) * vectors + ((1, 0),)
        self._shape = count, most, size
        self._sent = np.zeros(vectors * count * size + count)
        self._vectors, self._weight = list(self._sent[:-count].reshape(vectors, count, size)), self._sent[-count:]

        def places(members: int, chosen: list[tuple[int, int]]) -> np.ndarray:
            """Where these members' payload numbers lie, if all vectors come first, and then all weights."""
            ends = vectors * count * members * size
            table = np.arange(ends).reshape(vectors, count, members, size)
            each = [[*table[:, row, slot].flat, ends + row * members + slot] for row, slot in chosen]
            return np.array(each, np.intp).ravel()

        own = [(row, clique.index(member.name)) for row, clique in enumerate(cliques)]
        pairs = zip(view.neighbours, self._rows, strict=True)
        theirs = [(row, cliques[row].index(name)) for name, rows in pairs for row in rows]
        self._own = np.array([row * most + slot for row, slot in own])
        self._start, self._table = np.zeros((2, count * most * (vectors * size + 1)))
        sizes = [8 * (vectors * size + 1) * len(rows) for rows in (*self._rows, own)]
        self._out = Pieces(places(1, [(row, 0) for row, _ in (*theirs, *own)]), sizes, len(self._sent))
        self._in = Pieces(places(most, theirs + own), sizes, len(self._start))
        fillers = np.arange(most) >= np.array([len(clique) for clique in cliques])[:, None]
        self._start[-count * most :][fillers.ravel()] = math.inf if self._weighted else 1e-300

    def slices(self, member: CliqueMember) -> list[bytes]:
        pull = member.relaxation * member.gamma
        if self._weighted:
            weighted_slices(self._vectors[0], member.x, member.y, member.u, pull, member.beta)
        else:
            self._vectors[0][...] = member.y
            weighted_slices(self._vectors[1], member.x, member.y, member.u, pull, math.inf)
        fill(self._weight, 1.0 / member.beta)
        payloads = self._out.gather(self._sent)
        self._own_payload = payloads.pop()
        return payloads

    def step_y(
        self, member: CliqueMember, payloads: Sequence[bytes | None], behind: Set[int], new_y: Vector
    ) -> Set[int]:
        if not self._in.add_up(self._table, self._start, [*payloads, self._own_payload]):
            filled = fill_gaps(member, payloads, self._in.sizes[:-1], self._rows)[0]
            self._in.add_up(self._table, self._start, [*filled, self._own_payload])
        points, steps, unheard = clique_points(self._table, self._shape, self._weighted)
        if unheard:
            behind = behind | set(unheard)
        if len(behind) < len(new_y):
            attempt(self._owner, "its cost's batch", self._take_own, points, steps, new_y)
        return behind

    def _take_own(self, points: Vector, steps: Vector, new_y: Vector) -> None:
        self._prox(points, steps).reshape(points.shape[0] * points.shape[1], -1).take(self._own, 0, new_y, "clip")

    def variables(self, slot: int, outgoing: bool) -> Runs:
        return self._runs * len(self._rows[slot])
