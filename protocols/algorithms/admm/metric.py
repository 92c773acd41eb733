"""How an agent learns the shape of the curvature from its neighbours, and whether it uses it.

Its matrix starts each epoch as its own Hessian. Before rounds 2, 3, 4, 8, … 64 it becomes the mean of its own and
its neighbours' matrices, and goes out attached to that round's message. It also does whenever that gives it a
direction that it lacked. If the Hessian depends on x, half of each mean is the Hessian at the present x, and the
rounds are 2, 3, 4, 6, 8, 12, … 16,384. After that the matrices stay as they are.

Under `auto` an agent starts with a number, and takes up matrices when the rows around it are clearly uneven or a
neighbour has. With an intercept, any offset of a feature makes rows uneven, so there they count as uneven unless they
are plainly even. If its own rows are too few to tell, it shows them to its neighbours at once. Otherwise it does so
only in a run that is slow, when a matrix is a small part of the bytes that have been sent.
"""

from __future__ import annotations

import math
import struct
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from protocols.algorithms.admm.evenness import has_uneven_rows, is_plainly_even, is_uneven, samples_of
from protocols.algorithms.admm.matrix_weights import Shape
from protocols.functions.base import Function, Vector
from protocols.functions.curvature import Spectrum, add_roots, column_lengths, mean_root

_HEAD = struct.Struct("<?IIf")
"""Whether the sender uses matrices, the rows of data behind this one, the rows of its triangular root, and its fill."""

_AVERAGED = (2, 3, 4, 8, 16, 32, 64)
_AVERAGED_LONGER = tuple(sorted({*(2**k for k in range(1, 15)), *(3 * 2**k for k in range(13))}))
_RESERVE = 0.1  # of a root
_KEPT_ALONE = 1e-3  # of the old matrix. A few rows can be fitted so well that their Hessian falls by 10¹² or more
_L1_FLOOR = 0.1  # of the curvature at which an l1 term moves x by its own size
_UNLIKE = 10.0  # times a feature's former size, either way
_SLOW = 100  # rounds, after which agents compare their rows in any case
_HOPELESS = 6  # times as many, after which rows that are too few to tell count as uneven


@lru_cache(maxsize=16)
def _triangle(rows: int, size: int) -> np.ndarray:
    return ~np.tri(rows, size, -1, bool)


class Metric:
    def __init__(self, name: str, cost: Function, size: int, always: bool) -> None:
        self._name, self._size, self._slow = name, size, max(_SLOW, 6 * size)
        self._read_cost(cost)
        self.on = always or self._has_uneven_rows()
        """Whether it weighs with matrices. It never goes back."""
        self.shapes: dict[str, Shape] = {}
        """The newest matrix of itself and of each neighbour that has sent one in this epoch."""
        self.is_alone = False
        """Whether it has no neighbour, so that its matrix only holds x back."""
        self._changed = False
        self.wanted = False
        """Whether the rows around it call for matrices."""
        self.due = 1
        """The next round before which `attachment` may have something."""
        self.rejected = 0

    def _read_cost(self, cost: Function) -> None:
        self._cost, self.constant = cost, cost.constant_hessian
        self._averaged = _AVERAGED if self.constant else _AVERAGED_LONGER
        self._rows = cost.hessian_root(np.zeros(self._size))
        self._samples = samples_of(cost, self._rows)

    def _has_uneven_rows(self) -> bool:
        return not is_plainly_even(self._rows) if self._cost.has_intercept else has_uneven_rows(self._cost, self._size)

    def take_cost(self, cost: Function) -> None:
        self._read_cost(cost)
        self.wanted = not self.on and (self.wanted or self._has_uneven_rows())

    def is_stale(self) -> bool:
        """Whether its rows call for matrices that it lacks, or have other units than those that it has."""
        now, then = column_lengths(self._rows), self._units
        return self.wanted or (self.on and bool((np.maximum(now, then) > _UNLIKE * np.minimum(now, then)).any()))

    def restart(self, x: Vector) -> None:
        """Begin an epoch, or begin to use matrices."""
        self._start, self.due, self._units = 0, 1, column_lengths(self._rows)
        self._shown: dict[str, tuple[Vector, int]] = {}
        self.shapes = {self._name: Shape(add_roots(self._first_roots(x)), 1.0)} if self.on else {}
        self._rank = self._known_rank()
        self._grown = False

    def _first_roots(self, x: Vector) -> list[Vector]:
        """Where a few rows are fitted too well, the Hessian is next to zero. Some of that at x = 0 is added."""
        if self.constant or not x.any():
            return [self._rows]
        return [self._cost.hessian_root(x), _RESERVE * self._rows]

    def attachment(self, number: int, x: Vector, l1: float, near: bool) -> bytes:
        """What goes out with the first message of this round. An agent that is `near` the end leaves its matrix be."""
        if not self._start:
            self._start = number
        age = number - self._start + 1
        if not self.on:
            return self._show(age)
        self.due = self._start - 1 + next((later for later in self._averaged if later > age), 2**40)
        if age > 1:
            if near and not self._grown:
                return b""
            self._average(x, l1)
        self._changed = True
        return self._pack(self.shapes[self._name])

    def _show(self, age: int) -> bytes:
        size, samples = self._size, self._samples
        if age >= _HOPELESS * self._slow:
            self.due = 2**40
            self.wanted |= samples + sum(count for _, count in self._shown.values()) < 2 * size
            return b""
        self.due = self._start - 1 + self._slow * (1 if age < self._slow else _HOPELESS)
        rows = min(len(self._rows), size)
        few = (samples < size or samples * size < 64) and rows * (2 * size - rows + 1) <= 128 + 4 * size
        return self._pack(Shape(add_roots([self._rows]), 1.0)) if samples and few == (age == 1) else b""

    def _average(self, x: Vector, l1: float) -> None:
        roots = [self._mean()]
        if not self.constant and self._samples:
            kept = _KEPT_ALONE if self.is_alone else 0.5
            fresh = self._cost.hessian_root(x), self._floor(x, l1)
            roots = [roots[0] * math.sqrt(kept), *(root * math.sqrt(1.0 - kept) for root in fresh)]
        root = add_roots(roots)
        fill = Spectrum(root).fill_for(l1, x) if l1 and self._rank < self._size else 1.0
        self.shapes[self._name] = Shape(root, float(np.float32(fill)))
        self._grown = False

    def _floor(self, x: Vector, l1: float) -> Vector:
        """A root of the least curvature that an l1 term calls for, however far the Hessian has fallen.

        With less, the duals that balance the l1 term dwarf x, and the next change of matrix throws x far off.
        """
        units = column_lengths(self._rows)
        travel = float(np.abs(x * units).max())
        return np.diag(np.sqrt(_L1_FLOOR * l1 * units / travel)) if l1 and travel else self._rows[:0]

    def hear(self, attachments: Sequence[tuple[str, bytes]]) -> None:
        """Take in neighbours' attachments."""
        told = shown = False
        for name, attachment in attachments:
            if (read := self._unpack(attachment)) is None:
                self.rejected += 1
            elif read[0]:
                self.shapes[name], self._changed, told = read[2], True, True
            elif read[2].root.any():
                self._shown[name], shown = (read[2].root, read[1]), True
        if self.on and told and self._rank < self._size and (rank := self._known_rank()) > self._rank:
            self._rank, self._grown, self.due = rank, True, 0
        if shown and not self.on:
            # Each agent's rows at one scale, since a number can follow how steep a cost is as a whole.
            every = [each for each in ((self._rows, self._samples), *self._shown.values()) if each[0].any()]
            pooled = np.concatenate([root * (math.sqrt(count) / np.linalg.norm(root)) for root, count in every])
            self.wanted |= is_uneven(pooled, sum(count for _, count in every))

    def take_change(self) -> bool:
        """Whether `shapes` has changed since this was last asked."""
        changed, self._changed = self._changed, False
        return changed

    def turn_on(self, x: Vector) -> None:
        heard, self.on, self.wanted, self._changed = self.shapes, True, False, False
        self.restart(x)
        self.shapes |= heard

    def _mean(self) -> Vector:
        return mean_root([each.root for each in self.shapes.values()], self._size)

    def _known_rank(self) -> int:
        return Spectrum(self._mean()).rank if self.shapes else 0

    def _pack(self, shape: Shape) -> bytes:
        rows = len(shape.root)
        return _HEAD.pack(self.on, self._samples, rows, shape.fill) + shape.root[_triangle(rows, self._size)].tobytes()

    def _unpack(self, attachment: bytes) -> tuple[bool, int, Shape] | None:
        if len(attachment) < _HEAD.size:
            return None
        on, samples, rows, fill = _HEAD.unpack_from(attachment)
        if rows > self._size or len(attachment) != _HEAD.size + 4 * rows * (2 * self._size - rows + 1):
            return None
        root, numbers = np.zeros((rows, self._size)), np.frombuffer(attachment, offset=_HEAD.size)
        root[_triangle(rows, self._size)] = numbers
        return (on, samples, Shape(root, fill)) if abs(numbers).max(initial=0.0) < 1e120 and 1e-9 < fill <= 1 else None
