"""A cost with its constraints, written in CVXPY."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterable
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from protocols.functions.active_set import solver_for
from protocols.functions.base import Function, Vector
from protocols.functions.forms import program_of, writes
from protocols.functions.program import Cone, NoSolution, Places, Program

if TYPE_CHECKING:
    from protocols.functions.valuing import Valuer


class Convex(Function):
    """The least `cost` over all other variables that meet the `constraints`, as a function of `variable`.

    `variable` is a CVXPY variable, or a list of them. x holds them end to end, and a matrix row by row. CVXPY compiles
    the model once, with its parameters as they are then, and takes no part in a prox.
    """

    size: int

    def __init__(self, variable: Any, cost: Any, constraints: Iterable[Any] = ()) -> None:
        x, problem = _checked(variable, cost, constraints)
        self.size = x.size
        self._compile(x, problem)
        self._solver = solver_for(program_of(self, self.size), self.size)
        try:
            self.prox(np.zeros(self.size), 1.0 / self._cost_size)
        except NoSolution as error:
            raise ValueError(f"Convex: {error}") from None

    def _compile(self, x: Any, problem: Any) -> None:
        import cvxpy as cp

        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # its advice is on the speed of compiling again
            data, _, inverse = problem.get_problem_data(cp.CLARABEL, ignore_dpp=True)
        self._q, self._P, self._M, self._c = data["c"], data.get("P"), -data["A"], data["b"]
        self._constant, dims = float(inverse[-1]["offset"]), data["dims"]
        bends = np.zeros(0) if self._P is None else self._P.data
        if not np.isfinite(np.concatenate((self._q, bends, self._M.data))).all() or np.isnan(self._c).any():
            raise ValueError("Convex: the model holds NaN or infinity. Check its data.")
        self._cost_size = float(np.abs(np.concatenate((self._q, bends))).max()) or 1.0
        kept = self._c < math.inf  # a bound of infinity says nothing
        kept[: dims.zero] = kept[dims.zero + dims.nonneg :] = True
        self._M, self._c = self._M.tocsr()[np.flatnonzero(kept)], self._c[kept]
        if not np.isfinite(self._c).all():
            raise ValueError("Convex: a constraint asks for an infinite value. Check its data.")
        cones = [
            Cone("zero", dims.zero),
            Cone("nonnegative", dims.nonneg - int((~kept).sum())),
            *(Cone("second-order", size) for size in dims.soc),
            *(Cone("semidefinite", size * (size + 1) // 2) for size in dims.psd),
            *[Cone("exponential", 3)] * dims.exp,
            *(Cone("power", 3, (float(power),)) for power in dims.p3d),
            *(Cone("power", len(powers) + 1, tuple(powers)) for powers in getattr(dims, "pnd", ())),
        ]
        self._cones = [cone for cone in cones if cone.rows]
        self._own = np.zeros(len(self._q), bool)
        self._own[data["param_prob"].var_id_to_col[x.id] :][: x.size] = True

    def value(self, x: Vector) -> float:
        """Where the cost has variables of its own, a point outside the constraints is first moved onto them."""
        return self._valuer.value(x) if np.isfinite(x).all() else math.nan

    @cached_property
    def _valuer(self) -> Valuer:
        from protocols.functions.valuing import Valuer  # loads scipy

        return Valuer(program_of(self, self.size), self.size)

    def prox(self, v: Vector, step: float) -> Vector:
        return self._solver.prox(v, step)

    def weighted_prox(self, v: Vector, steps: Vector) -> Vector:
        return self._solver.prox(v, steps)


@writes(Convex)
def _write(f: Convex, program: Program, x: Places, weight: float) -> None:
    z = np.empty(len(f._q), np.intp)
    z[f._own], z[~f._own] = x, program.variables(len(z) - len(x))
    if f._P is not None:
        program.add_quadratic(f._P, z, weight)
    program.add_linear(weight * f._q, z)
    program.constant += weight * f._constant
    program.require(f._cones, f._c, (f._M, z))


def _checked(variable: Any, cost: Any, constraints: Any) -> tuple[Any, Any]:
    """x as one plain variable, and the model as a CVXPY problem."""
    try:
        import cvxpy as cp
    except ImportError:
        raise ValueError('Convex needs CVXPY. Install it with: pip install "clique-testbed[cvxpy]"') from None

    pieces = list(variable) if isinstance(variable, list | tuple) else [variable]
    if not pieces or not all(isinstance(p, cp.Expression) and p.variables() and p.is_affine() for p in pieces):
        raise ValueError(f"Convex: variable must be a CVXPY variable or a list of them, not {type(variable).__name__}.")
    if isinstance(cost, cp.Minimize | cp.Maximize):
        cost = cost.args[0] if isinstance(cost, cp.Minimize) else -cost.args[0]
    if isinstance(cost, int | float | np.number):
        cost = cp.Constant(cost)
    if not isinstance(cost, cp.Expression) or cost.size != 1:
        given = f"has shape {cost.shape}" if isinstance(cost, cp.Expression) else f"is a {type(cost).__name__}"
        raise ValueError(f"Convex: the cost must be one number written in CVXPY, but it {given}. Sum its terms.")
    if not cost.is_convex():
        raise ValueError(f"Convex: the cost {_shown(cost)} is not convex by CVXPY's rules (DCP). Restate it.")
    constraints = [constraints] if isinstance(constraints, cp.Constraint) else list(constraints)
    for k, constraint in enumerate(constraints):
        if not isinstance(constraint, cp.Constraint):
            raise ValueError(f"Convex: constraints[{k}] is a {type(constraint).__name__}. Write it on CVXPY variables.")
        if not constraint.is_dcp():
            raise ValueError(
                f"Convex: constraints[{k}], {_shown(constraint)}, is not convex by CVXPY's rules (DCP). Restate it."
            )
    x = pieces[0]
    if len(pieces) > 1 or not isinstance(x, cp.Variable) or x.ndim != 1 or any(x.attributes.values()):
        x = cp.Variable(sum(piece.size for piece in pieces))
        constraints.append(x == cp.hstack([cp.reshape(piece, (piece.size,), order="C") for piece in pieces]))
    problem = cp.Problem(cp.Minimize(cp.sum(cost) + np.zeros(x.size) @ x), constraints)  # x may be in no other term
    if problem.is_mixed_integer():
        raise ValueError("Convex: a model with integer or boolean variables is not convex. Relax them to an interval.")
    if unset := [parameter for parameter in problem.parameters() if parameter.value is None]:
        raise ValueError(f"Convex: the parameter {unset[0].name()} has no value. Give it one first.")
    return x, problem


def _shown(expression: Any) -> str:
    text = " ".join(str(expression).split())
    return text if len(text) <= 80 else f"{text[:77]}..."
