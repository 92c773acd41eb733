"""One call of Clarabel's interior point method. Its tolerances are absolute, so its callers scale and check."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, Literal

import clarabel
import numpy as np

from protocols.functions.base import Vector
from protocols.functions.program import Cone

Status = Literal["point", "infeasible", "unbounded"]

_GAP = 1e-13
_STRIDES = 0.99, 0.8  # how near to the boundary it steps, in turn


def solve(
    H: Any, g: Vector, M: Any, c: Vector, cones: Sequence[Cone], noise: float, attempt: int
) -> tuple[Status, Vector, Vector, Vector]:
    """Minimises ½ zᵀ H z + g·z, where M z + c is in the cones, to within `noise`. Gives z, the slack and λ."""
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads = False, 1
    settings.tol_gap_abs, settings.tol_gap_rel, settings.tol_feas = _GAP, _GAP, max(_GAP, noise)
    settings.max_step_fraction = _STRIDES[attempt % len(_STRIDES)]
    try:
        solution = clarabel.DefaultSolver(H, g, -M, c, [_cone(*cone) for cone in cones], settings).solve()
    except BaseException as error:
        if type(error).__name__ != "PanicException":  # Rust's, which cannot be imported and is no Exception
            raise
        raise ArithmeticError(f"the solver Clarabel failed on this model: {error}") from None
    name = str(solution.status)
    status: Status = "infeasible" if "PrimalInf" in name else "unbounded" if "DualInf" in name else "point"
    return status, np.array(solution.x), np.array(solution.s), np.array(solution.z)


def _cone(kind: str, rows: int, powers: tuple[float, ...]) -> Any:
    if kind == "semidefinite":
        return clarabel.PSDTriangleConeT(math.isqrt(2 * rows))
    if kind == "exponential":
        return clarabel.ExponentialConeT()
    if kind == "power":
        return clarabel.PowerConeT(*powers) if len(powers) == 1 else clarabel.GenPowerConeT(list(powers), 1)
    plain = {"zero": clarabel.ZeroConeT, "nonnegative": clarabel.NonnegativeConeT}
    return plain.get(kind, clarabel.SecondOrderConeT)(rows)
