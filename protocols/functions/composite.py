"""Sums of functions, and their split into the part that takes a prox and the part that takes a gradient."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from protocols.functions import arguments
from protocols.functions.active_set import ProgramProx
from protocols.functions.base import ROUNDING, Function, Rows, Vector
from protocols.functions.convex import Convex
from protocols.functions.forms import NoForm, kind_of, program_of, write, writes
from protocols.functions.losses import Hinge
from protocols.functions.newton import NewtonProx
from protocols.functions.norms import L1
from protocols.functions.program import Places, Program
from protocols.functions.quadratic import LeastSquares, Quadratic
from protocols.functions.scaled import Scaled, unscaled
from protocols.functions.separable import Separable
from protocols.functions.sets import AffineSet, Box, Inequalities, Simplex

_MOST_STEPS, _WINDOW = 20_000, 16
_ILL_CONDITIONED, _NEWTON_SIZE = 100.0, 256  # past the first, and up to the second, Newton steps cost less
_POLYHEDRA = (AffineSet, Box, Inequalities, Simplex)
_ITERATIVE = (Convex, Hinge)  # whose own prox is too slow to take in a loop


class Zero(Function):
    """No cost at all."""

    smoothness = 0.0
    hessian_samples = 0
    constant_hessian = True

    def value(self, x: Vector) -> float:
        return 0.0

    def prox(self, v: Vector, step: float) -> Vector:
        return v.copy()

    def weighted_prox(self, v: Vector, steps: Vector) -> Vector:
        return v.copy()

    def gradient(self, x: Vector) -> Vector:
        return np.zeros(len(x))

    def hessian_root(self, x: Vector) -> Vector:
        return np.zeros((0, len(x)))


class _Jitter:
    """A gradient with fewer digits, as of float32, leaves moves that neither shrink nor lead anywhere."""

    def __init__(self, x: Vector) -> None:
        self._mark, self._steps, self._largest, self._former = x, 0, 0.0, math.inf

    def is_all(self, x: Vector, size: float) -> bool:
        """Take in a step, and the squared size of its move."""
        self._steps, self._largest = self._steps + 1, max(self._largest, size)
        if self._steps % _WINDOW:
            return False
        way, largest, former = x - self._mark, self._largest, self._former
        self._mark, self._largest, self._former = x, 0.0, largest
        return largest >= former and way.dot(way) <= _WINDOW * largest


class Sum(Function):
    """Any number of terms. If several are not smooth, those must be the library's.

    A sum that acts on each entry alone has a closed form. Quadratics with constraints, and terms that are not smooth,
    go to a solver together. Otherwise the prox takes accelerated proximal gradient steps from its last answer. Where
    those would be many, and the terms allow it, it takes Newton steps.
    """

    def __init__(self, *terms: Function) -> None:
        self.terms: tuple[Function, ...] = tuple(part for term in terms for part in _parts(term))
        self._smooth = [term for term in self.terms if _is_smooth(term)]
        self._roughs = rough = [term for term in self.terms if not _is_smooth(term)]
        sizes = sorted({term.size for term in self.terms if term.size is not None})
        if len(sizes) > 1:
            raise ValueError(f"The terms of a sum must take vectors of one length, but these take {sizes}.")
        if len(rough) > 1 and (own := [term for term in rough if not has_form(term)]):
            names = " and ".join(type(unscaled(term)[0]).__name__ for term in rough)
            raise ValueError(
                f"{names} are not smooth, and {type(unscaled(own[0])[0]).__name__} is not the library's, so their sum "
                "has no prox. Write them as one Convex, move one into the clique's coupling, or write a Function with "
                "their joint prox."
            )
        self._solvers: dict[int, Callable[[Vector, Any], Vector] | None] = {}
        self._lipschitz = sum(term.smoothness or 0.0 for term in self._smooth)
        self.size = sizes[0] if sizes else None
        self.smoothness = None if rough else self._lipschitz
        self.curvature = sum(term.curvature for term in self.terms)
        self._exact = all(_is_round(term) for term in self._smooth)
        self._only = self.terms[0] if len(self.terms) == 1 and self.terms[0].offers("prox") else None
        self._last: Vector | None = None
        self._newton: NewtonProx | None = None
        self.constant_hessian = not rough and all(term.constant_hessian for term in self.terms)
        self.has_intercept = any(term.has_intercept is True for term in self.terms)
        summed = [term for term in self._smooth if term.samples is not None]
        self._sampled = max(summed, key=lambda term: term.samples or 0) if summed and not rough else None
        self.samples = None if self._sampled is None else self._sampled.samples
        self.hessian_samples = max(
            (term.hessian_samples for term in self.terms if term.hessian_samples is not None), default=None
        )

    @cached_property
    def _rough(self) -> Function | None:
        return _with_prox(self._roughs) if self._roughs else None

    def offers(self, method: str) -> bool:
        if method == "hessian":
            return not self._roughs and all(term.offers(method) for term in self.terms)
        if method == "weighted_prox" and type(self).weighted_prox is Sum.weighted_prox:
            return len(self._roughs) > 1 and self._needs_solver()
        return not self._roughs if method == "gradient" else super().offers(method)

    def hessian_root(self, x: Vector) -> Vector:
        return np.concatenate([term.hessian_root(x) for term in self.terms or (Zero(),)])

    def value(self, x: Vector) -> float:
        return float(sum(term.value(x.copy()) for term in self.terms))

    def gradient(self, x: Vector) -> Vector:
        if self._roughs:
            raise NotImplementedError(f"{type(self._roughs[0]).__name__} has no gradient.")
        return self._slope(x)

    def gradient_on(self, x: Vector, rows: Rows) -> Vector:
        """The rows are those of the term that has the most."""
        if self._sampled is None:
            return super().gradient_on(x, rows)
        return np.sum([f.gradient_on(x, rows) if f is self._sampled else f.gradient(x) for f in self.terms], axis=0)

    def prox(self, v: Vector, step: float) -> Vector:
        if self._only is not None:
            return self._only.prox(v, step)
        if solve := self._solver(len(v)):
            return solve(v, step)
        if self._exact:
            return self._descend(v, v, step)
        condition = 1.0 + step * self._lipschitz
        x = ahead = v if self._last is None or len(self._last) != len(v) else self._last
        if condition > _ILL_CONDITIONED and len(v) <= _NEWTON_SIZE and (newton := self._newton_prox(len(v))):
            return self._remember(newton.solve(v, 1.0 / step, x))
        momentum = 1.0 - 2.0 / (math.sqrt(condition) + 1.0)
        # A move times the condition number bounds the distance to the answer.
        tolerance = max(1e-13 / condition, ROUNDING)
        reference = float(v.dot(v)) / condition**2
        jitter = _Jitter(x)
        # In 80 √condition steps the error falls by e⁻⁴⁰, so what is left is rounding.
        for _ in range(int(min(80.0 * math.sqrt(condition), _MOST_STEPS))):
            previous, x = x, self._descend(ahead, v, step)
            move = x - ahead
            if not (size := move.dot(move)) > tolerance**2 * (x.dot(x) + reference) or jitter.is_all(x, size):
                break
            stride = x - previous
            # Dropping momentum that points uphill profits from curvature that we were not told of.
            ahead = x + momentum * stride if move.dot(stride) > 0.0 else x
        return self._remember(x)

    def weighted_prox(self, v: Vector, steps: Vector) -> Vector:
        if solve := self._solver(len(v)):
            return solve(v, steps)
        raise NotImplementedError("This sum has only a prox with one step for all entries.")

    def _solver(self, size: int) -> Callable[[Vector, Any], Vector] | None:
        """The prox of all terms at once, if there is one."""
        if size not in self._solvers:
            found: Any = Separable.of(self.terms) if self._roughs else None
            if found is None and self._needs_solver():
                found = ProgramProx(program_of(self, size), size)
            self._solvers[size] = found and found.prox
        return self._solvers[size]

    def _needs_solver(self) -> bool:
        if not self._roughs or any(_kind(term) not in (LeastSquares, Quadratic) for term in self._smooth):
            return False
        if len(self._roughs) > 1:
            return True
        if self._exact:  # a long step down a straight slope would leave nothing of v to project
            return bool(self._smooth) and not self._lipschitz and _kind(self._roughs[0]) in (AffineSet, Inequalities)
        return _kind(self._roughs[0]) in _POLYHEDRA + _ITERATIVE

    def _remember(self, x: Vector) -> Vector:
        self._last = x.copy() if np.isfinite(x).all() else None
        return x

    def _newton_prox(self, size: int) -> NewtonProx | None:
        if (self._newton is None or self._newton.size != size) and (terms := smooth_and_l1(self)):
            self._newton = NewtonProx(*terms, np.eye(size), np.eye(size))
        return self._newton

    def _descend(self, x: Vector, v: Vector, step: float) -> Vector:
        """One proximal gradient step from x on f + ‖· − v‖² / (2 step)."""
        length = 1.0 / (self._lipschitz + 1.0 / step)
        point = x - length * (self._slope(x) + (x - v) / step)
        return point if self._rough is None else np.array(self._rough.prox(point, length), float)

    def _slope(self, x: Vector) -> Vector:
        if not self._smooth:
            return np.zeros(len(x))
        slope = np.array(self._smooth[0].gradient(x.copy()), float)
        for term in self._smooth[1:]:
            slope = slope + term.gradient(x.copy())
        return slope


@writes(Zero)
@writes(Sum)
def _write(f: Sum | Zero, program: Program, x: Places, weight: float) -> None:
    for term in _parts(f):
        write(term, program, x, weight)


def multiple(f: Function, factor: float) -> Function:
    """factor · f. The terms of a sum stay apart, so that a solver can still tell the smooth ones."""
    if isinstance(factor, Function):
        raise ValueError("A product of functions need not be convex. Multiply a function by a number.")
    factor = arguments.non_negative("The factor of a function, which must stay convex,", factor)
    if type(f) is Sum:
        return Sum(*(multiple(term, factor) for term in f.terms))
    if type(f) is L1:
        return L1(factor * f.weight, f.centre)
    inner, earlier = unscaled(f)
    return f if type(f) is Zero else Scaled(inner, earlier * factor)


Function._make_sum, Function._make_multiple = Sum, multiple


def has_form(f: Function, size: int = 0) -> bool:
    """Whether it can be written as a conic program."""
    try:
        program_of(f, f.size or size)
    except NoForm:
        return False
    return True


def _kind(f: Function) -> type:
    return kind_of(unscaled(f)[0])


def split(f: Function, linearise: bool) -> tuple[Function, Function | None]:
    """The paper's (f¹, f²): f¹ has a prox, and f² has a gradient or is None.

    CL-ADMM keeps all of f in f¹. CL-FLiP-ADMM linearises, which moves every smooth term into f².
    """
    terms = _parts(f)
    if not linearise:
        return (f if len(terms) > 1 and f.offers("prox") else _with_prox(terms)), None
    smooth = [term for term in terms if _is_smooth(term)]
    rest = _with_prox([term for term in terms if not _is_smooth(term)])
    if not smooth:
        return rest, None
    return rest, smooth[0] if len(smooth) == 1 else Sum(*smooth)


def smooth_and_l1(f: Function) -> tuple[Function, float] | None:
    """f as a smooth part that offers its Hessian and the weight of ‖x‖₁. None if it has any other term."""
    terms = _parts(f)
    norms = [term for term in terms if type(term) is L1 and term.centre is None]
    smooth = [term for term in terms if _is_smooth(term) and term.offers("hessian")]
    if len(norms) + len(smooth) < len(terms):
        return None
    return smooth[0] if len(smooth) == 1 else Sum(*smooth), sum(norm.weight for norm in norms)


def _with_prox(terms: Sequence[Function]) -> Function:
    if not terms:
        return Zero()
    return terms[0] if len(terms) == 1 and terms[0].offers("prox") else Sum(*terms)


def _parts(f: Function) -> tuple[Function, ...]:
    """The terms of f other than zero, each checked to have something that a solver can use."""
    if not isinstance(f, Function):
        raise ValueError(f"A cost must be a Function, not {type(f).__name__}.")
    if isinstance(f, Sum):
        return f.terms
    name = type(f).__name__
    if f.smoothness is not None and not 0.0 <= f.smoothness < math.inf:
        raise ValueError(f"{name}: smoothness must be a finite number of at least 0, not {f.smoothness}.")
    if not (f.offers("prox") or _is_smooth(f)):
        raise ValueError(f"{name} needs a prox, or a gradient together with its smoothness.")
    return () if type(f) is Zero else (f,)


def _is_smooth(f: Function) -> bool:
    return f.smoothness is not None and f.offers("gradient")


def _is_round(f: Function) -> bool:
    """Whether the Hessian is a multiple of the identity, which makes one proximal gradient step exact."""
    return type(unscaled(f)[0]) in (LeastSquares, Quadratic) and f.curvature == f.smoothness
