"""Problems that play out in the last digits of their costs, or of x."""

import networkx as nx
import numpy as np
import pytest

import testbed
from testbed import functions as F


def dispatch(step, dearest):
    prices = [30.0, 30.0 + step, 30.0 + 2 * step, dearest]

    def share(name, data):
        return testbed.Share(F.Quadratic([[0.0]], [prices[int(name)]]) + F.Box(0, 100), 1, total=([-1.0], -37.5))

    return testbed.run(graph=nx.cycle_graph(4), problem=testbed.Problem(share, total="equal"))


@pytest.mark.parametrize(("step", "dearest"), [(1e-5, 90.0), (1e-6, 90.0), (1e-5, 1e6), (1e-5, 1e9)])
def test_prices_that_nearly_tie_have_one_optimum(step, dearest):
    result = dispatch(step, dearest)
    is_right = np.allclose([result.x[k][0] for k in range(4)], [100, 50, 0, 0], atol=0.1)
    assert result.converged == is_right and result.optimum == pytest.approx(4500 + 50 * step, abs=step)


def test_prices_that_tie_have_many():
    result = dispatch(0.0, 90.0)
    assert result.converged and result.optimum == pytest.approx(4500)


@pytest.mark.parametrize("origin", [0.0, 1.8e9])
def test_clocks_on_unix_time_do_not_pass_with_a_bound_broken_twice_over(origin):
    random = np.random.default_rng(3)
    offsets, weights = random.normal(0, 0.05, 6), 10 ** random.uniform(1, 3, 6)
    graph = nx.Graph([*nx.cycle_graph(6).edges, (0, 3)])

    def share(name, data):
        return testbed.Share(F.L1(weights[int(name)], [origin + offsets[int(name)]]), 1)

    problem = testbed.Problem(share, lambda members: F.Difference(F.Box(-0.01, 0.01)), pairwise=True)
    result = testbed.run(graph=graph, problem=problem)
    apart = max(abs(result.x[a][0] - result.x[b][0]) for a, b in graph.edges)
    assert result.converged if apart < 0.012 else "Measure it from a nearer origin" in result.reason
    assert origin or result.converged


def test_an_exact_fit_in_map_coordinates_ends_at_its_rounding():
    places = np.random.default_rng(0).uniform(0, 300, (90, 2))
    data = places + np.array([5e5, 5.4e6]), 200 + places @ [0.02, -0.01]
    scenario = {"problem": {"kind": "consensus", "intercept": True}, "run": {"max_rounds": 300}}
    result = testbed.run(scenario, graph=nx.cycle_graph(6), data=data)
    assert result.converged and np.allclose(result.x[0], [0.02, -0.01, 44200], rtol=1e-9)


def test_a_median_that_is_a_gap_away_from_a_kink_passes_with_no_centralised_solution():
    readings = np.array([[21, 22], [20, 18], [21, 20], [21, 21], [20, 18.0]])
    problem = testbed.Problem(lambda n, _: testbed.Share(F.L1(1, readings[int(n)]), 2), lambda m: F.Consensus(len(m)))
    result = testbed.run({"run": {"centralised": False}}, graph=nx.complete_graph(5), problem=problem)
    assert result.converged and np.allclose(result.x[0], [21, 20], atol=1e-3)
