"""A clique's whole y_l and u_l, as the `replicated` and `hosted` layouts hold them.

Members offer (x_i, γ_i, β_i, φ_i, r_i), and each gets back its pull: two rows that `member` treats as y_li and u_li,
then the weight of that pull (0 for the member's own γ) and the clique's relative residual.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from protocols.algorithms.admm.step_sizes import UNIT_RULES, beta_violation, largest_beta, pinned_beta
from protocols.functions.base import Vector
from protocols.problem.terms import CliqueTerms
from protocols.problem.view import View
from protocols.settings import Settings
from protocols.termination import relative

OFFER_EXTRA, PULL_EXTRA = 4, 2  # the numbers that follow the vectors


class AgentWise:
    """Theorem 2: each member's slice moves with that member's own β, γ, φ and r."""

    def __init__(self, terms: CliqueTerms, view: View, settings: Settings) -> None:
        self.terms, self._blocks = terms, terms.blocks()
        self.y, self.u = np.zeros(terms.size), np.zeros(terms.size)

    def recouple(self, terms: CliqueTerms) -> None:
        self.terms = terms

    def update(self, offers: Sequence[Vector]) -> None:
        terms = self.terms
        x = np.concatenate([offer[:-OFFER_EXTRA] for offer in offers])
        gammas, betas, phis, relaxations = np.array([offer[-OFFER_EXTRA:] for offer in offers]).T
        x += (relaxations - 1.0).repeat(terms.dimensions) * (x - self.y)
        force = self.u + gammas.repeat(terms.dimensions) * (x - self.y)
        if terms.smooth is not None:
            force -= terms.smooth.gradient(self.y)
        self.y = terms.next_y(self.y, force, betas)
        self.u = self.u + (phis * gammas).repeat(terms.dimensions) * (x - self.y)

    def pull(self, slot: int) -> Vector:
        block = self._blocks[slot]
        return np.concatenate((self.y[block], self.u[block], (0.0, 0.0)))

    def save(self) -> Vector:
        """All that a copy needs to equal this one."""
        return np.concatenate((self.y, self.u))

    def load(self, saved: Vector) -> None:
        self.y, self.u = np.split(saved, 2)


class CliqueWise:
    """Theorem 1, with r = A x + B y − c:

        y ← prox of β g¹ at  y − β (∇g²(y) + Bᵀ(u + γ r))
        u ← u + φ γ r

    Member i's x-step needs [Aᵀ(u + γ r)]_i. With κ = γ λmax(AᵀA), that is û + κ (x_i − ŷ) for û = [Aᵀu]_i and
    ŷ = x_i − [γ Aᵀr]_i / κ, which is Theorem 2's shape. It also stays a safe step when the pull is stale.
    """

    def __init__(self, terms: CliqueTerms, view: View, settings: Settings) -> None:
        self.terms, self._blocks, self._settings = terms, terms.blocks(), settings
        self.y, self.u = np.zeros(terms.size), np.zeros(len(terms.c))
        self._residual, self._peak = math.inf, 0.0
        profiles = [view.profiles[name] for name in terms.clique]
        self._pinned_beta = min((profile.beta for profile in profiles if profile.beta), default=None)
        self._derive([profile.gamma for profile in profiles], [profile.phi for profile in profiles])
        self._aim(np.zeros(sum(terms.dimensions)), -terms.c)

    def recouple(self, terms: CliqueTerms) -> None:
        former, self.terms = self.terms, terms
        self._derive([self.gamma * (1.0 if self._settings.parameters in UNIT_RULES else former.norm_a)], [self.phi])

    def _derive(self, gammas: Sequence[float], phis: Sequence[float]) -> None:
        """γ is the members' geometric mean, in the units of A; φ is their least; β is the largest allowed."""
        terms, settings = self.terms, self._settings
        self.gamma = math.exp(sum(map(math.log, gammas)) / len(gammas))
        if settings.parameters not in UNIT_RULES:
            self.gamma /= terms.norm_a
        self.phi = min(phis)
        limits = self.gamma * terms.norm_b, self.phi, terms.smoothness
        pinned = self._pinned_beta
        self.beta = pinned_beta(pinned, *limits, settings.unsafe) if pinned else largest_beta(*limits)

    def violation(self, phi: float) -> tuple[str, str] | None:
        stiffness = self.gamma * self.terms.norm_b
        return beta_violation(self._pinned_beta or self.beta, stiffness, phi, self.terms.smoothness)

    def update(self, offers: Sequence[Vector]) -> None:
        terms, before = self.terms, self.y
        x = np.concatenate([offer[:-OFFER_EXTRA] for offer in offers])
        ax = terms.A @ x
        slope = terms.B.T @ (self.u + self.gamma * (ax + terms.B @ before - terms.c))
        if terms.smooth is not None:
            slope += terms.smooth.gradient(before)
        self.y = terms.rough.prox(before - self.beta * slope, self.beta)
        by = terms.B @ self.y
        r = ax + by - terms.c
        self.u = self.u + self.phi * self.gamma * r
        move = (self.y - before) / (self.beta * self.gamma)
        size = float(terms.norm_a * (x @ x) + by @ by + terms.c @ terms.c)
        self._peak = max(self._peak, size)
        self._residual = relative(float(r @ r + move @ move / terms.norm_b), size, self._peak)
        # Retuned values take effect here, so that all three steps of a round use the same ones.
        gammas, _, phis, _ = zip(*[offer[-OFFER_EXTRA:].tolist() for offer in offers], strict=True)
        self._derive(gammas, phis)
        self._aim(x, r)

    def _aim(self, x: Vector, r: Vector) -> None:
        self._y_hat = x - self.terms.A.T @ r / self.terms.norm_a
        self._u_hat = self.terms.A.T @ self.u

    def pull(self, slot: int) -> Vector:
        block = self._blocks[slot]
        extra = self.gamma * self.terms.norm_a, self._residual
        return np.concatenate((self._y_hat[block], self._u_hat[block], extra))

    def save(self) -> Vector:
        """All that a copy needs to equal this one."""
        return np.concatenate((self.y, self.u, (self.beta, self.gamma, self.phi)))

    def load(self, saved: Vector) -> None:
        self.y, self.u = np.split(saved[:-3], [len(self.y)])
        if saved[-3:].min() > 0:
            self.beta, self.gamma, self.phi = saved[-3:].tolist()
