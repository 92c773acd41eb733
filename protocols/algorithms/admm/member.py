"""The part of Algorithms 1 and 2 that is the same in every layout: the x-step and the choice of step sizes.

    x ← prox of α f¹ at  x − α (∇f²(x) + Σ_l [u_l + γ (x − y_l)])

Here y_l and u_l are this agent's own slices, stacked one clique a row. Algorithm 1 has no f². Under Theorem 1
the cliques hand over rows of the same shape, each with a weight of its own in place of γ (see `clique_steps`).
"""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from protocols.algorithms.admm.matrix_weights import MatrixWeights, Shape
from protocols.algorithms.admm.own_curvature import OwnCurvature, cost_error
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
from protocols.algorithms.admm.tuning import Tuner
from protocols.algorithms.solver import Solver
from protocols.errors import ProblemError
from protocols.functions import Zero
from protocols.functions.base import Vector
from protocols.functions.probing import WayToOptimum
from protocols.kernels import coupling_step, fill, squared_norms
from protocols.problem import Clique, CouplingRule, Share
from protocols.problem.costs import first_x, must_be_curved, parts
from protocols.problem.terms import CliqueTerms
from protocols.problem.view import View
from protocols.report import Held, Work
from protocols.settings import Settings
from protocols.termination import Drift
from protocols.wire.frames import Frame

_UNLIKE = 30.0  # times the curvature that γ was tuned for, either way: then it is tuned anew


class CliqueMember(Solver):
    """The layouts add `send` and `receive`, which move y and u."""

    def __init__(
        self, name: str, share: Share, rule: CouplingRule, settings: Settings, matrix: MatrixWeights | None = None
    ) -> None:
        """With a `matrix`, γ, u and every norm are relative to the cliques' curvature matrices."""
        self.name, self.settings, self.matrix = name, settings, matrix
        self._rule = rule
        self._v, self._residuals = first_x(name, share), Residuals()
        Solver.__init__(self, self._v, self._residuals)
        self._linearises, self._tunes = settings.linearise, is_tuned(settings)
        self._tuner: Tuner | None = None
        self._read_share(share)
        self.alpha = self.beta = self._step = math.nan
        self.relaxation, self._x_is_due = settings.relaxation, True
        self._pins = pins = settings.pins
        self._asked_alpha = pins.alpha or settings.common_alpha
        self._done_below = settings.tolerance / 100
        self._stride = 0.0  # times the residual: the most that log γ may move in a round. 0 sets no limit
        self.proxes = self._gradients = self._own_proxes = 0
        self.terms: list[CliqueTerms] = []
        self.cliques: tuple[Clique, ...] = ()
        self.y = self.u = np.zeros((0, share.dimension))

    def _read_share(self, share: Share) -> None:
        self._share, self._own = share, OwnCurvature(self.name, share)
        self._way = WayToOptimum(share.cost)
        self._split_cost()
        self._curvature = 1.0 if self.matrix else float(share.cost.curvature)
        if self._tuner is None:
            self.gamma, self.phi = opening(self.settings, self._start())

    def _start(self) -> float:
        return self._curvature or starting_curvature(self._share, self.settings)

    def update(self, share: Share) -> None:
        self._read_share(share)
        if self.matrix:
            self.matrix.take_cost(*must_be_curved(self.name, share), self.x)
        if self.cliques:
            self.choose_steps()

    def is_stale(self) -> bool:
        now, then = self._curvature, self._tuned_for
        return self._tunes and max(now, then) > _UNLIKE * min(now, then)

    def _split_cost(self) -> None:
        linearise = self._linearises
        rough, self._smooth = parts(self._share.cost, self._share.dimension, linearise, f"agent {self.name}")
        self._prox, self._has_prox = rough.prox, type(rough) is not Zero
        self._smoothness = (self._smooth.smoothness or 0.0) if self._smooth and not self.matrix else 0.0

    # The step

    def step_x(self) -> None:
        """Under async there may have been no round since the last step, and then x stays."""
        if not self._x_is_due:
            return
        self._x_is_due = False
        self._gradients += self._smooth is not None
        self._own_proxes += self._has_prox
        if self.matrix is not None:
            self.x = self.matrix.step_x(self.x, self.y, self.u, self.gamma, self.alpha)
            return
        v = coupling_step(self.x, self.y, self.u, self.gammas, self.alpha)
        if self._smooth is not None:
            v -= self.alpha * self._smooth.gradient(self.x)
        self.x = self._prox(v, self.alpha)
        self._v, self._step = v, self.alpha

    def end_round(self, heard: list[Frame], waiting: Collection[int], at_least: float) -> bool:
        """Measure the residuals, then retune. `gap` and `move` are zero in the `waiting` rows."""
        residuals, tuner, self._x_is_due = self._residuals, self._tuner, True
        if self.matrix is None:
            size, dual, primal, change = squared_norms(self._flat)
        else:
            size, dual, primal, change = self.matrix.squared_norms(self._state)
            residuals.scale = 0.0  # all x are alike, and neighbours that still use a number measure in other units
        if residuals.measure(size, dual, primal, change, waiting, at_least) and tuner is not None and tuner.active:
            if self._stride:
                tuner.stride = self._stride * residuals.residual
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
        alpha = largest_alpha(load, self._smoothness)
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
        self._residuals.set_steps(count, gamma, stiffness, self._curvature or gamma)

    def violation(self) -> tuple[str, str] | None:
        """The pinned parameter that breaks the theorem on these cliques, and what the theorem needs."""
        pins = self.settings.pins
        broken = alpha_violation(pins.alpha, self._load, self._smoothness) if pins.alpha else None
        return broken or self._dual_violation()

    def _dual_violation(self) -> tuple[str, str] | None:
        return beta_violation(self.settings.pins.beta or self.beta, self.gamma, self.phi, self._coupling_smoothness)

    # Changes of cliques, epoch and matrices

    def arrange(self, view: View) -> None:
        count = len(view.cliques)
        if self.settings.linearise and self._tunes:
            # Alone, gradient steps on a few rows can take all of an agent's rounds, where a prox takes a few.
            self._linearises = bool(view.neighbours)
            self._split_cost()
        self._take_terms(view, self._terms_of(view, {}))
        self._state = state = np.zeros((4, count, len(self.x)))
        self._flat = state.reshape(4, -1)
        self._carry_over(view.cliques, state[0], state[1])
        self.cliques, self._count = view.cliques, float(count)
        self.y, self.u, self.gap, self.move = state  # gap is x − y, and move is the last change of y
        self.gammas = np.zeros(count)
        """The weight of each clique's pull on x."""
        self.cliques_weigh = False
        """Whether those are the cliques' own γ_l λmax(A_lᵀA_l), as under Theorem 1, in place of this agent's γ."""
        self.choose_steps()

    def recouple(self, view: View) -> bool:
        same = {name for name, profile in view.profiles.items() if profile is self._profiles[name]}
        terms = self._terms_of(view, {each.clique: each for each in self.terms if same.issuperset(each.clique)})
        if [each.form for each in terms] != [each.form for each in self.terms]:
            return False
        self._take_terms(view, terms)
        if self.matrix:
            self.matrix.renew_prox(self.x)
        self.choose_steps()
        self.adopt_terms(view)
        return True

    def adopt_terms(self, view: View) -> None:
        """Let the layout's y-step use the present `terms`."""
        raise NotImplementedError

    def _terms_of(self, view: View, kept: Mapping[Clique, CliqueTerms]) -> list[CliqueTerms]:
        members, linearise, general = view.members(), self.settings.linearise, self.settings.general
        return [
            kept.get(clique) or CliqueTerms([members[name] for name in clique], self._rule, linearise, general)
            for clique in view.cliques
        ]

    def _take_terms(self, view: View, every: list[CliqueTerms]) -> None:
        for terms in every:
            if terms.general and not self.settings.general:
                raise ProblemError(f"{terms.owner}: it has its own A, B or c, but no clique had at the start.")
        self.terms, self._profiles = every, view.profiles
        if self.matrix:
            self.matrix.arrange(every, self._smooth is not None)
        self._coupling_smoothness = max([terms.smoothness for terms in every])

    def _carry_over(self, cliques: tuple[Clique, ...], y: Vector, u: Vector) -> None:
        """Cliques that last keep their slices. New ones start at x, and share the duals of those that went."""
        if not self.cliques:
            y[:] = self.x
            return
        former = {clique: row for row, clique in enumerate(self.cliques)}
        new = []
        for row, clique in enumerate(cliques):
            if (old := former.pop(clique, None)) is None:
                new.append(row)
            else:
                y[row], u[row] = self.y[old], self.u[old]
        if new:
            y[new], u[new] = self.x, self.u[list(former.values())].sum(axis=0) / len(new)

    def restart(self, epoch: int) -> None:
        self._residuals.restart()
        self._x_is_due, self._tuned_for = True, self._curvature
        if self._tunes:
            # From the start, since a γ that suited a passing state of the network may be far off now.
            start, settings = self._start(), self.settings
            if start == NO_STIFFNESS:  # the problem's costs may all be in its couplings
                start = next(filter(None, (terms.stiffness for terms in self.terms)), start)
            gamma, measured = opening(settings, start)[0], start not in (0.0, NO_STIFFNESS)
            self._tuner = tuner = Tuner(gamma, self._curvature, settings.lockstep, self.relaxation, measured)
            if self.matrix is not None:
                tuner.keep_above(self.matrix.least_load / self._count)
            tuner.tied = any(not terms.weighted and len(terms.clique) > 1 for terms in self.terms)
            self._follow(tuner)

    def reweigh(self, shapes: Mapping[str, Shape]) -> None:
        """Take the members' newest curvature matrices, between two rounds."""
        assert self.matrix is not None
        for row, conversion in self.matrix.reweigh(shapes, self.x).items():
            self.convert_dual(row, conversion)
        self._residuals.peak = 0.0

    def convert_dual(self, row: int, conversion: Vector) -> None:
        self.u[row] = conversion @ self.u[row]

    # What the agent asks of it

    def error_left(self, drift: Drift) -> float:
        """The most that the drift of x and the agent's own curvature show."""
        residuals, x = self._residuals, self.x
        precise = residuals.residual <= 1e-3 * self.settings.tolerance
        if self.matrix is not None:
            error = self.matrix.drift_error(x, self.u / self.gamma, drift)
            unrest = (residuals.primal + residuals.change) / self._count
            return error if precise else max(error, cost_error(unrest, self.matrix.cost(x)))
        own, size = self._own.at(x), residuals.extent()
        error = drift.left(None) / size
        if own.inverse is not None:
            slope = (self._v - x) / self._step + self.u.sum(axis=0)  # what is left of ∂f + Σ u
            if self._smooth is not None:
                slope += self._smooth.gradient(x)
            error = max(error, own.error(x, slope, drift, size))
        if own.has_misfit and not precise and all(terms.l1 is not None for terms in self.terms):
            error = max(error, own.cost_error(x, self.gap, self.move))
        return error

    def unrest(self) -> float:
        gaps = self._flat[2]
        return math.sqrt(gaps.dot(gaps) / self._count)

    def way_to_own_optimum(self) -> float:
        """With a matrix, u is that way already. An agent whose cost leads nowhere goes by its couplings' costs."""
        if self.matrix is not None:
            return float(np.linalg.norm(self.u.sum(axis=0)))
        if way := self._way.from_point(self.x, self.alpha):
            return way
        pulls = zip(np.linalg.norm(self.u, axis=1).tolist(), (terms.stiffness for terms in self.terms), strict=True)
        return max((pull / stiffness for pull, stiffness in pulls if stiffness), default=0.0)

    @property
    def metric(self) -> str:
        return "matrix" if self.matrix else "scalar"

    @property
    def work(self) -> Work:
        return Work(self.proxes, self._gradients, self._own_proxes)

    def parameters(self) -> dict[str, float]:
        steps = Steps(self.alpha, self.beta, self.gamma, self.phi)._asdict()
        return steps if self.relaxation == 1.0 else steps | {"relaxation": self.relaxation}

    def held(self) -> list[Held] | None:
        duals = self.matrix.true_duals(self.x, self.u) if self.matrix and self.matrix.ready else self.u
        return [Held(c, y.tobytes(), u.tobytes()) for c, y, u in zip(self.cliques, self.y, duals, strict=True)]

    def numbers(self, payloads: Sequence[bytes | None], sizes: Sequence[int]) -> list[Vector | None]:
        """Read payloads of known lengths. One of another length is counted, and taken as not heard."""
        read: list[Vector | None] = []
        for payload, size in zip(payloads, sizes, strict=True):
            fits = payload is not None and len(payload) == 8 * size
            self.malformed += payload is not None and not fits
            read.append(np.frombuffer(payload) if payload is not None and fits else None)
        return read
