"""Under `auto`: what an agent can see of its own cost and couplings that calls for a matrix in each clique."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from protocols.algorithms.admm.penalty.evenness import LARGEST_FULL, LARGEST_MATRIX, has_uneven_rows, is_uneven
from protocols.functions import AffineSet, Convex, Copies, Function, Hinge, Huber, Inequalities, Sum
from protocols.functions.forms import has_writer, kind_of
from protocols.functions.probing import LARGEST_ITERATED
from protocols.functions.scaled import unscaled
from protocols.functions.sets import Box
from protocols.problem import Share
from protocols.problem.costs import curved_parts
from protocols.problem.terms import CliqueTerms

_CONSTRAINTS = (AffineSet, Box, Convex, Copies, Inequalities)
_VERY_LATE = 4.0
_UNEVEN = 1e3  # the ratio of two measured curvatures. Each may be off tenfold


def can_gain(share: Share, cliques: Sequence[CliqueTerms]) -> bool:
    return share.dimension <= LARGEST_MATRIX and any(len(terms.clique) > 1 for terms in cliques)


def is_cheap_to_try(cliques: Sequence[CliqueTerms]) -> bool:
    """Whether some coupling takes a matrix with no search, which pays only on entries that are seen to differ."""
    return any(terms.weighted for terms in cliques if len(terms.clique) > 1)


def shows_in_time(lateness: float, residual: float, tolerance: float, for_any_cause: bool) -> bool:
    """A late agent whose residual is far below the tolerance is far from zero, which misleads the tuning of γ."""
    if not tolerance:
        return False
    return residual < tolerance / 100 or (for_any_cause and (residual * residual > tolerance or lateness > _VERY_LATE))


def slides_on_l1(share: Share, l1: float, lateness: float, tolerance: float) -> bool:
    """Where no row curves the cost, l1 alone moves x, and the pooled curvature does not know how far it has to go."""
    has_few_rows = (share.cost.hessian_samples or share.dimension) < share.dimension <= LARGEST_FULL
    return has_few_rows and l1 > 0.0 and tolerance > 0.0 and lateness > _VERY_LATE


def is_plain_at_once(name: str, share: Share, cliques: Sequence[CliqueTerms]) -> bool:
    """A number is kept while the couplings are quick and name all of x, the rows are even, and nothing bounds x."""
    shared = [terms for terms in cliques if len(terms.clique) > 1]
    if any(terms.has_own_rows or len(terms.named) < sum(terms.dimensions) for terms in shared):
        return True
    if not can_gain(share, shared):
        return False
    if any(_has_constraints(f) for f in (share.cost, *(terms.cost for terms in shared))):
        return True
    if not all(terms.l1 is not None or hasattr(terms.cost, "batch") for terms in shared):
        return True
    if not any(terms.weighted or terms.size <= LARGEST_ITERATED for terms in shared):
        return False
    if curved := curved_parts(share, f"agent {name}"):
        return has_uneven_rows(curved[0], share.dimension)
    losses = [f for f in _terms(share.cost) if isinstance(f, Huber | Hinge)]
    return any(is_uneven(f.rows, len(f.rows)) for f in losses) or _has_uneven_prox(share)


def _has_uneven_prox(share: Share) -> bool:
    """A user's own cost states no rows, so its prox is asked."""
    if share.dimension > LARGEST_ITERATED or all(map(has_writer, _terms(share.cost))):
        return False
    from protocols.functions.springs import scales  # loads scipy

    with np.errstate(all="ignore"):
        found, curves = scales.of_prox(share.cost.prox, np.zeros(share.dimension))
    return bool(curves.any() and found[curves].max() > _UNEVEN * found[curves].min())


def _has_constraints(f: Function) -> bool:
    return any(kind_of(term) in _CONSTRAINTS for term in _terms(f))


def _terms(f: Function) -> list[Function]:
    return [unscaled(term)[0] for term in (f.terms if isinstance(f, Sum) else (f,))]
