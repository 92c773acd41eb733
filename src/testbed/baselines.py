"""The global constants that the baselines are handed, and that no agent could know for itself."""

from __future__ import annotations

from collections.abc import Mapping

import networkx as nx

from protocols.problem import Share

PG_EXTRA = "protocols.solvers.pg_extra:PgExtra"
_DENSE_AGENTS = 1500


def pg_extra_options(graph: nx.Graph, shares: Mapping[str, Share]) -> dict[str, float]:
    """The paper's W = I − L / (largest degree) and η = 0.9 (1 + λmin(W)) / (largest smoothness)."""
    degree = max(max(d for _, d in graph.degree), 1)
    if len(graph) <= _DENSE_AGENTS:
        largest = float(nx.laplacian_spectrum(graph, weight=None)[-1])
    else:
        largest = max((graph.degree[a] + graph.degree[b] for a, b in graph.edges), default=0)  # an upper bound
    # On an even ring and its like, the paper's W has the eigenvalue −1 and its η is 0. There W is made lazier.
    weight = 1 / degree if largest <= 1.8 * degree else 1.5 / largest
    smoothness = max(share.cost.smoothness or 0.0 for share in shares.values()) or 1.0
    return {"weight": weight, "step": 0.9 * (2 - weight * largest) / smoothness}
