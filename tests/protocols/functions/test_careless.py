"""Users' functions that change their arguments, use one array for every answer, or round."""

import networkx as nx
import numpy as np
import pytest

import testbed
from testbed import functions as F

CENTRES = np.random.default_rng(0).normal(size=(4, 3)) + 3


class Squares(F.Function):
    def __init__(self, centre):
        self.centre, self.out, self.calls = centre, np.zeros(3), 0

    def value(self, x):
        x -= self.centre
        return x @ x / 2


class OneArray(Squares):
    def prox(self, v, step):
        return np.divide(v + step * self.centre, 1 + step, out=self.out)


class Weighted(OneArray):
    def weighted_prox(self, v, steps):
        v += steps * self.centre
        steps += 1
        return v / steps


class UnderMatrix(OneArray):
    def matrix_prox(self, v, root):
        root[:] = root.T @ root
        return np.linalg.solve(root + np.eye(3), root @ v + self.centre)


class InPlace(Squares):
    smoothness = 1.0

    def gradient(self, x):
        x -= self.centre
        return x


class Rounded(InPlace):
    def gradient(self, x):
        self.calls += 1
        return (x - self.centre).astype(np.float32)


@pytest.mark.parametrize("kind", [OneArray, Weighted, UnderMatrix, InPlace])
@pytest.mark.parametrize("algorithm", [{}, {"metric": "matrix"}, {"name": "cl-flip-admm"}], ids=str)
def test_the_run_is_none_the_worse(kind, algorithm):
    problem = testbed.Problem(lambda name, _: testbed.Share(kind(CENTRES[int(name)]), 3), lambda m: F.Consensus(len(m)))
    result = testbed.run({"algorithm": algorithm, "run": {"max_rounds": 60}}, graph=nx.cycle_graph(4), problem=problem)
    assert result.converged and np.allclose(result.x[0], CENTRES.mean(axis=0), atol=1e-4)


@pytest.mark.parametrize("step", [1.0, 1e4, 1e12])
def test_a_prox_from_a_rounded_gradient_stops_at_that_rounding(step):
    f, v = Rounded(CENTRES[0]), CENTRES[1] + 100
    assert np.allclose(F.Sum(f).prox(v, step), (v + step * CENTRES[0]) / (1 + step), atol=1e-4) and f.calls < 500
