"""Random linear and quadratic programs, with numbers near 1.

Each agent has an anchor, and all constraints hold at the anchors unless the program is to be infeasible.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from testbed.experiments.campaign.disguised.keys import Keys
from testbed.experiments.campaign.disguised.terms import Formula, Term
from testbed.experiments.campaign.optimum import Array

EQUATIONS, OWN_ROW, FREE_OF_COST, OPEN = 0.2, 0.4, 0.08, 0.4  # shares of rows, agents, entries and curved bounds


@dataclass(frozen=True)
class _Agent:
    anchor: Array
    lower: Array
    upper: Array
    curved: int
    """How many of its entries, from the first, are in its square."""
    runaway: bool
    """Whether it has one more entry, along which its cost falls without end."""


class Programs:
    def __init__(self, keys: Keys) -> None:
        self._keys = keys

    def cost(self, name: str) -> Formula:
        agent, draw = self._agent(name), self._keys.stream("cost", name)
        own, curved = len(agent.anchor), agent.curved
        one = np.eye(own + agent.runaway)[:own]
        prices = (_coefficients(draw, own) * (draw.random(own) > FREE_OF_COST)) @ one
        sides, limits = np.vstack((one, -one)), np.concatenate((agent.upper, -agent.lower))
        terms = [Term("at most", sides[np.isfinite(limits)], limits[np.isfinite(limits)])]
        if curved:
            mixing = np.linalg.qr(draw.standard_normal((curved, curved)))[0]
            root = draw.uniform(0.6, 1.8, (curved, 1)) * mixing
            terms.append(Term("squares", root @ one[:curved], root @ draw.normal(agent.anchor[:curved])))
        if own > 1 and draw.random() < OWN_ROW:
            row = _coefficients(draw, own)
            terms.append(_holding_at(draw, row @ one, float(row @ agent.anchor)))
        if agent.runaway:
            last = np.eye(own + 1)[own:]
            prices = prices - 10 ** draw.uniform(-2, 0) * last[0]
            terms.append(Term("at most", -last, np.zeros(1)))
        terms.append(Term("linear", prices[None], np.zeros(1)))
        return Formula.on(len(prices), *(term for term in terms if len(term.b)))

    def coupling(self, clique_counts: Mapping[str, int]) -> Formula:
        """One or two rows, each with one entry of every member."""
        agents, draw = [self._agent(name) for name in clique_counts], self._keys.stream("coupling", *clique_counts)
        count = min(int(draw.choice((1, 1, 2))), *(len(agent.anchor) for agent in agents))
        blocks = [
            _coefficients(draw, count)[:, None] * draw.permutation(np.eye(len(agent.anchor)))[:count]
            for agent in agents
        ]
        levels = np.sum([block @ agent.anchor for block, agent in zip(blocks, agents, strict=True)], axis=0)
        terms = [_holding_at(draw, row, level) for row, level in zip(np.eye(count), levels, strict=True)]
        if self._keys.flaw == "infeasible" and self._keys.culprit in clique_counts:
            ends = (block[0] * (agent.lower, agent.upper) for block, agent in zip(blocks, agents, strict=True))
            least = sum(both.min(axis=0).sum() for both in ends)
            terms[0] = Term(terms[0].kind, terms[0].M, np.array([least - 10 ** draw.uniform(-1, 0.3)]))
        relief = -1.0 * np.eye(count)[:, :1] * (terms[0].kind == "at most")  # which running away only slackens
        columns = (np.hstack((b, relief)) if agent.runaway else b for b, agent in zip(blocks, agents, strict=True))
        return Formula(terms, np.hstack(list(columns)))

    def _agent(self, name: str) -> _Agent:
        keys, draw = self._keys, self._keys.stream("agent", name)
        size = int(draw.integers(1, 4))
        anchor, room = draw.uniform(-1, 1, size), draw.uniform(0.3, 1.5, (2, size))
        curved = max(size - (draw.random() < 0.3), 1) if keys.model == "quadratic" else 0
        if keys.flaw != "infeasible":
            room[:, :curved][draw.random((2, curved)) < OPEN] = np.inf
        runaway = keys.flaw == "unbounded" and name == keys.culprit
        return _Agent(anchor, anchor - room[0], anchor + room[1], curved, runaway)


def _coefficients(draw: np.random.Generator, count: int) -> Array:
    return np.asarray(draw.choice((-1.0, 1.0), count) * draw.uniform(0.4, 1.6, count))


def _holding_at(draw: np.random.Generator, row: Array, level: float) -> Term:
    if draw.random() < EQUATIONS:
        return Term("equal", row[None], np.array([level]))
    return Term("at most", row[None], np.array([level + draw.uniform(0.05, 0.5)]))
