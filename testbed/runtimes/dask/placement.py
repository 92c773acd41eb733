"""Splits the agents into groups of equal size with few links between them."""

from __future__ import annotations

from typing import Any

import networkx as nx
import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

_SWEEPS = 60  # of exchanges. Later ones gain little


def place(graph: nx.Graph, count: int) -> list[list[str]]:
    """At most `count` groups, none of them empty."""
    names = list(graph)
    number = {name: k for k, name in enumerate(names)}
    ends = [number[other] for _, near in graph.adjacency() for other in near]
    starts = np.cumsum([0, *(len(near) for _, near in graph.adjacency())])
    links = sparse.csr_matrix((np.ones(len(ends)), ends, starts), shape=(len(names), len(names)))
    return [[names[k] for k in group] for group in _divide(links, np.arange(len(names)), min(count, len(names)))]


def _divide(links: Any, agents: NDArray[np.intp], count: int) -> list[list[int]]:
    """Cut across a breadth-first order from the graph's rim, improve the cut, and divide each side in turn."""
    if count == 1:
        return [agents.tolist()]
    share = count // 2
    sides = np.ones(len(agents))
    sides[reverse_cuthill_mckee(links, symmetric_mode=True)[: len(agents) * share // count]] = -1.0
    first = _improved(links, sides) < 0
    halves = (first, share), (~first, count - share)
    return [group for half, parts in halves for group in _divide(links[half][:, half], agents[half], parts)]


def _improved(links: Any, sides: NDArray[np.float64]) -> NDArray[np.float64]:
    """Swap agents with most of their links across the cut. Only half may move at once, since neighbours interfere."""
    random = np.random.default_rng(0)
    best, best_score = sides.copy(), -np.inf
    for _ in range(_SWEEPS):
        gains = -sides * (links @ sides)
        if -gains.sum() > best_score:
            best, best_score = sides.copy(), -gains.sum()
        order = np.flatnonzero(random.random(len(sides)) < 0.5)
        order = order[np.argsort(-gains[order], kind="stable")]
        left, right = order[sides[order] < 0], order[sides[order] > 0]
        pairs = min(len(left), len(right))
        pairs = int(np.count_nonzero(gains[left[:pairs]] + gains[right[:pairs]] > 0))
        sides[left[:pairs]], sides[right[:pairs]] = 1.0, -1.0
    return best
