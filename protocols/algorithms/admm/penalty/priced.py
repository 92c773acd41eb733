"""The steps of a total under matrices. An agent's part of it is r = A x − b.

A matrix Γ on its prices is, by Moreau's identity, the matrix Γ⁻¹ on r. So its step is that of a convex function:

    (x, r) ← argmin  f(x) + wᵀ r + ½ rᵀ Γ⁻¹ r + the springs on x          λ ← w + Γ⁻¹ r

where w is the λ at which its springs are at rest. Γ is diagonal on the prices, and only its level moves. The
Jacobians would raise it without end in a row whose price is zero, and that row would then not answer when it binds.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np

from protocols.algorithms.admm.penalty.weight import Weight
from protocols.functions.base import Function, Vector
from protocols.functions.naming import Restricted
from protocols.functions.springs import Examined
from protocols.functions.springs.base import Form, Springs, Sprung
from protocols.functions.springs.entrywise import Entrywise
from protocols.problem.response import Lifted
from protocols.problem.totals import Beside, Priced

_HIGHEST = 30.0  # times its start: the most that a root rises to under async
_RECENT = 4.0  # a level remembers one in so many of its rounds
_FREE_ROUNDS = 20  # before it is drawn to the agent's other levels


def examined(f: Function, size: int, guard: Callable[[Function], Function]) -> Examined:
    """Of a cost or a coupling, which may be one of a total."""
    if isinstance(f, Restricted) and isinstance(f.whole, Beside) and len(f.whole.parts) == 1:
        return _ExaminedAgreed(f.whole.parts[0][0], size, guard)
    return _ExaminedPriced(f, size, guard) if isinstance(f, Priced) else Examined(f, size, guard)


class PriceWeight(Weight):
    _lag = 0.0

    @staticmethod
    def compare(weights: Sequence[PriceWeight]) -> None:
        """Prices pass through an agent from clique to clique, and slowly if its levels there drift apart."""
        levels = [math.log(weight.root.sizes[-1]) for weight in weights]
        for weight, level in zip(weights, levels, strict=True):
            weight._lag = sum(levels) / len(levels) - level

    def _memory(self) -> float:
        """Linear costs make the iteration spiral, with P and S large by turns. A level that follows them feeds that."""
        return max(super()._memory(), 1.0 - _RECENT / self._rounds)

    def _rise(self) -> float:
        return super()._rise() + (self._rounds > _FREE_ROUNDS) * min(max(self._lag, -1.0), 1.0) / 2


class AsyncPriceWeight(PriceWeight):
    """A quick clique's gap waits for a slow clique of the same agent, and would raise both levels without end."""

    def _rise(self) -> float:
        rise = super()._rise()
        return rise if self.root.sizes[-1] < _HIGHEST * self.first.sizes[-1] else min(rise, 0.0)


class _ExaminedPriced(Examined):
    def __init__(self, f: Priced, size: int, guard: Callable[[Function], Function]) -> None:
        super().__init__(f, size, guard)
        self._lifted, self._own = f.lifted, Examined(*f.without_prices, guard)
        self.has_own_size = np.arange(size) < self._own.size  # a price overshoots by as much as its matrix is too small

    def hessian_root(self, x: Vector) -> Vector | None:
        root = self._own.hessian_root(x[: self._own.size])
        return None if root is None else np.pad(root, ((0, 0), (0, self.size - self._own.size)))

    def curvatures(self, x: Vector) -> Vector:
        """They are left to `PriceScale`, which also asks the couplings."""
        return np.zeros(self.size)

    def shaping(self, give: Vector) -> Vector | None:
        """The prices get the mean of the other entries, which moves nothing."""
        if not (named := len(give) - self.size + self._own.size):
            return None
        own = give[(slice(named),) * give.ndim]
        even = np.full(len(give), (own if give.ndim == 1 else own.diagonal()).mean())
        even = even if give.ndim == 1 else np.diag(even)
        even[(slice(named),) * give.ndim] = own
        return even

    def sprung(self, curvatures: Callable[[], Vector], form: Form, former: Sprung | None = None) -> Sprung:
        def of_lifted() -> Vector:
            return np.concatenate((curvatures()[: self._own.size], 1.0 / curvatures()[self._own.size :]))

        earlier = former.inner if isinstance(former, Saddle) else None
        return Saddle(Examined(self._lifted, self.size, self._guard).sprung(of_lifted, form, earlier), self._lifted)


class Saddle(Sprung):
    """Each block of springs names some of x, and then all the prices."""

    def __init__(self, inner: Sprung, lifted: Lifted) -> None:
        self.inner, self.form, self._excess = inner, inner.form, lifted.excess
        self._rows, self._own = lifted.total.A.shape

    def attach(self, springs: Springs) -> None:
        m, blocks, self.springs = self._rows, springs.blocks, springs
        self._roots = np.array([(root if root.ndim == 1 else root.diagonal())[-m:] for _, root in blocks])
        self._root = np.sqrt(np.einsum("ij,ij->j", self._roots, self._roots))
        self._is_price = np.concatenate([entries >= self._own for entries, _ in blocks])
        on_x = [(entries[:-m], root[(slice(-m),) * root.ndim]) for entries, root in blocks if len(entries) > m]
        self.inner.attach(Springs([*on_x, (self._own + np.arange(m), 1.0 / self._root)], springs.size))

    def move(self, x: Vector, stretch: Vector) -> Vector:
        own, prices, root = x[: self._own], x[self._own :], self._root
        force = np.einsum("ij,ij->j", self._roots, stretch[self._is_price].reshape(self._roots.shape))
        start = np.concatenate((own, excess := self._excess(own)))
        pulled = np.concatenate((stretch[~self._is_price], root * prices + (excess - force) / root))
        self._last = start, pulled, (moved := self.inner.move(start, pulled))
        return np.concatenate((moved[: self._own], prices + (moved[self._own :] - force) / (root * root)))

    def give(self, x: Vector, stretch: Vector, moved: Vector, turn: int) -> Vector:
        """Of x alone."""
        if not len(named := np.flatnonzero(~self._is_price)):
            return np.zeros(len(stretch))
        inner = self.inner.give(*self._last, turn)
        give = np.zeros((len(stretch),) * inner.ndim)
        give[np.ix_(*(named,) * inner.ndim)] = inner[(slice(-self._rows),) * inner.ndim]
        return give


class _ExaminedAgreed(Examined):
    """Of a clique that only agrees on prices."""

    def curvatures(self, x: Vector) -> Vector:
        return np.zeros(self.size)

    def sprung(self, curvatures: Callable[[], Vector], form: Form, former: Sprung | None = None) -> Sprung:
        return _Mean(self.f.weighted_prox, Form.DIAGONAL, curvatures)


class _Mean(Entrywise):
    def give(self, x: Vector, stretch: Vector, moved: Vector, turn: int) -> Vector:
        return np.zeros(len(stretch))
