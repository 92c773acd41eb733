"""Whether overlapping cliques' budgets can all be met."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from protocols.problem import Clique
from topologies.errors import quoted_list

_SHOWN = 4
"""Cliques named in a message."""

_ROUNDING = 1e-9
"""Of the largest budget."""

_TIME_LIMIT = 30.0
"""Seconds. Past them the question stays open, and budgets in conflict end the run at its limit."""


def conflict(cliques: Sequence[Clique], budgets: Sequence[float]) -> str | None:
    """Says why no x ≥ 0 sums to its budget in every clique, or gives None."""
    scale = max(map(abs, budgets), default=0.0)
    if not scale:
        return None
    for clique, budget in zip(cliques, budgets, strict=True):
        if budget < -_ROUNDING * scale:
            return (
                f"The budgets cannot all be met: the shares of {listed(clique)} sum to {budget:g}, "
                "and no agent can take less than 0. Raise those shares."
            )
    miss, involved = _least_miss(cliques, np.array(budgets) / scale)
    if miss <= _ROUNDING:
        return None
    named = [f"{listed(cliques[index])} with {budgets[index]:g}" for index in involved[:_SHOWN]]
    more = f", and {len(involved) - _SHOWN} more" if len(involved) > _SHOWN else ""
    return (
        f"The budgets cannot all be met: every allocation misses them by at least {miss * scale:.3g} in all. "
        f"The cliques in conflict include {', '.join(named)}{more}. Change their budgets."
    )


def listed(clique: Clique) -> str:
    """A clique as a message shows it."""
    return f"[{quoted_list(clique)}]"


def _least_miss(cliques: Sequence[Clique], budgets: np.ndarray) -> tuple[float, list[int]]:
    """The least Σ |a clique's sum − its budget| over x ≥ 0, and the cliques whose multipliers prove it."""
    from scipy import optimize, sparse

    agents: dict[str, int] = {}
    columns = [agents.setdefault(name, len(agents)) for clique in cliques for name in clique]
    rows = np.repeat(np.arange(len(cliques)), [len(clique) for clique in cliques])
    membership = sparse.coo_array((np.ones(len(rows)), (rows, columns)))
    slack = sparse.identity(len(cliques))
    answer = optimize.linprog(
        np.concatenate((np.zeros(len(agents)), np.ones(2 * len(cliques)))),
        A_eq=sparse.hstack((membership, slack, -slack)),
        b_eq=budgets,
        options={"time_limit": _TIME_LIMIT, "primal_feasibility_tolerance": 0.1 * _ROUNDING},
    )
    if not answer.success:
        return 0.0, []
    return float(answer.fun), np.flatnonzero(np.abs(answer.eqlin.marginals) > 1e-6).tolist()
