"""The `sliced` y-step for consensus, on all of an agent's cliques at once: a weighted mean, then a soft threshold.

For each clique, a member sends the row (w/β, 1/β). In memory, the w/β of all cliques come first, and then all the
1/β. One array of places gathers the rows that go out, and adds up those that come in.
"""

from __future__ import annotations

from collections.abc import Sequence
from struct import Struct
from typing import TYPE_CHECKING, Any
from weakref import WeakValueDictionary

import numpy as np
from numpy import bincount, divide, frombuffer, maximum, minimum

if TYPE_CHECKING:
    from protocols.solvers.sliced import Sliced

Rows = tuple[tuple[int, ...], ...]
"""For each neighbour, the cliques that hold it."""


class _Places:
    """Where each number of the payloads belongs. They go neighbour by neighbour, and the agent's own come last."""

    def __init__(self, rows: Rows, count: int, dimension: int) -> None:
        self.weights = np.arange(count * dimension, count * dimension + count).repeat(dimension)
        """For each number of w/β, its clique's 1/β."""
        table = np.empty((count, dimension + 1), np.intp)
        table[:, :-1], table[:, -1] = np.arange(count * dimension).reshape(count, -1), self.weights[::dimension]
        self.numbers = table[[*(row for shared in rows for row in shared), *range(count)]].ravel()
        self.sizes = [8 * (dimension + 1) * len(shared) for shared in rows]
        self.cut = Struct("".join(f"{size}s" for size in (*self.sizes, 8 * table.size))).unpack


# Agents of one shape use one table, which leaves more of the processor's cache for their variables.
_places: WeakValueDictionary[tuple[Rows, int, int], _Places] = WeakValueDictionary()


class Stacked:
    def __init__(self, member: Sliced, rows: Rows) -> None:
        self._member, self._rows = member, rows
        count, dimension = member.y.shape
        shape = rows, count, dimension
        self._places = _places.get(shape) or _places.setdefault(shape, _Places(*shape))
        self._inputs, self._new_y, self._end = member.inputs, member.inputs[1], count * dimension
        self._sent = np.zeros(self._end + count)
        self._w, self._weight = self._sent[: self._end], self._sent[self._end :]
        self._push = np.array([0.0, 0.0, 0.0, 1.0])  # w/β from x, the new y, y and u
        self._push_entries: Any = memoryview(self._push)
        l1 = [terms.rough.l1 for terms in member.terms]  # type: ignore[attr-defined]
        self._high: Any = np.array(l1).repeat(dimension) if any(l1) else None
        self._low: Any = -self._high if any(l1) else None

    def set_steps(self, gamma: float, beta: float) -> None:
        weight = 1.0 / beta
        self._push_entries[0] = gamma
        self._push_entries[2] = weight - gamma
        self._weight.fill(weight)

    def send(self) -> list[bytes]:
        places = self._places
        self._push.dot(self._inputs, self._w)
        *payloads, self._own = places.cut(self._sent[places.numbers])
        return payloads

    def step_y(self, payloads: Sequence[Any]) -> list[int]:
        """Fill in `new_y`. It is void in the rows that are returned: their cliques wait."""
        places = self._places
        waiting: list[int] = []
        if None in payloads or [*map(len, payloads)] != places.sizes:
            absent = [numbers is None for numbers in self._member.numbers(payloads, [n // 8 for n in places.sizes])]
            waiting = sorted({row for rows, gone in zip(self._rows, absent, strict=True) if gone for row in rows})
            payloads = [bytes(n) if gone else p for p, n, gone in zip(payloads, places.sizes, absent, strict=True)]
        sums = bincount(places.numbers, frombuffer(b"".join(payloads) + self._own))
        w = sums[: self._end]
        if self._low is not None:
            w -= minimum(maximum(w, self._low), self._high)
        divide(w, sums[places.weights], self._new_y)
        return waiting
