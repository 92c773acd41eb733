"""A cost with its constraints, written in CVXPY."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from contextlib import suppress
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from protocols.functions.active_set import ProgramProx
from protocols.functions.base import Function, Vector
from protocols.functions.cvxpy_models import checked, compiled, loosened, named_constraints
from protocols.functions.forms import program_of, writes
from protocols.functions.program import NoSolution, Places, Program

if TYPE_CHECKING:
    from protocols.functions.valuing import Valuer


class Convex(Function):
    """The least `cost` over all other variables that meet the `constraints`, as a function of `variable`.

    `variable` is a CVXPY variable, or a list of them. x holds them end to end, and a matrix row by row. CVXPY compiles
    the model once, with its parameters as they are then, and takes no part in a prox. `duals` has more constraints,
    by the names under which their multipliers are reported.
    """

    size: int
    unlisted: dict[int, str]
    """The names of the variables that are minimised over, by CVXPY's ids."""

    def __init__(
        self, variable: Any, cost: Any, constraints: Iterable[Any] = (), duals: Mapping[str, Any] | None = None
    ) -> None:
        x, problem, self.unlisted = checked(variable, cost, constraints, named := named_constraints(duals))
        self.named = {name: constraint.shape for name, constraint in named.items()}
        self.loosened = Convex(*loosened(x, problem, named)) if named else None
        """The same model, with a slack for each named constraint after x. Its slope in those is minus their duals."""
        self.size, self._model = x.size, compiled(x, problem)
        self._solver = ProgramProx(program_of(self, self.size), self.size)
        try:
            with suppress(ArithmeticError):  # the run may never ask for this point
                self.prox(np.zeros(self.size), 1.0)
        except NoSolution as error:
            raise ValueError(f"Convex: {error}") from None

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
    P, q, constant, M, c, cones, places = f._model
    z = np.concatenate((x, program.variables(int(places.max()) + 1 - f.size)))[places]
    if P is not None:
        program.add_quadratic(P, z, weight)
    program.add_linear(weight * q, z)
    program.constant += weight * constant
    program.require(cones, c, (M, z))
