"""Sets up an agent's penalty of one matrix a clique: it examines the cost, and chooses the first matrices."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from protocols.algorithms.admm.penalty.first_matrices import first_root, form_for
from protocols.algorithms.admm.penalty.matrix_step import MatrixStep
from protocols.algorithms.admm.penalty.priced import AsyncPriceWeight, PriceWeight, examined
from protocols.algorithms.admm.penalty.root import Root
from protocols.algorithms.admm.penalty.steering import Steering
from protocols.algorithms.admm.penalty.weight import Weight
from protocols.functions import Huber, Logistic
from protocols.functions.base import Function, Vector
from protocols.functions.curvature import with_ridge
from protocols.functions.dense import triangle_of
from protocols.functions.forms import kind_of
from protocols.functions.program import Places
from protocols.functions.springs import LARGEST, Examined
from protocols.functions.springs.base import Form
from protocols.functions.springs.scales import typical
from protocols.problem import Share
from protocols.problem.costs import unguarded_parts
from protocols.problem.guards import attempt, guard
from protocols.problem.terms import end_to_end
from protocols.problem.totals import Priced


class CliqueMatrices(MatrixStep):
    def __init__(self, name: str, tolerance: float, in_order: bool) -> None:
        super().__init__(name, tolerance)
        self._in_order = in_order

    def take_cost(self, share: Share, linearise: bool) -> None:
        """A quadratic is its own best bound, so CL-FLiP-ADMM keeps it whole."""
        size, guarded = share.dimension, partial(guard, owner=self._owner)
        whole = unguarded_parts(share.cost, size, False, self._owner)[0]
        rough, smooth = unguarded_parts(share.cost, size, True, self._owner) if linearise else (whole, None)
        self._whole = self._rough = examined(whole, size, guarded)
        if smooth is None or (smooth.constant_hessian and smooth.offers("hessian")):
            smooth, self._bound = None, []
        else:
            self._rough, self._bound_root = Examined(rough, size, guarded), Root(_bound_of(smooth, size))
            self._bound = [(np.arange(size), self._bound_root.values)]
        if smooth is not None or self.smooth is not None:  # the bound is among the springs
            self._roots = []
        self._counted, self._is_priced = self._rough.has_own_size * np.ones(size), isinstance(whole, Priced)
        self.smooth, self.has_prox = smooth and guarded(smooth), True
        self.smoothness, self.curvature, self._is_ready = 0.0, 1.0, False
        self._is_first &= share.start is None

    def name_entries(
        self,
        x: Vector,
        entries: list[Places],
        kept: Sequence[Weight | None],
        forms: Sequence[Form],
        hints: Callable[[], Vector],
    ) -> None:
        """`forms` are what the couplings allow. `hints` gives their curvatures, for entries that have none here."""
        if not len(self.gauge.curvatures):
            own = attempt(self._owner, "examining its cost", self._whole.curvatures, x)
            found = own if all(own[each].all() for each in entries) else np.where(own, own, hints())
            self._is_known, has_scale = own > 0.0, bool(found.any()) and not self._whole.has_guessed
            self.gauge.measure_by(np.where(found, found, typical(found) or 1.0), has_scale)
        forms = [min(form, form_for(len(each))) for form, each in zip(forms, entries, strict=True)]
        self._form = max(forms)
        self.entries, self._is_ready = entries, False
        allowed = [min(form, self._prepared().form) for form in forms]
        root = self._whole.hessian_root(x) if Form.FULL in allowed and None in kept else None
        self.weights = [
            old if old and old.form <= form else self._first_weight(root, each, form)
            for old, each, form in zip(kept, entries, allowed, strict=True)
        ]
        has_number = any(form is Form.NUMBER and len(each) > 1 for form, each in zip(allowed, entries, strict=True))
        self.kind = "scalar" if has_number else "matrix"
        self._blocks, self._roots = end_to_end(map(len, entries)), []
        self.is_private = np.ones((len(entries), len(x)), bool)
        for row, each in enumerate(entries):
            self.is_private[row, each] = False
        self.gauge.arrange(self.state, entries, self.weights, np.flatnonzero(self.is_private))
        self._steering = Steering(self.gauge, self.state, entries, self._in_order)

    def start_anew(self, curvatures: Vector) -> None:
        """From other curvatures. The versions go on, so that the new matrices are sent."""
        self.gauge.measure_by(curvatures, True)
        self._is_ready = False
        for row, (old, entries) in enumerate(zip(self.weights, self.entries, strict=True)):
            self.weights[row] = self._first_weight(None, entries, old.form)
            self.weights[row].version += old.version

    def _first_weight(self, hessian_root: Vector | None, entries: Places, form: Form) -> Weight:
        own = None if hessian_root is None else hessian_root[:, entries]
        root = first_root(self.gauge.curvatures[entries], own, form)
        of_prices = PriceWeight if self._in_order else AsyncPriceWeight
        return (of_prices if self._is_priced else Weight)(root, form, self._is_known[entries])

    def level(self) -> float:
        """The geometric mean of the matrices' diagonals."""
        return typical(np.concatenate([np.zeros(0), *(weight.root.sizes for weight in self.weights)])) ** 2 or 1.0


def _bound_of(smooth: Function, size: int) -> Vector:
    """A root of a matrix that lies above the Hessian everywhere."""
    if size > LARGEST or kind_of(smooth) not in (Huber, Logistic):
        return np.full(size, math.sqrt(smooth.smoothness or 1e-100))
    rows = with_ridge(smooth.rows, smooth.l2) if isinstance(smooth, Huber) else smooth.hessian_root(np.zeros(size))
    lengths = np.linalg.norm(rows, axis=0)
    return triangle_of(np.concatenate((rows, np.diag(1e-7 * np.where(lengths, lengths, 1.0)))))
