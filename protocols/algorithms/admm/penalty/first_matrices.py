"""Where an agent starts under matrices. Neither its point nor its matrices depend on units or on where zero is."""

from __future__ import annotations

import numpy as np

from protocols.algorithms.admm.penalty.evenness import LARGEST_FULL
from protocols.functions.base import Vector
from protocols.functions.curvature import Spectrum
from protocols.functions.dense import triangle_of
from protocols.functions.springs.base import Form, Springs, Sprung
from protocols.functions.springs.scales import typical

_FILL = 0.3  # of a root with a unit diagonal, in the directions that the Hessian leaves flat
_LOOSE = 1e-6  # of an entry's root, in the step to the agent's own optimum
_ARRIVED = 1e-3  # of that step: the most that the next may be


def form_for(named: int) -> Form:
    return Form.FULL if named <= LARGEST_FULL else Form.DIAGONAL


def first_root(curvatures: Vector, hessian_root: Vector | None, form: Form) -> Vector:
    """That of the agent's own Hessian, in the entries that have one."""
    roots = np.sqrt(curvatures)
    if form is Form.NUMBER:
        return np.full(len(roots), typical(roots))
    if form is Form.DIAGONAL or len(roots) < 2:
        return roots
    own = np.zeros((0, len(roots))) if hessian_root is None else hessian_root
    return triangle_of(Spectrum(np.concatenate((own, np.diag(roots)[~own.any(axis=0)]))).root(_FILL))


def own_optimum(cost: Sprung, curvatures: Vector, x: Vector) -> Vector:
    """A cost that falls without end takes an ordinary step."""
    roots, still, every = np.sqrt(curvatures), np.zeros(len(x)), np.arange(len(x))
    cost.attach(Springs([(every, roots)], len(x)))
    near = cost.move(x, still)
    cost.attach(Springs([(every, _LOOSE * roots)], len(x)))
    farther = cost.move(far := cost.move(near, still), still)
    first, second = np.linalg.norm(roots * np.diff((near, far, farther), axis=0), axis=1)
    return farther if second <= _ARRIVED * first else near
