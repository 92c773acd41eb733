"""Each function of the library as terms of a conic program. A user's own subclass has no such form."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any, TypeVar

import numpy as np

from protocols.functions.base import Function, Vector
from protocols.functions.couplings import Consensus, Difference, half_of
from protocols.functions.logistic import Logistic
from protocols.functions.losses import Hinge, Huber
from protocols.functions.norms import L1, ElasticNet, L2Norm, NuclearNorm
from protocols.functions.program import Block, Cone, Places, Program
from protocols.functions.quadratic import LeastSquares, Quadratic
from protocols.functions.scaled import Scaled
from protocols.functions.sets import AffineSet, Box, Copies, Inequalities, Simplex

Writer = TypeVar("Writer", bound=Callable[[Any, Program, Places, float], None])

_WRITERS: dict[type, Callable[[Any, Program, Places, float], None]] = {}
_DEFINING = {"value", "gradient", "prox", "weighted_prox"}


class NoForm(Exception):
    """A function is known only by its methods."""


def kind_of(f: Function) -> type:
    """The class that says what this function is: the nearest that defines its value, gradient or prox."""
    own: type = type(f)
    return _defining(own)


@lru_cache(256)
def _defining(own: type) -> type:
    return next(kind for kind in own.__mro__ if vars(kind).keys() & _DEFINING)


def has_writer(f: Function) -> bool:
    """Of its own class, whatever it is made of."""
    return kind_of(f) in _WRITERS


def write(f: Function, program: Program, x: Places, weight: float = 1.0) -> None:
    """Adds weight · f(x) to the program."""
    if (writer := _WRITERS.get(kind_of(f))) is None:
        raise NoForm
    writer(f, program, x, weight)


def program_of(f: Function, size: int) -> Program:
    program = Program()
    write(f, program, program.variables(size))
    return program


def writes(kind: type) -> Callable[[Writer], Writer]:
    def register(writer: Writer) -> Writer:
        _WRITERS[kind] = writer
        return writer

    return register


@writes(Scaled)
def _scaled(f: Scaled, program: Program, x: Places, weight: float) -> None:
    write(f.inner, program, x, weight * f.factor)


@writes(Quadratic)
@writes(LeastSquares)
def _quadratic(f: Quadratic | LeastSquares, program: Program, x: Places, weight: float) -> None:
    zero = np.zeros(len(x))
    program.add_quadratic(f.hessian(zero), x, weight)
    program.add_linear(weight * f.gradient(zero), x)
    program.constant += weight * f.value(zero)


@writes(Logistic)
def _logistic(f: Logistic, program: Program, x: Places, weight: float) -> None:
    """log(1 + exp(m)) ≤ t is exp(−t) + exp(m − t) ≤ 1."""
    program.add_quadratic(f._l2, x, weight)
    count, cone, top = len(f._rows), [Cone("exponential", 3)], np.array([[1.0], [0.0], [0.0]])
    loss, first, second = (program.variables(count) for _ in range(3))
    for k, row in enumerate(f._rows):
        for part, margin in ((first, []), (second, [(top * row, x)])):
            own = np.diag([-1.0, 0.0, 1.0])[:, ::2], np.array([loss[k], part[k]])
            program.require(cone, np.array([0.0, 1.0, 0.0]), own, *margin)
    program.require("nonnegative", np.ones(count), (-1.0, first), (-1.0, second))
    program.add_linear(weight, loss)


@writes(Hinge)
def _hinge(f: Hinge, program: Program, x: Places, weight: float) -> None:
    program.add_quadratic(f.l2, x, weight)
    loss = program.variables(len(f.rows))
    program.require("nonnegative", np.zeros(len(loss)), (1.0, loss))
    program.require("nonnegative", f.target, (1.0, loss), (-f.rows, x))
    program.add_linear(weight, loss)


@writes(Huber)
def _huber(f: Huber, program: Program, x: Places, weight: float) -> None:
    """The least of ½ a² + threshold · |r − a| over a."""
    program.add_quadratic(f.l2, x, weight)
    inner = program.variables(len(f.rows))
    program.add_quadratic(1.0, inner, weight)
    _absolute(program, weight * f.threshold, -f.target, (f.rows, x), (-1.0, inner))


def _absolute(program: Program, weight: float, offset: Vector, *blocks: Block) -> None:
    """weight · ‖the offset plus the blocks' products‖₁."""
    if weight:
        sizes = program.variables(len(offset))
        program.require("nonnegative", offset, (1.0, sizes), *blocks)
        program.require("nonnegative", -offset, (1.0, sizes), *[(-matrix, z) for matrix, z in blocks])
        program.add_linear(weight, sizes)


@writes(L1)
def _l1(f: L1, program: Program, x: Places, weight: float) -> None:
    _absolute(program, weight * f.weight, np.zeros(len(x)) if f.centre is None else -f.centre, (1.0, x))


@writes(ElasticNet)
def _elastic_net(f: ElasticNet, program: Program, x: Places, weight: float) -> None:
    program.add_quadratic(f._l2, x, weight)
    _absolute(program, weight * f._l1, np.zeros(len(x)), (1.0, x))


@writes(L2Norm)
def _l2_norm(f: L2Norm, program: Program, x: Places, weight: float) -> None:
    if weight * f._weight:
        length = program.variables(1)
        program.require("second-order", np.zeros(len(x) + 1), (1.0, np.concatenate((length, x))))
        program.add_linear(weight * f._weight, length)


@writes(NuclearNorm)
def _nuclear_norm(f: NuclearNorm, program: Program, x: Places, weight: float) -> None:
    """Half the least trace of a semidefinite [[U, X], [Xᵀ, V]]."""
    if weight * f._weight:
        height = len(f._matrix(x))
        across, down = np.tril_indices(height + f._columns)
        corner, places = (down < height) & (across >= height), np.empty(len(down), np.intp)
        places[corner] = x[down[corner] * f._columns + across[corner] - height]
        places[~corner] = program.variables(len(down) - len(x))
        program.require("semidefinite", np.zeros(len(places)), (np.where(down == across, 1.0, math.sqrt(2.0)), places))
        program.add_linear(weight * f._weight / 2, places[down == across])


@writes(Box)
def _box(f: Box, program: Program, x: Places, weight: float) -> None:
    lower, upper = np.broadcast_to(f.lower, len(x)), np.broadcast_to(f.upper, len(x))
    fixed = lower == upper
    program.require("zero", -lower[fixed], (1.0, x[fixed]))
    for sign, bound in ((1.0, lower), (-1.0, upper)):
        finite = np.isfinite(bound) & ~fixed
        program.require("nonnegative", -sign * bound[finite], (sign, x[finite]))


@writes(Simplex)
def _simplex(f: Simplex, program: Program, x: Places, weight: float) -> None:
    program.require("zero", np.array([-f.total]), (np.ones((1, len(x))), x))
    program.require("nonnegative", np.zeros(len(x)), (1.0, x))


@writes(AffineSet)
def _affine_set(f: AffineSet, program: Program, x: Places, weight: float) -> None:
    matrix, right = f.equations
    program.require("zero", -right, (matrix, x))


@writes(Inequalities)
def _inequalities(f: Inequalities, program: Program, x: Places, weight: float) -> None:
    f.constrain(program, x)


@writes(Copies)
def _copies(f: Copies, program: Program, x: Places, weight: float) -> None:
    program.require("zero", np.zeros(len(f.originals)), (1.0, x[f.originals]), (-1.0, x[f.copies]))


@writes(Consensus)
def _consensus(f: Consensus, program: Program, x: Places, weight: float) -> None:
    size = f._blocks(x).shape[1]
    program.require("zero", np.zeros(len(x) - size), (1.0, x[size:]), (-1.0, x[: len(x) - size]))
    _absolute(program, weight * f.l1, np.zeros(size), (1.0, x[:size]))


@writes(Difference)
def _difference(f: Difference, program: Program, x: Places, weight: float) -> None:
    gap = program.variables(half := half_of(len(x)))
    program.require("zero", np.zeros(half), (1.0, x[:half]), (-1.0, x[half:]), (-1.0, gap))
    write(f.inner, program, gap, weight)
