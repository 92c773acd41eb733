"""One tick's whole problem, solved in one place."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from protocols.errors import ProblemError
from protocols.functions.dual_steps import DualSteps
from protocols.functions.forms import NoForm, write
from protocols.functions.program import Program, has_no_solution
from protocols.problem.costs import check_dimension
from testbed.observer.verdict import Judge
from testbed.problems.component import Point
from testbed.problems.whole import Model
from testbed.scenario.schema import RunKeys

_LARGEST = 600  # variables, for dense matrices


class Solved(NamedTuple):
    x: Point | None = None
    obstacle: str | None = None
    """Why there is no solution. With neither, none was found in time."""


def solve(model: Model, near: Point) -> Solved:
    """`near` has a guess for any of the agents."""
    try:
        for name, guess in near.items():
            check_dimension(name, model.shares[name], guess)
        with np.errstate(all="ignore"):
            if not model.obstacle and (x := _as_small_program(model, near)):
                return Solved(x)
            general = any(part.form.general for part in model.components)
            judge = Judge(model, RunKeys().tolerance, general, centralised=True)
            reference = None if model.obstacle else judge.reference
            return Solved(reference.x) if reference else Solved(obstacle=model.obstacle or judge.proved_obstacle)
    except ProblemError as error:
        if not has_no_solution(error):
            raise
        return Solved(obstacle=str(error))


def _as_small_program(model: Model, near: Point) -> Point | None:
    """Predictive control is mostly a strictly convex quadratic program, which this solves far sooner than `Judge`.

    None for any other problem, and for an answer that fails the optimality conditions.
    """
    program = Program()
    places = {name: program.variables(model.shares[name].dimension) for name in model.graph}
    if program.size > _LARGEST or model.problem.total or any(t.general for t in model.terms.values()):
        return None
    try:
        for name, own in places.items():
            write(model.shares[name].cost, program, own)
        for clique, terms in model.terms.items():
            write(terms.cost, program, np.concatenate([places[name] for name in clique]))
    except NoForm:
        return None
    if program.size > _LARGEST or not program.rows_in("zero", "nonnegative").all():
        return None
    _curve_along_equations(program)
    z = np.zeros(program.size)
    for name, guess in near.items():
        z[places[name]] = guess
    if (found := DualSteps(program).solve(z, np.inf)) is None or not np.isfinite(found[0]).all():
        return None
    return {name: found[0][own] for name, own in places.items()}


def _curve_along_equations(program: Program) -> None:
    """Adds their squares, which moves no optimum, and gives a curvature to the variables that they define."""
    size, equal = program.size, program.rows_in("zero")
    rows, every = program.M.dense(program.rows, size)[equal], np.arange(size)
    weights = program.P.dense(size, size).diagonal().mean() / np.square(rows).sum(axis=1).clip(1e-300)
    program.add_quadratic(rows.T * weights @ rows, every, 1.0)
    program.add_linear(program.c[equal] * weights @ rows, every)
