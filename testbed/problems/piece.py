"""What can be worked out from some agents of a component and their cliques alone.

Every answer is a sum, a largest value or a short list, which `Component` puts together. So a piece can lie in another
process, where its agents are.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any, Concatenate, NamedTuple, ParamSpec, Protocol, TypeVar

import numpy as np

from protocols.functions.base import Function, Vector
from protocols.problem import Clique, CouplingRule, Member, Share
from protocols.problem.costs import curved_parts, first_x, parts
from protocols.problem.guards import guard
from protocols.problem.terms import CliqueTerms

Point = Mapping[str, Vector]
"""Each agent's x."""
Duals = Mapping[Clique, tuple[Vector, Vector]]
"""Each clique's y and u."""

P = ParamSpec("P")
T = TypeVar("T")


class Form(NamedTuple):
    is_consensus: bool
    """Whether the cliques only make all x equal."""
    general: bool
    """Whether some coupling has its own A, B or c."""
    curved: bool
    """Whether all costs offer Hessians of one size."""
    dimension: int
    """Of the longest x."""
    cost_l1: float
    coupling_l1: float
    curvature: float
    """The sum of what the costs state."""

    def plus(self, other: Form) -> Form:
        return Form(
            self.is_consensus and other.is_consensus,
            self.general or other.general,
            self.curved and other.curved and self.dimension == other.dimension,
            max(self.dimension, other.dimension),
            self.cost_l1 + other.cost_l1,
            self.coupling_l1 + other.coupling_l1,
            self.curvature + other.curvature,
        )


class Pieces(Protocol):
    """All the pieces of one component."""

    def ask(self, question: Callable[Concatenate[Piece, P], T], *arguments: P.args, **keys: P.kwargs) -> list[T]:
        """Call one of `Piece`'s methods on each."""


class Piece:
    """`terms` are those of every clique that holds one of its agents. A clique counts where its first member is."""

    def __init__(self, shares: Mapping[str, Share], costs: Mapping[str, Function], terms: list[CliqueTerms]) -> None:
        self._shares, self._costs, self._terms = shares, costs, terms
        self._own = [each for each in terms if each.clique[0] in shares]

    def ask(self, question: Callable[Concatenate[Piece, P], T], *arguments: P.args, **keys: P.kwargs) -> list[T]:
        """Where it is the whole component."""
        return [question(self, *arguments, **keys)]

    @cached_property
    def _curved(self) -> dict[str, tuple[Function, float]]:
        """The smooth part and the l1 weight of each cost that offers a Hessian."""
        return {name: found for name, share in self._shares.items() if (found := curved_parts(share, f"agent {name}"))}

    def form(self) -> tuple[Any, ...]:
        """The fields of a `Form`."""
        dimensions = {share.dimension for share in self._shares.values()}
        return Form(
            all(terms.l1 is not None for terms in self._own),
            any(terms.general for terms in self._own),
            len(self._curved) == len(self._shares) and len(dimensions) == 1,
            max(dimensions),
            sum(weight for _, weight in self._curved.values()),
            sum(terms.l1 or 0.0 for terms in self._own),
            sum(cost.curvature for cost in self._costs.values()),
        )

    def has_smooth_coupling(self) -> bool:
        return any(parts(terms.cost, terms.size, True, terms.owner)[1] for terms in self._own)

    def starts(self) -> dict[str, Vector]:
        return {name: first_x(name, share) for name, share in self._shares.items()}

    def pulls(self, curved: bool) -> Vector:
        """The largest of where each cost alone draws x from zero in one step, and of where the agents start."""
        pulls = [np.asarray(share.start, float) for share in self._shares.values() if share.start is not None]
        for name, share in self._shares.items():
            step, zero = 1.0 / (share.stiffness or 1.0), np.zeros(share.dimension)
            pulls.append(step * self._curved[name][0].gradient(zero) if curved else self._costs[name].prox(zero, step))
        return _envelope(pulls, len(zero) if curved else 1)

    # Where all costs offer Hessians

    def root(self, x: Point | Vector) -> Vector:
        """Of the sum of the Hessians, each at its agent's x or all at one."""
        points = x if isinstance(x, Mapping) else dict.fromkeys(self._curved, x)
        return np.concatenate([smooth.hessian_root(points[name]) for name, (smooth, _) in self._curved.items()])

    def slope(self, x: Vector) -> Vector:
        return np.asarray(np.sum([smooth.gradient(x) for smooth, _ in self._curved.values()], axis=0))

    def smooth_value(self, x: Vector) -> float:
        return sum(smooth.value(x) for smooth, _ in self._curved.values())

    # The objective

    def cost_values(self, x: Point | Vector) -> tuple[float, float]:
        """Of the f_i: the sum of those above zero, and that of the others."""
        points = x if isinstance(x, Mapping) else dict.fromkeys(self._costs, x)
        return _by_sign([cost.value(points[name]) for name, cost in self._costs.items()])

    def coupling_values(self, x: Point, y: Mapping[Clique, Vector]) -> tuple[float, float] | None:
        """The same of the g_l, taking y_l to be x_C where the coupling says so. None if some y_l is unknown."""
        values = []
        for terms in self._own:
            point = y.get(terms.clique) if terms.general else _joined(x, terms)
            if point is None:
                return None
            values.append(guard(terms.cost, terms.owner).value(point))
        return _by_sign(values)

    # The optimality conditions

    def forces(self, x: Point, duals: Duals) -> tuple[float, float]:
        """The largest pull of a clique's dual on x, and the largest violation of a clique's constraint."""
        force = violated = 0.0
        for terms in self._own:
            y, u = duals[terms.clique]
            force = max(force, _largest(terms.A.T @ u if terms.general else u))
            violated = max(violated, _largest(_violation(terms, _joined(x, terms), y)))
        return force, violated

    def residuals(
        self, x: Point, duals: Duals, short: float, long: float, units: Vector | None, size: Sequence[float], count: int
    ) -> tuple[Vector, Vector, Vector]:
        """Takes a short prox step on each coupling, and a long one on each cost.

        Gives the `count` largest gaps between a clique's x and its y, over the `size` of x: in two columns, without
        and with the features' `units`. Then the largest of the agents' steps and, where there are units, their sum.
        """
        slopes = {name: np.zeros(len(x[name])) for name in self._shares}
        gaps = [(0.0, 0.0)]
        for terms in self._terms:
            pull, gap, weighted = _pull_and_gap(terms, _joined(x, terms), *duals[terms.clique], short, units)
            if terms.clique[0] in slopes:
                gaps.append((gap / size[0], gap / size[0] if terms.general else weighted / size[1]))
            for name, block in zip(terms.clique, terms.blocks(), strict=True):
                if name in slopes:
                    slopes[name] += pull[block]
        steps = [x[name] - cost.prox(x[name] - long * slopes[name], long) for name, cost in self._costs.items()]
        largest_gaps = np.sort(gaps, axis=0)[-count:]
        if units is None:
            return largest_gaps, _envelope(steps, 1), np.zeros(0)
        return largest_gaps, _envelope(steps, len(units)), np.sum(steps, axis=0)

    def outside(self, x: Point, duals: Duals | None, features: int | None, is_consensus: bool) -> tuple[Vector, float]:
        """The largest way from x to a function's domain or to a y, and the largest violation of an A, B and c.

        Each x and y of ADMM is a prox, and so in its function's domain. `features` is None unless all costs of the
        component offer Hessians.
        """
        differences, general = [], 0.0
        if duals is None and features is None:
            differences += [_outside(cost, x[name]) for name, cost in self._costs.items()]
        for terms in () if is_consensus else self._own:
            joined = _joined(x, terms)
            if not terms.general:
                differences.append(
                    joined - duals[terms.clique][0] if duals is not None else _outside(terms.rough, joined)
                )
            elif duals is not None:
                general = max(general, _largest(_violation(terms, joined, duals[terms.clique][0])))
        return _envelope(differences, features or 1), general


def whole_costs(shares: Mapping[str, Share]) -> dict[str, Function]:
    """Each agent's f_i, checked, and with a prox of all of it."""
    return {name: parts(share.cost, share.dimension, False, f"agent {name}")[0] for name, share in shares.items()}


def whole_terms(cliques: Iterable[Clique], members: Mapping[str, Member], rule: CouplingRule) -> list[CliqueTerms]:
    """Each clique's g_l, likewise."""
    return [CliqueTerms([members[name] for name in clique], rule, False, False) for clique in cliques]


def _pull_and_gap(
    terms: CliqueTerms, joined: Vector, y: Vector, u: Vector, short: float, units: Vector | None
) -> tuple[Vector, float, float]:
    if terms.general:
        to_x = math.sqrt(terms.norm_b / terms.norm_a)  # from the units of y to those of x
        step = short / to_x**2
        ahead = terms.rough.prox(y - step * (terms.B.T @ u), step)
        gap = max(to_x * _largest(ahead - y), _largest(_violation(terms, joined, y)))
        return terms.A.T @ u, gap, gap
    ahead = terms.rough.prox(y + short * u, short)
    apart = joined - ahead
    weighted = apart if units is None else apart.reshape(-1, len(units)) * units
    return u + (y - ahead) / short, _largest(apart), _largest(weighted)  # a true subgradient of g at `ahead`


def _joined(x: Point, terms: CliqueTerms) -> Vector:
    return np.concatenate([x[name] for name in terms.clique])


def _violation(terms: CliqueTerms, joined: Vector, y: Vector) -> Vector:
    """Of a clique's constraint, in the units of x."""
    return (terms.A @ joined + terms.B @ y - terms.c) / math.sqrt(terms.norm_a) if terms.general else joined - y


def _outside(function: Function, point: Vector) -> Vector:
    """A prox with a tiny step projects on the function's domain."""
    return point - function.prox(point, 1e-14 / max(function.curvature, 1.0))


def _largest(v: Vector) -> float:
    return float(np.abs(v).max(initial=0.0))


def _envelope(vectors: list[Vector], features: int) -> Vector:
    """The largest size in each feature. With one, that is the largest of all."""
    sizes = np.abs(np.concatenate([np.zeros(0), *vectors]))
    return np.asarray(sizes.reshape(-1, features).max(axis=0, initial=0.0))


def _by_sign(values: list[float]) -> tuple[float, float]:
    return float(sum(v for v in values if v > 0)), float(sum(v for v in values if not v > 0))
