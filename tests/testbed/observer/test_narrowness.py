"""Agents whose homes are 20 km off must meet within fences a metre apart, in map coordinates."""

import cvxpy as cp
import networkx as nx
import numpy as np
import pytest

import testbed
from testbed import functions as F

CENTRE = np.array([4.5e5, 5.4e6])


def meeting(seed, metric, free_entry=False):
    """The result, and how many metres the farthest agent is from CVXPY's point."""
    random, point, size = np.random.default_rng(seed), cp.Variable(2), 2 + free_entry
    drawn = [(random.normal(size=(2, 2)), 2e4 * random.normal(size=2), random.uniform(0.2, 1, 2)) for _ in range(5)]
    cost = sum(cp.sum_squares(point) / 2 - home @ point for _, home, _ in drawn) / 1e4
    cp.Problem(cp.Minimize(cost), [normals @ point <= room for normals, _, room in drawn]).solve(cp.CLARABEL)

    def share(name, data):
        normals, home, room = drawn[int(name)]
        wish = F.LeastSquares(np.eye(size), np.append(CENTRE + home, 1e4 * int(name))[:size])
        return testbed.Share(wish + F.Inequalities(normals @ np.eye(2, size), normals @ CENTRE + room), size)

    problem = testbed.Problem(share, lambda members: F.Consensus(2), pairwise=True)
    settings = {"algorithm.metric": metric, "run.max_rounds": 600}
    result = testbed.run(graph=nx.cycle_graph(5), problem=problem, settings=settings)
    return result, max(np.abs(x[:2] - CENTRE - point.value).max() for x in result.x.values())


@pytest.mark.parametrize("free_entry", [False, True])
@pytest.mark.parametrize("seed", [2, 6, 17])
def test_agents_that_stop_farther_apart_than_the_fences_are_wrong(seed, free_entry):
    result, metres = meeting(seed, "scalar", free_entry)
    assert metres > 1 and result.status == "wrong" and not result.feasible


def test_the_reason_has_the_miss_and_the_room():
    assert "misses the constraints by 0.597, and they leave it a range of only 0.657" in meeting(6, "scalar")[0].reason


@pytest.mark.parametrize("seed", [2, 6, 17])
def test_agents_that_meet_have_converged(seed):
    result, metres = meeting(seed, "auto")
    assert metres < 0.02 and result.converged
