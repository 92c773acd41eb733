"""What can be worked out from some agents of a component and their cliques alone.

Every answer is plain data, which `Component` and the observer put together. So a piece can lie in another process,
where its agents are.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from functools import cached_property, partial
from itertools import islice
from typing import Any, Concatenate, Literal, NamedTuple, ParamSpec, Protocol, TypeVar

import numpy as np

from protocols.errors import ProblemError
from protocols.functions.base import Function, Vector
from protocols.functions.composite import has_form
from protocols.functions.probing import tried
from protocols.problem import Clique, CouplingRule, Member, Share
from protocols.problem.costs import curved_parts, first_x, parts
from protocols.problem.guards import attempt, guard
from protocols.problem.terms import CliqueTerms, squared_norm
from testbed.problems.domains import onto_domain, violation
from testbed.problems.duals import named_duals, names_duals
from testbed.problems.separate_proxes import SeparateProxes, Term, end_to_end
from testbed.problems.total import TotalTerms
from testbed.problems.wide import operator_of, wide_parts

Point = Mapping[str, Vector]
"""Each agent's x."""
Duals = Mapping[Clique, tuple[Vector, Vector]]
"""Each clique's y and u."""
Side = Literal["costs", "couplings"]

_SAMPLED = 3  # costs whose curvature is measured for a first γ

P = ParamSpec("P")
T = TypeVar("T")


class Form(NamedTuple):
    is_consensus: bool
    """Whether the cliques only make all x equal."""
    general: bool
    """Whether some coupling has its own A, B or c."""
    curved: bool
    """Whether all costs offer Hessians of one size."""
    smooth: bool
    """The same, where some may offer only products with theirs."""
    constant_hessians: bool
    dimension: int
    """Of the longest x."""
    cost_l1: float
    coupling_l1: float
    curvature: float
    """The sum of what the costs state."""
    names_duals: bool
    """Whether some cost or coupling has named a constraint."""

    def plus(self, other: Form) -> Form:
        return Form(
            self.is_consensus and other.is_consensus,
            self.general or other.general,
            self.curved and other.curved and self.dimension == other.dimension,
            self.smooth and other.smooth and self.dimension == other.dimension,
            self.constant_hessians and other.constant_hessians,
            max(self.dimension, other.dimension),
            self.cost_l1 + other.cost_l1,
            self.coupling_l1 + other.coupling_l1,
            self.curvature + other.curvature,
            self.names_duals or other.names_duals,
        )


class Rows(NamedTuple):
    """A clique's own A, B and c, with rows of like length, and an A of norm 1."""

    a: Vector
    """The rows, the columns and the values of its entries."""
    b: Vector
    c: Vector
    factors: Vector
    """What each row was multiplied by."""
    norm_b: float
    """Squared."""


class Outline(NamedTuple):
    """A piece's part of the aggregated form."""

    names: list[str]
    dimensions: list[int]
    cliques: list[Sequence[str]]
    sizes: list[int]
    """Of each y."""
    rows: list[Sequence[Any] | None]
    """The fields of `Rows`, for the cliques that have their own."""
    efforts: list[Sequence[int]]
    """The fields of an `Effort`, for the costs and for the couplings."""


class Pieces(Protocol):
    """All the pieces of one component."""

    def ask(self, question: Callable[Concatenate[Piece, P], T], *arguments: P.args, **keys: P.kwargs) -> list[T]:
        """Call one of `Piece`'s methods on each."""


class Piece:
    """`terms` are those of the cliques whose first member is one of its agents, and of its total, if any."""

    def __init__(self, shares: Mapping[str, Share], costs: Mapping[str, Function], terms: list[CliqueTerms]) -> None:
        self._shares, self._costs, self._terms = shares, costs, terms
        self._couplings = [each for each in terms if not isinstance(each, TotalTerms)]

    def ask(self, question: Callable[Concatenate[Piece, P], T], *arguments: P.args, **keys: P.kwargs) -> list[T]:
        """Where it is the whole component."""
        return [question(self, *arguments, **keys)]

    @cached_property
    def _curved(self) -> dict[str, tuple[Function, float]]:
        """The smooth part and the l1 weight of each cost that offers a Hessian."""
        return {name: found for name, share in self._shares.items() if (found := curved_parts(share, f"agent {name}"))}

    @cached_property
    def _smooth(self) -> dict[str, tuple[Function, float]]:
        """With those that offer only products."""
        found = ((name, self._curved.get(name) or wide_parts(share.cost)) for name, share in self._shares.items())
        return {name: parts for name, parts in found if parts}

    def form(self) -> tuple[Any, ...]:
        """The fields of a `Form`."""
        dimensions = {share.dimension for share in self._shares.values()}
        return Form(
            all(terms.l1 is not None for terms in self._terms),
            any(terms.general for terms in self._couplings),
            len(self._curved) == len(self._shares) and len(dimensions) == 1,
            len(self._smooth) == len(self._shares) and len(dimensions) == 1,
            all(smooth.constant_hessian for smooth, _ in self._smooth.values()),
            max(dimensions),
            sum(weight for _, weight in self._smooth.values()),
            sum(terms.l1 or 0.0 for terms in self._terms),
            sum(cost.curvature for cost in self._costs.values()),
            any(names_duals(each.cost) for own in (self._shares.values(), self._couplings) for each in own),
        )

    def has_smooth_coupling(self) -> bool:
        return any(parts(terms.cost, terms.size, True, terms.owner)[1] for terms in self._terms)

    def has_closed_rows(self) -> bool:
        """Whether some coupling with its own A, B or c leaves a y free, whose cost is known only by its methods."""
        return any(t.has_own_rows and not (t.decides_y or has_form(t.cost, t.size)) for t in self._terms)

    def starts(self) -> dict[str, Vector]:
        return {name: first_x(name, share) for name, share in self._shares.items()}

    def largest_start(self) -> float:
        given = (first_x(name, share) for name, share in self._shares.items() if share.start is not None)
        return max(map(_largest, given), default=0.0)

    # Where all costs offer Hessians

    def root(self, x: Vector) -> Vector:
        """Of the sum of the Hessians."""
        return np.concatenate([smooth.hessian_root(x) for smooth, _ in self._curved.values()])

    def pulls(self, x: Vector, inverse: Vector) -> tuple[Vector, Vector, float, float]:
        """Of the costs' gradients g, where H⁻¹ is `inverse` times its transpose.

        Gives Σ g, the largest |H⁻¹ g| in each entry, and the largest gᵀ H⁻¹ g and the sum of those.
        """
        slopes = np.array([smooth.gradient(x) for smooth, _ in self._curved.values()])
        halves = slopes @ inverse
        energies = np.einsum("ij,ij->i", halves, halves)
        return slopes.sum(axis=0), np.abs(halves @ inverse.T).max(axis=0), energies.max(), energies.sum()

    def smooth_value(self, x: Vector) -> float:
        return sum(smooth.value(x) for smooth, _ in self._smooth.values())

    # Where some offer only products

    def hessian_diagonal(self, x: Vector) -> Vector:
        """Of the sum of the Hessians. `hessian_times` is of the same x from here on."""
        self._hessian = operator_of([smooth for smooth, _ in self._smooth.values()], x)
        return self._hessian.diagonal

    def hessian_times(self, v: Vector) -> Vector:
        return self._hessian.times(v)

    def diagonal_pulls(self, x: Vector, scales: Vector) -> tuple[Vector, Vector, float, float]:
        """As `pulls`, for an H⁻¹ with this diagonal."""
        slopes = np.array([smooth.gradient(x) for smooth, _ in self._smooth.values()])
        energies = np.square(slopes) @ scales
        return slopes.sum(axis=0), np.abs(slopes).max(axis=0) * scales, energies.max(), energies.sum()

    # The objective and the constraints

    def cost_values(self, x: Point | Vector) -> tuple[float, float]:
        """Of the f_i: the sum of those above zero, and that of the others."""
        points = x if isinstance(x, Mapping) else dict.fromkeys(self._costs, x)
        return _by_sign([cost.value(points[name]) for name, cost in self._costs.items()])

    def coupling_values(self, x: Point, y: Mapping[Clique, Vector]) -> tuple[float, float] | None:
        """The same of the g_l, taking y_l to be x_C where the coupling says so. None if some y_l is unknown."""
        values = []
        for terms in self._couplings:
            point = y.get(terms.clique) if terms.general else _joined(x, terms)
            if point is None:
                return None
            values.append(guard(terms.cost, terms.owner).value(point))
        return _by_sign(values)

    def worst_violation(self, x: Point, y: Mapping[Clique, Vector]) -> tuple[float, str]:
        """In that constraint's own units, with its owner. It is infinite if it is unknown."""
        points = [(share.cost, x[name], f"agent {name}") for name, share in self._shares.items()]
        found = []
        for terms in self._terms:
            if isinstance(terms, TotalTerms):
                found.append((_largest(terms.excess(_joined(x, terms))), terms.owner))
            elif not terms.general:
                points.append((terms.cost, _joined(x, terms), terms.owner))
            elif (own := y.get(terms.clique)) is not None:
                found.append((_largest(terms.A @ _joined(x, terms) + terms.B @ own - terms.c), terms.owner))
                points += [(terms.cost, own, terms.owner)] if len(own) else []
        for f, at, owner in points:
            try:
                size = attempt(owner, "its cost's prox", violation, f, at)
            except ProblemError:  # a user's prox need not bear the short step that projects
                size = np.inf
            found.append((np.inf if np.isnan(size) else size, owner))
        return max(found, key=lambda pair: pair[0], default=(0.0, ""))

    def named_duals(self, x: Point, prices: Point, duals: Duals) -> dict[str, dict[str, Any]]:
        """By agent and name. Those of a coupling go to each member, under the name with the clique's."""
        found = {name: named_duals(own.cost, x[name], prices[name]) for name, own in self._shares.items() if name in x}
        for terms in (each for each in self._couplings if each.clique in duals):
            y, u = duals[terms.clique]
            for label, values in named_duals(terms.cost, y, terms.B.T @ u if terms.general else -u).items():
                for name in terms.clique:
                    found.setdefault(name, {})[f"{label} of {terms.owner}"] = values
        return found

    # The aggregated form. Its vectors come by piece, each under the name of its first agent

    @cached_property
    def _sides(self) -> dict[Side, list[Term]]:
        costs = [Term(share.cost, self._costs[name], share.dimension, 1) for name, share in self._shares.items()]
        blocks = (len(t.clique) if not t.general and len(set(t.dimensions)) == 1 else 0 for t in self._terms)
        couplings = [Term(t.cost, t.rough, t.size, count) for t, count in zip(self._terms, blocks, strict=True)]
        return {"costs": costs, "couplings": couplings}

    @cached_property
    def _proxes(self) -> dict[Side, SeparateProxes]:
        return {side: SeparateProxes(terms) for side, terms in self._sides.items()}

    def outline(self) -> tuple[Any, ...]:
        """The fields of an `Outline`."""
        return Outline(
            list(self._shares),
            [share.dimension for share in self._shares.values()],
            [terms.clique for terms in self._terms],
            [terms.size for terms in self._terms],
            [_even_rows(terms) if terms.general else None for terms in self._terms],
            [proxes.effort() for proxes in self._proxes.values()],
        )

    def stiffnesses(self) -> list[float]:
        """The curvatures that a few of the costs' proxes show, or else one of a coupling."""
        measured = list(islice(filter(None, (share.stiffness for share in self._shares.values())), _SAMPLED))
        of_couplings = ([terms.stiffness] for terms in self._terms if terms.stiffness)
        return measured or next(of_couplings, [])

    def proxes(self, side: Side, points: Mapping[str, Vector], steps: Mapping[str, Vector]) -> Vector:
        key = next(iter(self._shares))
        return self._proxes[side](points[key], steps[key])

    def projections(self, side: Side, points: Mapping[str, Vector]) -> Vector:
        """On each function's domain."""
        moved = [tried(partial(onto_domain, term.cost), x) for term, x in self._split(side, points)]
        return np.concatenate([np.zeros(0), *moved])

    def term_values(self, side: Side, points: Mapping[str, Vector]) -> Vector:
        """NaN where a function has none."""
        values = np.full(len(self._sides[side]), np.nan)
        for k, (term, x) in enumerate(self._split(side, points)):
            with suppress(ProblemError):
                values[k] = attempt("", "its value", term.guarded.value, x)
        return values

    def _split(self, side: Side, points: Mapping[str, Vector]) -> list[tuple[Term, Vector]]:
        terms, point = self._sides[side], points[next(iter(self._shares))]
        return [(term, point[at]) for term, at in zip(terms, end_to_end(t.size for t in terms), strict=True)]


def whole_costs(shares: Mapping[str, Share]) -> dict[str, Function]:
    """Each agent's f_i, checked, and with a prox of all of it."""
    return {name: parts(share.cost, share.dimension, False, f"agent {name}")[0] for name, share in shares.items()}


def whole_terms(cliques: Iterable[Clique], members: Mapping[str, Member], rule: CouplingRule) -> list[CliqueTerms]:
    """Each clique's g_l, likewise."""
    return [CliqueTerms([members[name] for name in clique], rule, False, False) for clique in cliques]


def _even_rows(terms: CliqueTerms) -> Rows:
    from scipy import sparse

    a, b = sparse.coo_matrix(terms.A), sparse.coo_matrix(terms.B)
    squares = [np.bincount(m.row, m.data**2, len(terms.c)) for m in (a, b)]
    lengths = np.sqrt(squares[0] / terms.norm_a + squares[1] / terms.norm_b)
    factors = 1.0 / np.where(lengths, lengths, np.where(terms.c, np.abs(terms.c), 1.0))
    factors /= np.sqrt(squared_norm(sparse.diags(factors) @ terms.A))
    entries = (np.array([m.row, m.col, m.data * factors[m.row]]) for m in (a, b))
    return Rows(next(entries), next(entries), terms.c * factors, factors, squared_norm(sparse.diags(factors) @ terms.B))


def _joined(x: Point, terms: CliqueTerms) -> Vector:
    return np.concatenate([x[name] for name in terms.clique])


def _largest(v: Vector) -> float:
    return float(np.abs(v).max(initial=0.0))


def _by_sign(values: list[float]) -> tuple[float, float]:
    return float(sum(v for v in values if v > 0)), float(sum(v for v in values if not v > 0))
