"""The `adaptive` rule: each agent tunes its own γ, from its own residuals and its neighbours' notes.

After round k, agent i holds R = Σ_l ‖x_i − y_li‖² and S = Σ_l ‖Δy_li‖², and takes the step

    log γ ← log γ + gain(k) · (clip(log(R / S) + lean(k)) + pull)

Why R and S. Linearised, consensus ADMM is a damped wave. With curvature h and q cliques an agent, a mode of
the graph with the small eigenvalue μ shrinks by the factor 1 − s each round, where

    s² − (h / γq) s + φμ = 0      and      φR / S = φμ / |s|²

A small γ overdamps the slowest mode: φR > S, and s = φμγq / h grows with γ. A large γ makes it ring: φR = S
on average, and the rate h / 2γq falls with γ. The best γ lies between them, where s = √(φμ). So φ is as
large as Theorem 2 allows, and γ rises while φR > S. Nobody needs to know μ, and R / S has no units.

In lockstep, `lean` tends to log φ. It starts below zero, since a ringing mode cannot show that γ is too
large, and since a small γ is quickest to remove the error that all agents share at the start. `gain` falls
with k, so γ moves fast at first, and then averages over the ever slower waves that are left.

An over-relaxation r may take φ's place. It speeds up y as well as u, so the best s is r√μ, and a ringing mode has
r² R = S. `lean` then stays below 2 log r, past which γ would never stop rising.

Why each agent keeps its own γ. R is large at a bottleneck, and S within a well-knit group, so balancing them
locally stiffens the first and lightens the second. That widens the spectral gap, which no common γ can do.

The guards, for problems that are not smooth and strongly convex:

- `pull` draws γ towards the neighbours' geometric mean once it strays out of a band around that mean. Where
  nobody has any curvature there is no wave to shape, and so no band.
- A constraint or a kink can hold S at zero for long. So γ stays below 1000 times the greater of two natural
  scales: the largest curvature that the agent has heard of, and ‖u‖ / ‖y‖.
- An agent that states no curvature starts from one that it measures, and takes the γ of the first neighbours that
  state one. If it can measure none, it has no units, and takes the γ of the first neighbours that have.
  Until then its γ never falls.
- Residuals that are zero, or only rounding noise, say nothing and are passed over.

Where nobody has any curvature, the problem is like a linear program. A large γ closes the gaps, but x may then
creep along a face with residuals too small to tune by. So there tuning runs in cycles, each of which starts
again from about ‖u‖ / ‖y‖. An agent that is `tied` does the same, from the curvature, and has no band either: its
large γ would slow its whole clique down.

Near the answer of a linear program, the iterates spiral in at a rate that no common γ changes. R / S then says
nothing of γ, its bias would carry γ away, and each new γ feeds the spiral. So γ leans further down, and is drawn back
up once it is well below ‖u‖ / ‖y‖. It is held through a whole cycle if tuning left it near that, or if the residuals
halved in the cycle before.

Under async, R and S are summed until each of the agent's cliques has moved, and that counts as one round. Stale
values make them noisy, so they are smoothed, and the same tuning is spread over more rounds. There φ = 1.

Tuning stops after a fixed number of rounds, and in lockstep ADMM's convergence holds from there. The argument above
is a guide and not a proof, and the constants were fitted by simulation over many graphs and costs.
"""

from __future__ import annotations

from functools import cache
from math import inf
from typing import NamedTuple

from protocols.kernels import exp, log
from protocols.wire.frames import Frame

TUNING_ROUNDS = 400
ASYNC_TUNING_ROUNDS = 800
CYCLES = 30  # where tuning runs in cycles. All but the last are cut to three quarters of the rounds

# These are all natural logs, of γ or of a ratio.
_RISE, _DROP = 2.0, 4.0  # the most that one round's R / S counts for, either way
_BELOW, _ABOVE = 0.8, 1.3  # the band around the neighbours' mean in which there is no pull
_CEILING = log(1000.0)
_CAUTION = 0.8  # off the lean where nobody has curvature, so that a γ at which all rings keeps falling
_SAG, _HEADROOM = 0.7, 3.0  # how far γ may fall below ‖u‖ / ‖y‖, which counts up to this far above the start
_DESCENT = 0.1  # a round, towards a ceiling that has dropped; ‖u‖ / ‖y‖ may dip only briefly
_FLOOR = log(1e-6)  # of its own curvature, which keeps the x-step well conditioned
_RANGE = 200.0  # γ² stays finite

_PULL = 1.5  # times the gain, this stays below 1, so that γ never overshoots the band
_NOISE = 1e-27  # a squared relative residual: about a hundred roundings
_TINY = 1e-300

_UNITLESS, _MEASURED, _STATED = 1, 2, 3  # what γ stems from: nothing, a measured curvature, or a stated one


class _Manner(NamedTuple):
    memory: float
    """The share of R and S that is carried into the next round."""
    plan: tuple[tuple[float, float], ...]
    """Each round's gain and lean."""


def _plan(rounds: int, first_lean: float, last_lean: float) -> tuple[tuple[float, float], ...]:
    """One curve of gains, stretched over the rounds so that its sum is the same for any number of them."""
    pace = TUNING_ROUNDS / rounds
    ages = (k * pace for k in range(rounds))
    return tuple(
        (0.23 * pace / (1 + age / 22) ** 1.4, last_lean + (first_lean - last_lean) / (1 + age / 11)) for age in ages
    )


@cache
def _manner(lockstep: bool, relaxation: float) -> _Manner:
    if lockstep:
        leans = (-0.67, log(1.6)) if relaxation == 1.0 else (-0.35, 1.2 * log(relaxation))
        return _Manner(memory=0.0, plan=_plan(TUNING_ROUNDS, *leans))
    lean = 1.5 * log(relaxation)
    return _Manner(memory=0.3, plan=_plan(ASYNC_TUNING_ROUNDS, lean - 0.7, lean))


class Tuner:
    """One agent's γ. While it is `active`, its `note` goes to every neighbour with the next message."""

    def __init__(
        self, gamma: float, curvature: float, lockstep: bool, relaxation: float = 1.0, measured: bool = True
    ) -> None:
        """`gamma` is the start. `curvature` is what the cost states. If that is 0, γ has units only if `measured`."""
        self.gamma = gamma
        self._memory, self._plan = _manner(lockstep, relaxation)
        self._source = _STATED if 0 < curvature < inf else _MEASURED if measured else _UNITLESS
        self._scale = log(curvature) if self._source == _STATED else -inf  # of the largest that it has heard of
        self._floor = max(self._scale + _FLOOR, -_RANGE)
        self._level = self._start = log(gamma)
        self.note = self._source, self._level, self._scale
        self.active = True
        self.tied = False
        """Whether one of its cliques has no weighted prox, and so moves at its members' smallest β."""
        self.stride = inf
        """The most that log γ may move in the next round."""
        self._rounds, self._cycles = 0, 1
        self._primal = self._change = 0.0
        self._held = False
        self._unrest = self._former_unrest = 0.0  # the largest residuals late in this cycle, and before

    def keep_above(self, gamma: float) -> None:
        self._floor = log(gamma) if gamma else self._floor

    def update(self, primal: float, change: float, size: float, dual: float, notes: list[Frame]) -> None:
        """Take in a round: its cliques' sums of ‖x − y‖², ‖Δy‖², ‖y‖² and ‖u‖², and the notes."""
        if not self.active:
            return
        gain, lean = self._plan[self._rounds]
        self._rounds += 1
        self.active = self._rounds < len(self._plan)

        level, source = self._level, self._source
        mean = self._listen(notes)
        natural = (log(dual) - log(size)) / 2 if 0 < size < inf and 0 < dual < inf else -inf
        is_flat, is_alike = self._source == _MEASURED, self.tied or self._source != _STATED
        if is_flat:
            self._watch(primal + change * exp(2 * min(max(level - natural, 0.0), _CEILING)))
        if source < self._source:
            self._level = self._start = mean
        elif not self._held:
            push = self._imbalance(primal, change, size + dual / self.gamma / self.gamma, lean - _CAUTION * is_flat)
            if push and is_flat:
                push += min(max(min(natural, self._start + _HEADROOM) - _SAG - level, 0.0), _RISE)
            aim = mean if is_alike else min(max(level, mean - _BELOW), mean + _ABOVE)
            self._move(gain * (push + _PULL * (aim - level)), natural)
        if is_alike and 4 * self._rounds >= 3 * len(self._plan) and self._cycles < CYCLES:
            self._begin_cycle(natural)
        if self._source == _UNITLESS:  # with only constraints, each fall of γ magnifies u / γ, which calls for another
            self._level = max(self._level, level)
        self._level = min(max(self._level, self._floor), _RANGE)
        if self._level != level:
            self.gamma = exp(self._level)
        self.note = self._source, self._level, self._scale

    def _listen(self, notes: list[Frame]) -> float:
        """The mean log γ of the neighbours whose γ has the best source that it knows of, or else its own."""
        total, count = 0.0, 0
        for note in notes:
            if not (self._source <= note.kind <= _STATED and -_RANGE <= note.first <= _RANGE):
                continue
            if note.kind == _STATED:
                if not -_RANGE <= note.second <= _RANGE:
                    continue
                self._scale = max(self._scale, note.second)
            if note.kind > self._source:
                self._source, total, count = note.kind, 0.0, 0
            total, count = total + note.first, count + 1
        return total / count if count else self._level

    def _move(self, step: float, natural: float) -> None:
        ceiling = max(max(self._scale, natural) + _CEILING, self._level - _DESCENT) if natural > -inf else inf
        self._level = min(self._level + min(max(step, -self.stride), self.stride), ceiling)

    def _begin_cycle(self, natural: float) -> None:
        untried = not self._held and self._level < natural + _SAG
        self._held = self._source == _MEASURED and (untried or self._unrest < 0.25 * self._former_unrest)
        self._rounds, self._cycles, self._former_unrest, self._unrest = 0, self._cycles + 1, self._unrest, 0.0
        if self._source == _STATED:
            self._level = min(self._level, self._scale)
        elif natural > -inf and not self._held:
            self._level = min(self._level, max(natural, self._level - _CEILING))

    def _watch(self, unrest: float) -> None:
        """A cycle is judged by its last quarter, against that of the cycle before, or the first by its second."""
        quarter = 16 * (self._rounds - 1) // (3 * len(self._plan))
        if quarter >= 3:
            self._unrest = max(self._unrest, unrest)
        elif quarter == 1 and self._cycles == 1:
            self._former_unrest = max(self._former_unrest, unrest)

    def _imbalance(self, primal: float, change: float, magnitude: float, lean: float) -> float:
        """The clipped log(R / S) + lean, or 0 if this round says nothing."""
        if not _NOISE * magnitude < primal + change < inf:
            return 0.0
        self._primal = primal = primal + self._memory * self._primal
        self._change = change = change + self._memory * self._change
        imbalance = log((primal + _TINY) / (change + _TINY) + _TINY) + lean
        return _RISE if imbalance > _RISE else imbalance if imbalance > -_DROP else -_DROP
