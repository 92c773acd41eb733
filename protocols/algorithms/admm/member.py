"""The part of Algorithms 1 and 2 that is the same in every layout: the variables, and the choice of step sizes.

Here y_l and u_l are this agent's own slices, stacked one clique a row. Under Theorem 1 the cliques hand over
rows of the same shape, each with a weight of its own in place of γ (see `clique_steps`).
"""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from protocols.algorithms.admm.penalty.number import Penalty
from protocols.algorithms.admm.penalty.tuning import Tuner
from protocols.algorithms.admm.residuals import Residuals
from protocols.algorithms.admm.step_sizes import (
    NO_STIFFNESS,
    Steps,
    alpha_violation,
    beta_violation,
    is_tuned,
    largest_alpha,
    largest_beta,
    opening,
    pinned_beta,
    starting_curvature,
)
from protocols.algorithms.solver import Solver
from protocols.errors import ProblemError
from protocols.functions.base import Vector
from protocols.kernels import distance, fill
from protocols.problem import Clique, CouplingRule, Share
from protocols.problem.costs import first_x
from protocols.problem.shift import Shift
from protocols.problem.terms import CliqueTerms
from protocols.problem.view import View, whole_of
from protocols.report import Held, Work
from protocols.settings import Settings
from protocols.termination import Drift
from protocols.wire.frames import Frame

_UNLIKE = 30.0  # times the curvature that γ was tuned for, either way: then it is tuned anew


class CliqueMember(Solver):
    def __init__(self, name: str, share: Share, rule: CouplingRule, settings: Settings, penalty: Penalty) -> None:
        self.name, self.settings, self._share, self._rule = name, settings, share, rule
        self.in_order, self.relaxation, self._pins = settings.lockstep, settings.relaxation, settings.pins
        self._linearises, self._tunes = settings.linearise, is_tuned(settings)
        self._asked_alpha, self._done_below = settings.pins.alpha or settings.common_alpha, settings.tolerance / 100
        self.stride = 0.0  # times the residual: the most that log γ may move in a round. 0 sets no limit
        self.alpha = self.beta = math.nan
        self._x_is_due = True
        self.proxes = self._gradients = self._own_proxes = 0
        Solver.__init__(self, first_x(name, share), Residuals())
        self.start_with(penalty)

    def start_with(self, penalty: Penalty) -> None:
        """From nothing. `arrange` follows."""
        self.penalty, self.x = penalty, first_x(self.name, self._share)
        self.progress = self._residuals = Residuals()
        self._tuner: Tuner | None = None
        self.cliques: tuple[Clique, ...] = ()
        CliqueMember.update(self, self._share)

    def update(self, share: Share) -> None:
        self._share = share
        self.penalty.take_cost(share, self._linearises)
        if self._tuner is None:
            self.gamma, self.phi = opening(self.settings, self._start(), self.relaxation)
        if self.cliques:
            self._renew()

    def shift(self, shift: Shift) -> None:
        self.x, self._x_is_due = shift(self.x), True
        for row in range(len(self.cliques)):
            self.y[row], self.u[row] = shift(self.y[row]), shift.prices(self.u[row])

    def agreed(self, name: str) -> Vector:
        return next((self.y[row] for row, clique in enumerate(self.cliques) if name in clique), self.x)

    def _start(self) -> float:
        return self.penalty.curvature or starting_curvature(self._share, self.settings)

    def is_stale(self) -> bool:
        now, then = self.penalty.curvature, self._tuned_for
        return self._tunes and max(now, then) > _UNLIKE * min(now, then)

    # The step

    def step_x(self) -> None:
        """Under async there may have been no round since the last step, and then x stays."""
        if self._x_is_due:
            self._gradients += self.penalty.smooth is not None
            self._own_proxes += self.penalty.has_prox
            self.x, self._x_is_due = self.penalty.step_x(self.x, self.gammas, self.alpha), False

    def end_round(self, heard: list[Frame], waiting: Collection[int], at_least: float) -> bool:
        """Measure the residuals, then retune. `gap` and `move` are zero in the `waiting` rows."""
        residuals, tuner, self._x_is_due = self._residuals, self._tuner, True
        size, dual, primal, change = self.penalty.norms(residuals)
        if residuals.measure(size, dual, primal, change, waiting, at_least) and tuner is not None and tuner.active:
            if self.stride:
                tuner.stride = self.stride * residuals.residual
            if residuals.residual < self._done_below:  # its part is done, and what is left is noise
                tuner.update(0.0, 0.0, residuals.felt_size, residuals.dual, heard)
            else:
                tuner.update(residuals.primal, residuals.change, residuals.felt_size, residuals.dual, heard)
            self._follow(tuner)
        return True

    # Step sizes

    def _follow(self, tuner: Tuner) -> None:
        self.note = tuner.note if tuner.active else None
        if tuner.gamma != self.gamma:
            self.gamma = tuner.gamma
            self.choose_steps()

    def choose_steps(self) -> None:
        """Take the largest α and β that the theorem allows, or the pinned ones."""
        count, gamma = self._count, self.gamma
        if self.cliques_weigh:
            self._load = load = float(self.gammas.sum())
        else:
            fill(self.gammas, gamma)
            self._load = load = gamma * count
        alpha = largest_alpha(load, self.penalty.smoothness)
        if asked := self._asked_alpha:
            alpha = asked if self.settings.unsafe else min(asked, alpha)
        if pinned := self._pins.beta:
            beta = pinned_beta(pinned, gamma, self.phi, self._coupling_smoothness, self.settings.unsafe)
        else:
            beta = largest_beta(gamma, self.phi, self._coupling_smoothness)
        self.alpha, self.beta = alpha, beta
        stiffness = 1.0 / (alpha * count)
        if self.cliques_weigh:
            gamma = load / count
        elif stiffness * beta < 1.0:
            stiffness = 1.0 / beta
        self._residuals.set_steps(count, gamma, stiffness, self.penalty.curvature or gamma)

    def violation(self) -> tuple[str, str] | None:
        """The pinned parameter that breaks the theorem on these cliques, and what the theorem needs."""
        pins = self.settings.pins
        broken = alpha_violation(pins.alpha, self._load, self.penalty.smoothness) if pins.alpha else None
        return broken or self._dual_violation()

    def _dual_violation(self) -> tuple[str, str] | None:
        return beta_violation(self.settings.pins.beta or self.beta, self.gamma, self.phi, self._coupling_smoothness)

    # Changes of cliques and of epoch

    def arrange(self, view: View) -> None:
        count = len(view.cliques)
        if self.settings.linearise and self._tunes:
            # Alone, gradient steps on a few rows can take all of an agent's rounds, where a prox takes a few.
            self._linearises = bool(view.neighbours)
            self.penalty.take_cost(self._share, self._linearises)
        self.view, self.terms = view, self._terms_of(view, {})
        self.penalty.arrange(state := np.zeros((4, count, len(self.x))))
        self._carry_over(view.cliques, state[0], state[1])
        self.cliques, self._count = view.cliques, float(count)
        self.y, self.u, self.gap, self.move = state  # gap is x − y, and move is the last change of y
        self.gammas = np.zeros(count)
        """The weight of each clique's pull on x."""
        self.cliques_weigh = False
        """Whether those are the cliques' own γ_l λmax(A_lᵀA_l), as under Theorem 1, in place of this agent's γ."""
        self._renew()

    def recouple(self, view: View) -> bool:
        same = {name for name, profile in view.profiles.items() if profile is self.view.profiles[name]}
        terms = self._terms_of(view, {each.clique: each for each in self.terms if same.issuperset(each.clique)})
        if [each.form for each in terms] != [each.form for each in self.terms]:
            return False
        self.view, self.terms = view, terms
        self._renew()
        return True

    def _terms_of(self, view: View, kept: Mapping[Clique, CliqueTerms]) -> list[CliqueTerms]:
        members, linearise, general = view.members(), self.settings.linearise, self.settings.general
        every = [
            kept.get(c) or CliqueTerms(view.members_of(c, members), self._rule, linearise, general)
            for c in view.cliques
        ]
        for terms in every:
            if terms.general and not general:
                raise ProblemError(
                    f"{terms.owner}: it has its own A, B or c, but no clique had at the start. Give one an A from the "
                    "start, if only the identity."
                )
        return every

    def _renew(self) -> None:
        self.penalty.renew(self.terms, self.x)
        self._coupling_smoothness = max([terms.smoothness for terms in self.terms])
        self.choose_steps()

    def _carry_over(self, cliques: tuple[Clique, ...], y: Vector, u: Vector) -> None:
        """Cliques that last keep their slices. New ones start at x, and share the duals of those that went."""
        if not self.cliques:
            y[:] = self.x
            return
        former = {whole_of(clique): row for row, clique in enumerate(self.cliques)}
        new = []
        for row, clique in enumerate(cliques):
            if (old := former.pop(whole_of(clique), None)) is None:
                new.append(row)
            else:
                y[row], u[row] = self.y[old], self.u[old]
        if new:
            y[new], u[new] = self.x, self.u[list(former.values())].sum(axis=0) / len(new)

    def restart(self, epoch: int) -> None:
        self._residuals.restart()
        self._x_is_due, self._tuned_for = True, self.penalty.curvature
        if self._tunes:
            # From the start, since a γ that suited a passing state of the network may be far off now.
            start, settings = self._start(), self.settings
            if start == NO_STIFFNESS:  # the problem's costs may all be in its couplings
                start = next(filter(None, (terms.stiffness for terms in self.terms)), start)
            gamma, measured = opening(settings, start)[0], start not in (0.0, NO_STIFFNESS)
            self._tuner = tuner = Tuner(gamma, self._tuned_for, self.in_order, self.relaxation, measured)
            tuner.keep_above(self.penalty.least_load / self._count)
            tuner.tied = any(not terms.weighted and len(terms.clique) > 1 for terms in self.terms)
            self._follow(tuner)
        self.begin_epoch(epoch)

    def begin_epoch(self, epoch: int) -> None:
        """What the layout must do."""

    # What the agent asks of it

    def error_left(self, drift: Drift) -> float:
        precise = self._residuals.residual <= 1e-3 * self.settings.tolerance
        return self.penalty.error_left(self.x, self.gamma, self._residuals, drift, precise)

    def unrest(self) -> float:
        return distance(self.gap, None, None) / math.sqrt(self._count)

    def way_to_own_optimum(self) -> float:
        return self.penalty.way_to_own_optimum(self.x, self.alpha)

    def blur(self) -> float:
        return self.penalty.blur(self.x)

    @property
    def metric(self) -> str:
        return self.penalty.kind

    @property
    def work(self) -> Work:
        return Work(self.proxes, self._gradients, self._own_proxes)

    def parameters(self) -> dict[str, float]:
        steps = Steps(self.alpha, self.beta, self.gamma, self.phi)._asdict()
        return steps if self.relaxation == 1.0 else steps | {"relaxation": self.relaxation}

    def prices(self) -> Vector | None:
        return self.penalty.true_duals(self.x).sum(axis=0) if self.cliques else None

    def held(self) -> list[Held] | None:
        rows = zip(self.cliques, self.y, self.penalty.true_duals(self.x), strict=True) if self.cliques else ()
        return [Held(clique, y.tobytes(), u.tobytes()) for clique, y, u in rows]

    def numbers(self, payloads: Sequence[bytes | None], sizes: Sequence[int]) -> list[Vector | None]:
        """Read payloads of known lengths. One of another length is counted, and taken as not heard."""
        read: list[Vector | None] = []
        for payload, size in zip(payloads, sizes, strict=True):
            fits = payload is not None and len(payload) == 8 * size
            self.malformed += payload is not None and not fits
            read.append(np.frombuffer(payload) if payload is not None and fits else None)
        return read
