"""Runs the aggregated iteration until its state is shown to be near an optimum, or until it stops making headway."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from protocols.functions.probing import BLUR, DIGITS
from testbed.observer import optimality
from testbed.observer.aggregated import Aggregated, Iterate, Stretch
from testbed.observer.ruler import Accuracy, Ruler, measure

_STRETCH = 20  # rounds at one γ
_TUNING = 400  # rounds in which γ may change, by up to this factor after each stretch:
_MOST_CHANGE = 4.0
_HORIZON = 1e4  # rounds that a drift is taken to last, where the iteration only creeps
_CLOSED = 100.0  # a gap that is closing has fallen by this factor from its widest
_NEXT_CHECK = 100.0  # the factor by which the moves must fall, after a check that failed
_FIRMER = 100.0  # times γ, to close the gaps of an iteration that creeps
_EXCUSED = 100.0  # times its residual: how uncertain the prices of such an iteration are


class Search:
    def __init__(self, form: Aggregated, start: Iterate, accuracy: Accuracy, aim: float, residual: float) -> None:
        """The state is to be within `aim` of an optimum. That is first checked when its moves are `residual`."""
        self.form, self.state, self._floor, self._aim, self._small = form, start, accuracy.floor, aim, residual
        self.rounds, self._tuned_until, self.has_ended = 0, _TUNING, False
        self.doubt = math.inf
        """The estimated error of the state, once the search has ended."""
        self.stretch: Stretch | None = None
        self._ruler: tuple[Iterate, Ruler] | None = None
        self._peak = 0.0
        self._gaps = [(0, np.abs(form.gaps(start.x, start.y)))]  # by round, from half of the rounds on
        self._widest = self._gaps[0][1]
        self._record: list[tuple[int, float]] = []  # the least residual until each round

    @property
    def ruler(self) -> Ruler:
        """At the present state."""
        if not self._ruler or self._ruler[0].x is not self.state.x:
            self._ruler = self.state, measure(self.form, self.state, self._floor, is_own=True)
        return self._ruler[1]

    @property
    def has_arrived(self) -> bool:
        return self.doubt <= self._aim

    @property
    def has_lasting_gap(self) -> bool:
        """Whether some row's gap is not small beside its own reach, and is not closing.

        Its length may be a borrowed one, in other units, so that is no measure here.
        """
        (_, earlier), (_, now), ruler = self._gaps[0], self._gaps[-1], self.ruler
        noise = optimality.NOISES * self.form.of_rows(optimality.noise_of(self.form, self.state, ruler))
        is_closing = (now <= 0.5 * earlier) & (_CLOSED * now <= self._widest)
        return bool(((now > noise + self._aim * (self.form.f.sizes @ ruler.reach)) & ~is_closing).any())

    def run(self, until: int) -> None:
        """It can be taken up again."""
        while not self.has_ended and self.rounds < until:
            stretch = self._advance(_STRETCH if self.rounds < self._tuned_until else self.rounds // 8)
            if not np.isfinite(stretch.last).all():
                self.has_ended = True
                return
            if self._residual(self._ruler and self._ruler[1]) <= self._small:
                self._check()
            elif self.rounds <= self._tuned_until:
                self._tune(stretch.balance)
            elif self._is_stalled():
                self.end()

    def end(self) -> None:
        """A degenerate problem creeps on for ever, with gaps that only a large γ closes. It is held to less."""
        if not self.has_ended and self.stretch:
            self._excuse()
            if not self.has_arrived and self._residual(self.ruler) <= self._aim:
                self.state = replace(self.state, gamma=self.state.gamma * _FIRMER)
                for _ in range(2):
                    self._advance(_TUNING // 4)
                self._excuse()
        self.has_ended = True

    def _advance(self, count: int) -> Stretch:
        self.stretch = self.form.advance(self.state, count)
        self.state, self.rounds = self.stretch.end, self.rounds + count
        self._gaps.append((self.rounds, np.abs(self.form.of_rows(self.stretch.means)).max(axis=0)))
        self._widest = np.maximum(self._widest, self._gaps[-1][1])
        while 2 * self._gaps[1][0] <= self.rounds:
            del self._gaps[0]
        return self.stretch

    def _excuse(self) -> None:
        """The prices may explain as much as they are still uncertain. An inexact prox disagrees with itself."""
        state, ruler = self.state, self.ruler
        inexact = optimality.Steps(self.form, state, state.u, ruler).unrest(_MOST_CHANGE, math.inf)
        residual = self._residual(ruler) * max(self._firmness(ruler), 1.0)
        unsure = max(residual, inexact, BLUR * float((np.abs(state.x) / ruler.x).max()))
        self.doubt = self._estimate(ruler, max(_EXCUSED * unsure, DIGITS), _HORIZON)

    def _tune(self, balance: float) -> None:
        """Once there is a ruler, the dual residual counts as the share of the prices that it is."""
        change = math.sqrt(balance / (self._firmness(self._ruler[1]) if self._ruler else 1.0))
        if not self._ruler or not 0.5 < change < 2.0:
            change = min(max(change, 1.0 / _MOST_CHANGE), _MOST_CHANGE)
            self.state = replace(self.state, gamma=self.state.gamma * change)

    def _firmness(self, ruler: Ruler) -> float:
        """γ over the curvature that the ruler's lengths and energy suggest."""
        return self.state.gamma * float(np.mean(ruler.x**2)) / ruler.energy if ruler.energy else 1.0

    def _residual(self, ruler: Ruler | None) -> float:
        """Until there is a ruler, the size of x stands in for it."""
        assert self.stretch
        if ruler:
            return float(optimality.motions(self.form, self.stretch, ruler)[0].max())
        self._peak = max(self._peak, float(np.abs(self.state.x).max()))
        return float(np.abs(self.stretch.last).max() / (self._peak or 1.0))

    def _check(self) -> None:
        ruler = self.ruler
        if (residual := self._residual(ruler)) > self._small:
            return
        if (doubt := self._estimate(ruler, DIGITS)) <= self._aim:
            self.doubt, self.has_ended = doubt, True
        elif not self._small:  # it has been still for two stretches
            self.end()
        self._small, self._tuned_until = residual / _NEXT_CHECK, self.rounds + _TUNING

    def _estimate(self, ruler: Ruler, slack: float, horizon: float = math.inf) -> float:
        """An error in the prices of up to `slack`, relatively, is no doubt. No drift is taken to outlast `horizon`."""
        assert self.stretch
        speeds, lefts = optimality.motions(self.form, self.stretch, ruler)
        left = float((lefts if horizon == math.inf else np.minimum(lefts, horizon * speeds)).max())
        if not left <= self._aim or not ruler.is_sure or self.has_lasting_gap:
            return math.inf
        weight = max(self._aim / slack, optimality.LOOSEST)
        return max(left, optimality.doubt(self.form, self.state, ruler, weight, self._aim))

    def _is_stalled(self) -> bool:
        """Whether the moves have not halved while the rounds doubled."""
        assert self.stretch
        size = float(np.abs(self.stretch.last).max())
        self._record.append((self.rounds, min(size, self._record[-1][1]) if self._record else size))
        earlier = [least for rounds, least in self._record if 2 * rounds <= self.rounds]
        return bool(earlier) and self._record[-1][1] >= 0.5 * earlier[-1]
