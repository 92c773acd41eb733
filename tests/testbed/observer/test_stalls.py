"""A prox that rests where it starts must not make a wrong point pass."""

import networkx as nx
import numpy as np
import pytest
from scipy.optimize import minimize

import testbed
from testbed import functions as F

TARGETS = 1e6 * np.array([[1.0, 2.0], [2.0, 1.0], [6.0, 6.0]])


class Watts(F.Function):
    def __init__(self, target, is_exact):
        self.target, self.is_exact = target, is_exact

    def value(self, x):
        return np.sum((x - self.target) ** 2) / 2e12

    def prox(self, v, step):
        if self.is_exact:
            return (v + step * self.target / 1e12) / (1 + step / 1e12)

        def whole(x):
            return self.value(x) + (x - v) @ (x - v) / (2 * step), (x - self.target) / 1e12 + (x - v) / step

        return minimize(whole, v, jac=True, method="L-BFGS-B").x


def run(is_exact, centralised):
    def share(name, data):
        return testbed.Share(Watts(TARGETS[int(name)], is_exact), 2)

    problem = testbed.Problem(share, lambda members: F.Consensus(len(members)))
    return testbed.run({"run": {"centralised": centralised}}, graph=nx.path_graph(3), problem=problem)


@pytest.mark.parametrize("centralised", [True, False])
def test_a_solver_that_stalls_on_small_slopes_is_named(centralised):
    result = run(False, centralised)
    assert result.status == "unverified" and result.error is None
    assert "the prox of agent 2 rests at a point from which its own value falls" in result.reason


def test_the_same_cost_with_an_exact_prox_converges():
    result = run(True, True)
    assert result.converged and result.x["0"] == pytest.approx(TARGETS.mean(axis=0), rel=1e-3)
