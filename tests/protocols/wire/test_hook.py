"""The hook sees every algorithm's variables, and nothing else."""

import networkx as nx
import numpy as np
import pytest

from protocols.agent import Agent
from protocols.algorithms.baselines.pg_extra import PgExtra
from protocols.functions import Consensus, LeastSquares, NuclearNorm
from protocols.problem import Share
from protocols.settings import Settings
from tests.support import Post, named, random_rows

GRAPH = named(nx.Graph([(0, 1), (1, 2), (0, 2), (1, 3), (2, 3), (3, 4)]))
RULES = {"consensus": lambda members: Consensus(len(members)), "nuclear": lambda members: NuclearNorm(0.2, 3)}
WAYS = [
    *((state, True, rule) for state in ("sliced", "hosted", "replicated") for rule in RULES),
    *((state, False, rule) for state in ("sliced", "hosted") for rule in RULES),
    ("plugin", True, "consensus"),
]


def scaling(factor, towards):
    return lambda neighbour, numbers: factor * numbers if towards in (None, neighbour) else numbers


def answer(state, lockstep, rule, factor=None, bits=64):
    """All that goes from or to the agent "1" is multiplied by `factor`, and its targets by the factor's sign."""
    sign = np.sign(factor or 1.0)
    rows, plugin = random_rows(GRAPH, 0), PgExtra if state == "plugin" else None
    options = {"step": 0.1, "weight": 0.2}
    settings = Settings(state=state, lockstep=lockstep, tolerance=0, max_rounds=12, options=options, bits=bits)
    agents = {}
    for name, (features, target) in rows.items():
        share = Share(LeastSquares(features, target * (sign if name == "1" else 1.0)), 3, {"l1": 0.0})
        agents[name] = Agent(name, share, RULES[rule], settings, GRAPH[name], algorithm=plugin)
        if factor:
            agents[name].filter_values(scaling(factor, None if name == "1" else "1"))
    Post(agents, loss=0.1, jitter=0.01).run()
    return np.array([agent.x * (sign if name == "1" else 1.0) for name, agent in agents.items()])


@pytest.mark.parametrize(("state", "lockstep", "rule"), WAYS)
def test_an_agent_that_counts_in_the_negative_and_flips_every_variable_changes_nothing(state, lockstep, rule):
    """A variable that the hook missed would keep its sign, and a step size or a count that it took would lose it."""
    plain = answer(state, lockstep, rule)
    np.testing.assert_allclose(answer(state, lockstep, rule, -1.0), plain, atol=1e-12)
    assert np.abs(answer(state, lockstep, rule, 1.1) - plain).max() > 1e-3


@pytest.mark.parametrize(("state", "lockstep", "rule"), WAYS)
def test_fine_rounding_changes_the_iterates_only_slightly(state, lockstep, rule):
    """So the receiver finds the variables where the sender put them."""
    assert 0 < np.abs(answer(state, lockstep, rule, bits=32) - answer(state, lockstep, rule)).max() < 1e-7
