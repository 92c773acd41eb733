"""Between an agent's problem as it is stated and as its solver has it, which differ where a total is rewritten."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from protocols.algorithms.building import announcement_of, check_share
from protocols.algorithms.solver import Solver
from protocols.errors import ProblemError
from protocols.functions import Box
from protocols.functions.base import Vector
from protocols.functions.program import Places
from protocols.problem import CouplingRule, Share
from protocols.problem.totals import Transfers, with_prices
from protocols.report import Held


class Stated:
    def __init__(self, name: str, share: Share, general: bool, rewrites: bool) -> None:
        """A plug-in takes a total as it is, so nothing `rewrites` it."""
        check_share(name, share)
        self.last = share
        self._name, self._general, self._size, self._total = name, general, share.dimension, share.total
        self._rows = len(share.total.b) if share.total else 0
        self.is_rewritten = rewrites and bool(self._rows)

    def share(self, share: Share) -> Share:
        """For the solver, from the first share or a later one."""
        if share is not self.last:
            announcement_of(self._name, share)
        rows = len(share.total.b) if share.total else 0
        for what, new, old in (("unknowns", share.dimension, self._size), ("rows of the total", rows, self._rows)):
            if new != old:
                raise ProblemError(f"agent {self._name}: new data gives it {new} {what} for {old}.")
        self.last, self._total = share, share.total
        return with_prices(self._name, share) if self.is_rewritten else share

    def rule(self, rule: CouplingRule) -> CouplingRule:
        if not self.is_rewritten:
            return rule
        self._transfers = Transfers(rule, self._total)
        return self._transfers

    def standing_by(self, x: Vector) -> Share:
        """The last share, with a cost that keeps the agent at x."""
        return replace(self.last, cost=Box(x, x))

    def x(self, variable: Vector) -> Vector:
        return variable[: self._size]

    def duals(self, solver: Solver) -> tuple[list[Held] | None, bytes, bytes]:
        """A report's `held`, `prices` and `total_prices`."""
        held, prices = solver.held(), solver.prices()
        rates = solver.x[self._size :] if self.is_rewritten else solver.total_prices()
        if rates is None or not self._rows or len(rates) != self._rows:
            return held, b"" if prices is None else prices.tobytes(), b""
        prices = self._total.A.T @ rates + (0.0 if prices is None else self.x(prices))
        rates = np.maximum(rates, 0.0) if self._total.at_most else rates
        return held and [self._without_prices(each) for each in held], prices.tobytes(), rates.tobytes()

    def _without_prices(self, held: Held) -> Held:
        is_whole = self._general and not held.is_slice
        places: tuple[Places | slice, ...] = (
            self._transfers.stated[held.clique] if is_whole else (slice(self._size),) * 2
        )
        y, u = (np.frombuffer(each)[own].tobytes() for each, own in zip((held.y, held.u), places, strict=True))
        return Held(held.clique, y, u, held.is_slice)
