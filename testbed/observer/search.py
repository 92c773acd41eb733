"""Runs the aggregated iteration until its state is shown to be near an optimum, or until it stops making headway."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from protocols.functions.probing import DIGITS, ROUNDING
from testbed.observer import optimality
from testbed.observer.aggregated import Aggregated, Iterate, Stretch
from testbed.observer.ruler import Accuracy, Ruler, measure

_STRETCH = 20  # rounds at one γ
_TUNING = 400  # rounds in which γ may change, by up to this factor after each stretch:
_MOST_CHANGE = 4.0


class Search:
    def __init__(self, form: Aggregated, start: Iterate, accuracy: Accuracy, aim: float, residual: float) -> None:
        """The state is to be within `aim` of an optimum. That is first checked when its moves are `residual`."""
        self.form, self.state, self._floor, self._aim, self._small = form, start, accuracy.floor, aim, residual
        self.rounds, self.has_ended = 0, False
        self.doubt = math.inf
        """The estimated error of the state, once the search has ended."""
        self.stretch: Stretch | None = None
        self._ruler: tuple[Iterate, Ruler] | None = None
        self._peak = 0.0
        self._gaps = [(0, np.abs(form.gaps(start.x, start.y)))]  # by round, from half of the rounds on
        self._record: list[tuple[int, float]] = []  # the least residual until each round

    @property
    def ruler(self) -> Ruler:
        """It is measured again once the state has moved by a part of it."""
        if not self._ruler or not np.abs((self.state.x - self._ruler[0].x) / self._ruler[1].x).max() <= 0.01:
            self._ruler = self.state, measure(self.form, self.state, self._floor)
        return self._ruler[1]

    @property
    def has_arrived(self) -> bool:
        return self.doubt <= self._aim

    @property
    def has_lasting_gap(self) -> bool:
        """Whether some row's gap has not halved while the rounds doubled, and is not small beside its own reach.

        Its length may be a borrowed one, in other units, so that is no measure here.
        """
        (_, earlier), (_, now), ruler = self._gaps[0], self._gaps[-1], self.ruler
        noise = optimality.LOOSE * optimality.noise_of(self.form, self.state, ruler)[-len(now) :]
        return bool(((now > noise + self._aim * (self.form.f.sizes @ ruler.reach)) & (now > 0.5 * earlier)).any())

    def run(self, until: int) -> None:
        """It can be taken up again."""
        while not self.has_ended and self.rounds < until:
            count = _STRETCH if self.rounds < _TUNING else self.rounds // 8
            self.stretch = self.form.advance(self.state, count)
            self.state, self.rounds = self.stretch.end, self.rounds + count
            self._gaps.append((self.rounds, np.abs(self.stretch.means[:, -len(self.state.u) :]).max(axis=0)))
            while 2 * self._gaps[1][0] <= self.rounds:
                del self._gaps[0]
            if not np.isfinite(self.stretch.last).all():
                self.has_ended = True
                return
            if self._residual(self._ruler and self._ruler[1]) <= self._small:
                self._check()
            elif self.rounds <= _TUNING:
                change = np.clip(math.sqrt(self.stretch.balance), 1 / _MOST_CHANGE, _MOST_CHANGE)
                self.state = replace(self.state, gamma=self.state.gamma * float(change))
            elif self._is_stalled():
                self.end()

    def end(self) -> None:
        """Prices that the iteration can make no better may now explain as much as they are still uncertain."""
        if not self.has_ended and self.stretch:
            ruler = self.ruler
            # An inexact prox disagrees with itself at a somewhat longer step.
            inexact = optimality.Steps(self.form, self.state, self.state.u, ruler).unrest(_MOST_CHANGE, math.inf)
            unsure = max(self._residual(ruler), inexact, ROUNDING * float((np.abs(self.state.x) / ruler.x).max()))
            slack = min(max(optimality.LOOSE * unsure, DIGITS), self._aim / optimality.LOOSE)
            self.doubt = self._estimate(ruler, slack)
        self.has_ended = True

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
        self._small = residual / optimality.LOOSE

    def _estimate(self, ruler: Ruler, slack: float) -> float:
        """An error in the prices of up to `slack`, relatively, is no doubt."""
        assert self.stretch
        left = float(optimality.motions(self.form, self.stretch, ruler)[1].max())
        if not left <= self._aim or self.has_lasting_gap:
            return math.inf
        weight = max(self._aim / slack, optimality.LOOSE)
        return max(left, optimality.doubt(self.form, self.state, ruler, weight, self._aim))

    def _is_stalled(self) -> bool:
        """Whether the moves have not halved while the rounds doubled."""
        assert self.stretch
        size = float(np.abs(self.stretch.last).max())
        self._record.append((self.rounds, min(size, self._record[-1][1]) if self._record else size))
        earlier = [least for rounds, least in self._record if 2 * rounds <= self.rounds]
        return bool(earlier) and self._record[-1][1] >= 0.5 * earlier[-1]
