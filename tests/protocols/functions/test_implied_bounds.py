"""Linear costs take their scale from the bounds that rows imply, as a budget does."""

import networkx as nx
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import linprog

import testbed
from protocols.functions.forms import program_of
from protocols.functions.presolve import bounds_of, implied_bounds
from testbed import functions as F


@pytest.mark.parametrize("far", [1e30, np.inf])
@pytest.mark.parametrize("kind", [F.AffineSet, F.Inequalities])
def test_those_of_one_row_are_a_linear_programs(kind, far):
    row, lower, upper = np.array([[2.0, 1.0, -4.0, 0.0]]), [0.0, 1.0, -far, -1.0], [far, far, 3.0, 1.0]
    program = program_of(F.Box(lower, upper) + kind(row, [10.0]), 4)
    rows = {"A_eq": row, "b_eq": [10.0]} if kind is F.AffineSet else {"A_ub": row, "b_ub": [10.0]}
    bounds = list(zip(lower, upper, strict=True))
    ends = [[sign * linprog(sign * c, bounds=bounds, **rows).fun for c in np.eye(4)] for sign in (1, -1)]
    assert_allclose(implied_bounds(program, *bounds_of(program, 4)), ends)


@pytest.mark.parametrize("seed", range(6))
def test_funds_with_only_a_budget_stop_at_the_optimum(seed):
    random, risky = np.random.default_rng(seed), np.eye(4)[1:]
    dollars, returns = 10 ** random.uniform(6, 7.5, 3), np.c_[[0.01] * 3, random.uniform(0.04, 0.12, (3, 3))]

    def share(name, data):
        gain = F.Quadratic(np.zeros((4, 4)), -returns[int(name)])
        return testbed.Share(gain + F.AffineSet(np.ones((1, 4)), [dollars[int(name)]]) + F.Box(0, np.inf), 4)

    problem = testbed.Problem(share, lambda _: F.Inequalities(np.hstack((risky, risky)), [1.5e6] * 3), pairwise=True)
    result = testbed.run({"run": {"max_rounds": 400}}, graph=nx.path_graph(3), problem=problem)
    limits = np.kron([[1, 1, 0], [0, 1, 1]], risky), [1.5e6] * 6
    best = linprog(-returns.ravel(), *limits, np.kron(np.eye(3), np.ones(4)), dollars)
    assert result.converged and result.objective == pytest.approx(best.fun, rel=1e-4)
