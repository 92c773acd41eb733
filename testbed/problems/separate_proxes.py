"""The proxes of many functions on separate parts of one vector. Those of one class and size are taken in one call."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from protocols import functions
from protocols.functions.base import Function, Vector
from protocols.functions.batches import Batch, batch_of
from protocols.functions.composite import has_form
from protocols.functions.forms import kind_of
from protocols.functions.probing import tried
from protocols.functions.program import Places
from protocols.functions.scaled import unscaled

_WORK = {functions.Convex: 20, functions.Hinge: 10, functions.Huber: 3, functions.Logistic: 2, functions.Sum: 3}
"""Of a prox that has no closed form, in those that have."""

_NUMBERS = 60  # that a batch gets through in the time of one single prox


class Term(NamedTuple):
    cost: Function
    guarded: Function
    """The same, with a prox."""
    size: int
    members: int
    """How many equal blocks its argument has, or 0."""


class Effort(NamedTuple):
    """Of taking all the proxes once."""

    work: int
    """In proxes with a closed form."""
    single_work: int
    """The part of it that is in no batch."""
    opaque: int
    """How many are a user's own, whose time is anyone's guess."""
    searching: int
    """How many have no closed form."""


def end_to_end(sizes: Iterable[int]) -> list[slice]:
    return [slice(*pair) for pair in itertools.pairwise([0, *itertools.accumulate(sizes)])]


class SeparateProxes:
    def __init__(self, terms: Sequence[Term]) -> None:
        self._terms, self._parts = terms, end_to_end(term.size for term in terms)
        groups: dict[tuple[type, int, int, int | None], list[int]] = {}
        for k, term in enumerate(terms):
            rows = term.cost.hessian_samples and min(term.cost.hessian_samples, term.size)
            groups.setdefault((type(term.cost), term.size, term.members, rows), []).append(k)
        self._single: list[int] = []
        self._batches: list[tuple[Batch, Places, Places]] = []
        for (kind, size, members, _), alike in groups.items():
            if members and (batch := batch_of([terms[k].cost for k in alike])):
                places = np.add.outer([self._parts[k].start for k in alike], np.arange(size))
                width = members if terms[alike[0]].cost.offers("weighted_prox") else 1
                numbers = np.array(alike)[:, None].repeat(width, axis=1)
                self._batches.append((batch, places.reshape(len(alike), members, -1), numbers))
            elif size and kind is not functions.Zero:
                self._single += alike

    def effort(self) -> Effort:
        costs = [self._terms[k].cost for k in self._single]
        works = [_WORK.get(kind_of(unscaled(cost)[0]), 1) for cost in costs]
        batched = sum(3 + places.size // _NUMBERS for _, places, _ in self._batches)
        opaque = sum(not has_form(cost) for cost in {type(cost): cost for cost in costs}.values())
        return Effort(1 + sum(works) + batched, sum(works), opaque, sum(work > 1 for work in works))

    def __call__(self, point: Vector, steps: Vector) -> Vector:
        """With one step for each term. A prox that fails gives NaN, since it need not bear the observer's steps."""
        moved = point.copy()
        for batch, places, numbers in self._batches:
            moved[places] = tried(batch, point[places], steps[numbers])
        for k in self._single:
            part = self._parts[k]
            moved[part] = tried(self._terms[k].guarded.prox, point[part], float(steps[k]))
        return moved
