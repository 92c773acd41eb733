"""The prox under a matrix, and its Jacobian, by the best method that a function allows."""

from __future__ import annotations

from collections.abc import Callable
from copy import copy
from functools import cached_property

import numpy as np

from protocols.functions.active_set import ProgramProx
from protocols.functions.base import Function, Vector
from protocols.functions.composite import Sum, smooth_and_l1, split
from protocols.functions.couplings import Difference
from protocols.functions.forms import NoForm, kind_of, program_of
from protocols.functions.logistic import Logistic
from protocols.functions.losses import Hinge, Huber
from protocols.functions.norms import L2Norm, NuclearNorm
from protocols.functions.probing import LARGEST_ITERATED
from protocols.functions.program import Mask, Program
from protocols.functions.scaled import unscaled
from protocols.functions.separable import Separable
from protocols.functions.springs import scales
from protocols.functions.springs.base import Form, Sprung
from protocols.functions.springs.composed import Composed
from protocols.functions.springs.entrywise import Entrywise
from protocols.functions.springs.faces import Faces
from protocols.functions.springs.iterated import Iterated
from protocols.functions.springs.whole import Curved, Whole

LARGEST = 400  # variables, for the methods whose matrices are dense
_LOSSES = (Huber, Hinge, Logistic)  # whose programs have variables for each row of data


class Examined:
    """What can be known of a function on `size` entries. `guard` wraps a user's code."""

    has_guessed = False
    """Whether `curvatures` has given only a start, and no scale to measure by."""

    has_own_size: Mask | bool = True
    """The entries whose past values say how large they may be."""

    def __init__(self, f: Function, size: int, guard: Callable[[Function], Function] = lambda f: f) -> None:
        self.f, self.size, self._guard = f, size, guard
        self._terms = [unscaled(term) for term in (f.terms if type(f) is Sum else (f,))]
        self._kinds = {kind_of(term) for term, _ in self._terms}

    @cached_property
    def program(self) -> Program | None:
        """None where it has none, or one that only stands for a quicker prox."""
        if NuclearNorm in self._kinds or Logistic in self._kinds:
            return None
        try:
            return program_of(self.f, self.size)
        except NoForm:
            return None

    def hessian_root(self, x: Vector) -> Vector | None:
        """Of its quadratic terms, and for a loss of the parabolas that touch it at x."""
        if self.size > LARGEST:
            return None
        if not self._kinds.isdisjoint(_LOSSES) or self.program is None:
            touching = ((factor, _touching(self._guard(f), f, x)) for f, factor in self._terms)
            roots = [factor**0.5 * root for factor, root in touching if root is not None]
            return np.concatenate(roots) if roots else None
        return scales.own_root(self.program, self.size) if self.program.size <= LARGEST else None

    def curvatures(self, x: Vector) -> Vector:
        """One for each entry, in that entry's unit. 0 where none shows."""
        if self._kinds.isdisjoint(_LOSSES) and self.program is not None:
            found = scales.of_program(self.program)[: self.size]
        else:
            root = self.hessian_root(x)
            found = np.zeros(self.size) if root is None else np.einsum("ij,ij->j", root, root)
        if not found.any():
            found, curves = scales.of_prox(self.f.prox, x)
            self.has_guessed = not curves.any()
        return found

    def shaping(self, give: Vector) -> Vector | None:
        """Of the two Jacobians' sum on one clique's entries, what is to shape its matrix."""
        return give

    def sprung(self, curvatures: Callable[[], Vector], form: Form, former: Sprung | None = None) -> Sprung:
        """For springs of at most this `form`. `curvatures` are all above zero."""
        f, guard, size = self.f, self._guard, self.size
        only = f.terms[0] if type(f) is Sum and len(f.terms) == 1 else f
        is_dense = size <= (LARGEST if form is Form.FULL else LARGEST // 3)
        if is_dense and only.offers("matrix_prox"):
            # A norm keeps the axes of one matrix, and many cliques may share it.
            return Whole(copy(only) if type(only) is L2Norm else guard(only), curvatures)
        if is_dense and (program := self.program) and program.is_polyhedral and program.size <= LARGEST:
            return Faces(program, size, former)
        if is_dense and (curved := smooth_and_l1(f)):
            return Curved(guard(curved[0]), curved[1], curvatures)
        if only.offers("weighted_prox"):
            return Entrywise(guard(only).weighted_prox, Form.DIAGONAL, curvatures)
        if type(f) is Sum and self.program is not None:
            solver = Separable.of(f.terms) or ProgramProx(self.program, size)
            return Entrywise(solver.prox, Form.DIAGONAL, curvatures)
        if size == 1:
            return Entrywise(lambda v, steps: guard(f).prox(v, steps.item()), Form.DIAGONAL, curvatures)
        if size <= LARGEST_ITERATED:
            return Iterated(guard(f).prox, curvatures, former)
        return Entrywise(guard(f).prox, Form.NUMBER, curvatures)

    def as_coupling(self, form: Form, former: Sprung | None = None) -> Sprung:
        """For springs that are one triangle over all its entries."""
        f, half, found = self.f, self.size // 2, self.sprung(lambda: np.ones(self.size), form, former)
        if found.form < form and kind_of(f) is Difference and isinstance(f, Difference):
            inner = Examined(split(f.inner, False)[0], half, self._guard).as_coupling(form)
            return Composed(inner, np.hstack((np.eye(half), -np.eye(half)))) if inner.form is Form.FULL else found
        return found


def _touching(guarded: Function, f: Function, x: Vector) -> Vector | None:
    if isinstance(f, Huber | Hinge):
        return f.touching_root(x)
    return guarded.hessian_root(x) if f.offers("hessian") else None
