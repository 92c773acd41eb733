"""The `sliced` y-step for any coupling, one clique at a time.

For each clique, a member sends (w/β, 1/β). Where g¹ has no weighted prox, w needs the clique's smallest β, so its
two terms travel apart.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence, Set

import numpy as np

from protocols.algorithms.admm.member import CliqueMember
from protocols.algorithms.admm.y_step import YStep
from protocols.functions.base import Vector
from protocols.problem import Clique
from protocols.problem.view import View
from protocols.wire.variables import Runs


class OneByOne(YStep):
    def __init__(self, member: CliqueMember, view: View, known: Mapping[Clique, Vector]) -> None:
        self._rows, self._terms = view.shared_rows(), member.terms
        self.whole_y: dict[Clique, Vector] = {}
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

    def slices(self, member: CliqueMember) -> list[bytes]:
        forces = member.u + member.relaxation * member.gamma * (member.x - member.y)
        beta, weight = member.beta, (1 / member.beta,)
        self._sent = []
        for terms, y, force, own in zip(member.terms, member.y, forces, self._own, strict=True):
            if terms.smooth is not None:
                force -= terms.smooth.gradient(self.whole_y[terms.clique])[own]
            self._sent.append(np.concatenate((y / beta + force, weight) if terms.weighted else (y, force, weight)))
        packed = [numbers.tobytes() for numbers in self._sent]
        return [b"".join([packed[row] for row in rows]) for rows in self._rows]

    def step_y(
        self, member: CliqueMember, payloads: Sequence[bytes | None], behind: Set[int], new_y: Vector
    ) -> Set[int]:
        heard = member.numbers(payloads, self._sizes)
        waiting = set(behind)
        for row, terms in enumerate(member.terms):
            if row in behind:
                continue
            sources = [(self._sent[row] if k < 0 else heard[k], place) for k, place in self._places[row]]
            slices = [numbers[place] for numbers, place in sources if numbers is not None]
            weights = [numbers.item(-1) for numbers in slices]
            if len(slices) < len(sources) or not all(0 < weight < math.inf for weight in weights):
                waiting.add(row)
                continue
            betas = 1 / np.array(weights)
            if terms.weighted:
                steps = betas.repeat(terms.dimensions)
                y = terms.rough.weighted_prox(steps * np.concatenate([numbers[:-1] for numbers in slices]), steps)
            else:
                old, force = np.concatenate([numbers[:-1].reshape(2, -1) for numbers in slices], axis=1)
                y = terms.next_y(old, force, betas)
            self.whole_y[terms.clique] = y
            new_y[row] = y[self._own[row]]
        return waiting

    def variables(self, slot: int, outgoing: bool) -> Runs:
        """Each clique's one or two vectors are followed by its 1/β."""
        runs: Runs = ()
        for row in self._rows[slot]:
            terms, senders = self._terms[row], [k for k, _ in self._places[row]]
            dimension = terms.dimensions[senders.index(-1 if outgoing else slot)]
            runs += ((0, dimension),) * (1 if terms.weighted else 2) + ((1, 0),)
        return runs
