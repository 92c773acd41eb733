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

from protocols.algorithms.admm.penalty.evenness import has_uneven_rows, is_plainly_even, is_uneven, samples_of
from protocols.algorithms.admm.penalty.matrix import Shape
from protocols.functions.base import Vector
from protocols.functions.curvature import Spectrum, add_roots, column_lengths, mean_root
from protocols.problem import Share
from protocols.problem.costs import must_be_curved

_HEAD = struct.Struct("<?IIf")
"""Whether the sender uses matrices, the rows of data behind this one, the rows of its triangular root, and its fill."""

_AVERAGED = (2, 3, 4, 8, 16, 32, 64)
_AVERAGED_LONGER = tuple(sorted({*(2**k for k in range(1, 15)), *(3 * 2**k for k in range(13))}))
_RESERVE = 0.1  # of a root
_KEPT_ALONE = 1e-3  # of the old matrix. A few rows can be fitted so well that their Hessian falls by 10¹² or more
_L1_FLOOR = 0.1  # of the curvature at which an l1 term moves x by its own size
_UNLIKE = 10.0  # times a feature's former size, either way
_NEVER = 2**40  # rounds
_SLOW = 100  # rounds, after which agents compare their rows in any case
_HOPELESS = 6  # times as many, after which rows that are too few to tell count as uneven


@lru_cache(maxsize=16)
def _triangle(rows: int, size: int) -> np.ndarray:
    return ~np.tri(rows, size, -1, bool)


class Learner:
    def __init__(self, name: str, share: Share, choice: str) -> None:
        """`choice` is `scalar`, under which it does nothing, `matrix` or `auto`."""
        self._name, self._size, self._learns = name, share.dimension, choice != "scalar"
        self._slow, self._changed = max(_SLOW, 6 * self._size), False
        self.on, self.wanted = choice == "matrix", False
        """Whether it weighs with matrices, from which it never goes back, and whether the rows nearby call for them."""
        self.take_cost(share)
        self.on, self.wanted = self.on or self.wanted, False
        self.shapes: dict[str, Shape] = {}
        """The newest matrix of itself and of each neighbour that has sent one in this epoch."""
        self.due = _NEVER
        """The next round before which `attachment` may have something."""

    def take_cost(self, share: Share) -> None:
        if not self._learns:
            return
        self._cost = cost = must_be_curved(self._name, share)[0]
        self.constant, self._rows = cost.constant_hessian, cost.hessian_root(np.zeros(self._size))
        self._averaged, self._samples = _AVERAGED if self.constant else _AVERAGED_LONGER, samples_of(cost, self._rows)
        if not (self.on or self.wanted):
            self.wanted = not is_plainly_even(self._rows) if cost.has_intercept else has_uneven_rows(cost, self._size)

    def is_stale(self) -> bool:
        """Whether its rows call for matrices that it lacks, or have other units than those that it has."""
        if not self.on:
            return self.wanted
        now, then = column_lengths(self._rows), self._units
        return bool((np.maximum(now, then) > _UNLIKE * np.minimum(now, then)).any())

    def restart(self, x: Vector, is_alone: bool) -> None:
        """Begin an epoch, or begin to use matrices. With no neighbour, its matrix only holds x back."""
        if not self._learns:
            return
        self._is_alone = is_alone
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
        self.due = self._start - 1 + next((later for later in self._averaged if later > age), _NEVER)
        if age > 1:
            if near and not self._grown:
                return b""
            self._average(x, l1)
        self._changed = True
        return self._pack(self.shapes[self._name])

    def _show(self, age: int) -> bytes:
        size, samples = self._size, self._samples
        if age >= _HOPELESS * self._slow:
            self.due = _NEVER
            self.wanted |= samples + sum(count for _, count in self._shown.values()) < 2 * size
            return b""
        self.due = self._start - 1 + self._slow * (1 if age < self._slow else _HOPELESS)
        rows = min(len(self._rows), size)
        few = (samples < size or samples * size < 64) and rows * (2 * size - rows + 1) <= 128 + 4 * size
        return self._pack(Shape(add_roots([self._rows]), 1.0)) if samples and few == (age == 1) else b""

    def _average(self, x: Vector, l1: float) -> None:
        roots = [self._mean()]
        if not self.constant and self._samples:
            kept = _KEPT_ALONE if self._is_alone else 0.5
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

    def hear(self, attachments: Sequence[tuple[str, bytes]]) -> int:
        """Take in neighbours' attachments. Gives how many were malformed."""
        told, shown, rejected = False, False, 0
        for name, attachment in attachments:
            if (read := self._unpack(attachment)) is None:
                rejected += 1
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
        return rejected

    def take_change(self) -> bool:
        """Whether `shapes` has changed since this was last asked."""
        changed, self._changed = self._changed, False
        return changed

    def turn_on(self, x: Vector) -> None:
        heard, self.on, self.wanted, self._changed = self.shapes, True, False, False
        self.restart(x, self._is_alone)
        self.shapes |= heard

    def _mean(self) -> Vector:
        return mean_root([each.root for each in self.shapes.values()], self._size)

    def _known_rank(self) -> int:
        return Spectrum(self._mean()).rank if self.shapes else 0

    def _pack(self, shape: Shape) -> bytes:
        rows = len(shape.root)
        return _HEAD.pack(self.on, self._samples, rows, shape.fill) + shape.root[_triangle(rows, self._size)].tobytes()

    def _unpack(self, attachment: bytes) -> tuple[bool, int, Shape] | None:
        if len(attachment) < _HEAD.size or not self._learns:
            return None
        on, samples, rows, fill = _HEAD.unpack_from(attachment)
        if rows > self._size or len(attachment) != _HEAD.size + 4 * rows * (2 * self._size - rows + 1):
            return None
        root, numbers = np.zeros((rows, self._size)), np.frombuffer(attachment, offset=_HEAD.size)
        root[_triangle(rows, self._size)] = numbers
        return (on, samples, Shape(root, fill)) if abs(numbers).max(initial=0.0) < 1e120 and 1e-9 < fill <= 1 else None
