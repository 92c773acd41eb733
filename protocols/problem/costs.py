"""A cost, checked and split into the parts that a step takes."""

from __future__ import annotations

from typing import Any

import numpy as np

from protocols.errors import ProblemError
from protocols.functions.base import Function, Vector
from protocols.functions.composite import smooth_and_l1, split
from protocols.functions.probing import LADDER, tried
from protocols.functions.sets import Inequalities
from protocols.problem import Share
from protocols.problem.guards import as_vector, attempt, guard


def parts(cost: Any, size: int, linearise: bool, owner: str) -> tuple[Function, Function | None]:
    """The part of a cost that takes a prox, and the part that takes a gradient step."""
    rough, smooth = unguarded_parts(cost, size, linearise, owner)
    return guard(rough, owner), smooth and guard(smooth, owner)


def unguarded_parts(cost: Any, size: int, linearise: bool, owner: str) -> tuple[Function, Function | None]:
    if not isinstance(cost, Function):
        raise ProblemError(f"{owner}: its cost must be a Function, not {type(cost).__name__}.")
    if cost.size not in (None, size):
        raise ProblemError(f"{owner}: its cost takes {cost.size} numbers, but its variable has {size}.")
    rough, smooth = attempt(owner, "splitting its cost", split, cost, linearise)
    return rough, smooth


def curved_parts(share: Share, owner: str) -> tuple[Function, float] | None:
    """A cost's smooth part, which offers its Hessian, and the weight of its l1 term. None for any other cost."""
    found = attempt(owner, "splitting its cost", smooth_and_l1, share.cost)
    return found and (guard(found[0], owner), found[1])


def must_be_curved(name: str, share: Share) -> tuple[Function, float]:
    if (found := curved_parts(share, f"agent {name}")) is None:
        raise ProblemError(f"agent {name}: its cost offers no Hessian, so it cannot weigh with a matrix.")
    return found


def first_x(name: str, share: Share) -> Vector:
    """A plan may be acted on after a few rounds, so it starts where its own cost is least."""
    if share.start is None:
        return _own_best(share) if share.shift else np.zeros(share.dimension)
    return as_vector(f"agent {name}", "its start", share.start, share.dimension).copy()


def _own_best(share: Share) -> Vector:
    x = np.zeros(share.dimension)
    for _ in range(3 if share.cost.curvature else 0):
        moved = tried(split(share.cost, False)[0].prox, x, LADDER[2] / share.cost.curvature)
        x = moved if np.isfinite(moved).all() else x
    return x


def check_dimension(name: str, share: Share, x: Vector) -> None:
    """x is from before the data that made this share."""
    if share.dimension != len(x):
        raise ProblemError(f"agent {name}: new data would change its dimension from {len(x)} to {share.dimension}.")


def tried_out(name: str, share: Share, x: Vector) -> Share:
    """The same share, once its cost has borne a step from x."""
    owner = f"agent {name}"
    if not isinstance(share, Share):
        raise ProblemError(f"{owner}: the problem must give a Share, not {type(share).__name__}.")
    check_dimension(name, share, x)
    rough, smooth = unguarded_parts(share.cost, len(x), True, owner)  # apart: their joint prox is costly to set up
    with np.errstate(all="ignore"):
        if type(rough) is not Inequalities:  # which found a point when it was made
            guard(rough, owner).prox(x, 1.0 / (share.cost.curvature or 1.0))
        if smooth is not None:
            guard(smooth, owner).gradient(x)
    return share
