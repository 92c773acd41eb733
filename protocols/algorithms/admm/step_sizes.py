"""Theorems 1 and 2: the largest steps that they allow, and whether given steps meet them.

Both theorems ask the same three things, with ρ(φ) = (1 − φ)² / (2 − φ):

    1/α ≥ load + L(f²)       1/β ≥ stiffness       1/β > 3 L(g²) + ρ(φ) stiffness, with 0 < φ < 2

In Theorem 2, load is γ_i |Q_i| and stiffness is γ_i. In Theorem 1, load is Σ_l γ_l λmax(A_lᵀA_l) and stiffness
is γ_l λmax(B_lᵀB_l). The third inequality is the paper's with ε → 0, so it is strict unless φ = 1.
"""

from __future__ import annotations

from typing import NamedTuple

from protocols.functions import Zero
from protocols.problem import Share
from protocols.settings import Settings

GOLDEN_RATIO = 1.618033988749895
_LAST_DIGITS = 1e-9  # a pinned value that is the bound, up to its last digits, meets it
RELAXATION = 1.6  # in φ's place. With more, the modes that shrink by r − 1 a round hold easy problems up
FLAT_RELAXATION = 1.25  # worth as much as φ = 1.6
NO_STIFFNESS = 1e-9  # so small that the duals of a cost with no units are nothing beside those of its neighbours
UNIT_RULES = ("paper", "uniform")


class Steps(NamedTuple):
    alpha: float
    beta: float
    gamma: float
    phi: float


def opening(settings: Settings, curvature: float, relaxation: float = 1.0) -> tuple[float, float]:
    """The γ and φ that an agent starts with."""
    if settings.parameters in UNIT_RULES:
        gamma, phi = 1.0, 1.0
    else:
        # A long dual step pays in lockstep. It unsettles a run on stale values, or one that is over-relaxed already.
        gamma, phi = curvature or 1.0, 1.6 if settings.lockstep and relaxation == 1.0 else 1.0
    return settings.pins.gamma or gamma, settings.pins.phi or phi


def lockstep_relaxation(share: Share, most: float) -> float:
    """With fewer rows than unknowns a cost has flat directions, which ring, and die out at a rate like r (2 − r)."""
    rows = share.cost.hessian_samples
    return min(most, FLAT_RELAXATION) if rows is not None and rows < share.dimension else most


def is_tuned(settings: Settings) -> bool:
    pins = settings.pins
    return settings.parameters == "adaptive" and not (pins.gamma or pins.alpha or pins.beta)


def starting_curvature(share: Share, settings: Settings) -> float:
    """The one that the cost states. Under tuning, a cost that states none is measured, unless it only lacks data."""
    cost = share.cost
    if cost.curvature or not is_tuned(settings) or (cost.hessian_samples == 0 and type(cost) is not Zero):
        return float(cost.curvature)
    return share.stiffness or NO_STIFFNESS


def largest_alpha(load: float, smoothness: float) -> float:
    return 1.0 / (load + smoothness)


def largest_beta(stiffness: float, phi: float, smoothness: float) -> float:
    """The largest β for a φ below the golden ratio. A greater φ needs a β that was asked for."""
    if not smoothness:
        return 1.0 / stiffness
    return 1.0 / max(stiffness, 3 * smoothness + min(1.01 * _rho(phi), 1.0) * stiffness)


def pinned_beta(beta: float, stiffness: float, phi: float, smoothness: float, unsafe: bool) -> float:
    """A pinned β, lowered if the cliques have changed so that it is no longer allowed."""
    if unsafe or not beta_violation(beta, stiffness, phi, smoothness):
        return beta
    return 1.0 / max(stiffness, 3 * smoothness + 1.01 * _rho(phi) * stiffness)


def alpha_violation(alpha: float, load: float, smoothness: float) -> tuple[str, str] | None:
    """The parameter that breaks the theorem and what the theorem needs, or None."""
    bound = largest_alpha(load, smoothness)
    return ("alpha", f"alpha <= {bound:.6g} with its gamma and cliques") if alpha > bound * (1 + _LAST_DIGITS) else None


def beta_violation(beta: float, stiffness: float, phi: float, smoothness: float) -> tuple[str, str] | None:
    """The parameter that breaks the theorem and what the theorem needs, or None."""
    if phi >= 2:
        return "phi", "phi < 2"
    slack = 1 / beta - 3 * smoothness - _rho(phi) * stiffness
    met = slack > 0 or (phi == 1 and slack >= -_LAST_DIGITS / beta)
    if not met and phi >= GOLDEN_RATIO:
        return "phi", "phi < 1.618 when beta = 1/gamma"
    if not met or beta * stiffness > 1 + _LAST_DIGITS:
        return "beta", f"beta <= {largest_beta(stiffness, phi, smoothness):.6g} with its gamma and phi"
    return None


def _rho(phi: float) -> float:
    return (1 - phi) ** 2 / (2 - phi) if phi < 2 else float("inf")
