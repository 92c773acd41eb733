"""From an agent's share and settings to its layout of ADMM, and to what it tells its neighbours of itself."""

from __future__ import annotations

import numpy as np

from protocols import wire
from protocols.algorithms.admm.hosted import HostedAtOnce, HostedInTurns
from protocols.algorithms.admm.member import CliqueMember
from protocols.algorithms.admm.replicated import Replicated
from protocols.algorithms.admm.sliced import Sliced
from protocols.algorithms.admm.step_sizes import opening, starting_curvature
from protocols.errors import ProblemError
from protocols.functions.base import Function
from protocols.problem import CouplingRule, Share
from protocols.problem.guards import attempt
from protocols.settings import Settings
from protocols.termination import TerminationDetector

LAYOUTS = {"sliced": (Sliced, Sliced), "hosted": (HostedAtOnce, HostedInTurns), "replicated": (Replicated, Replicated)}
"""Under async, and in lockstep."""

_WHOLE = int | np.integer


def make_layout(
    name: str, share: Share, rule: CouplingRule, settings: Settings, detector: TerminationDetector, epoch: int = 0
) -> CliqueMember:
    if settings.clique_matrices == "always" or (settings.clique_matrices != "never" and epoch >= wire.MATRICES):
        from protocols.algorithms.admm.matrices import layouts  # loads scipy

        return layouts.LAYOUTS[settings.state](name, share, rule, settings)
    return LAYOUTS[settings.state][settings.lockstep](name, share, rule, settings, detector)


def profile_of(name: str, share: Share, settings: Settings) -> wire.Profile:
    """What an agent tells its neighbours of itself."""
    announced = announcement_of(name, share)
    gamma, phi = opening(settings, starting_curvature(share, settings))
    return wire.Profile(int(share.dimension), announced, gamma, phi, settings.pins.beta, settings.links)


def announcement_of(name: str, share: Share) -> dict[str, wire.Array]:
    """It also checks the share."""
    check_share(name, share)
    return attempt(f"agent {name}", "reading its announcement as numbers", wire.pack_announcement, share.announce)


def check_share(name: str, share: Share) -> None:
    owner = f"agent {name}"
    if not isinstance(share, Share):
        raise ProblemError(f"{owner}: the problem must give a Share, not {type(share).__name__}.")
    if not isinstance(share.cost, Function):
        raise ProblemError(f"{owner}: its cost must be a Function, not {type(share.cost).__name__}.")
    if not isinstance(share.dimension, _WHOLE) or not 1 <= share.dimension <= wire.MAX_DIMENSION:
        raise ProblemError(f"{owner}: its dimension must be a whole number from 1 to {wire.MAX_DIMENSION:,}.")
    if not 0 <= share.cost.curvature < 1e300:
        raise ProblemError(f"{owner}: its cost's curvature is {share.cost.curvature}, not a finite number >= 0.")
    if not all(isinstance(key, str) for key in share.announce):
        raise ProblemError(f"{owner}: what it announces must be named by strings.")
