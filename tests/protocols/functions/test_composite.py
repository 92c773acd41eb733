import cvxpy as cp
import numpy as np
import pytest

from protocols.functions import L1, Box, Difference, Function, L2Norm, LeastSquares, Quadratic, Sum, Zero, split


class Huber(Function):
    """A user's function, with a gradient and no prox."""

    smoothness = 1.0

    def value(self, x):
        return float(np.where(np.abs(x) < 1, x * x / 2, np.abs(x) - 0.5).sum())

    def gradient(self, x):
        return np.clip(x, -1, 1)


SQUARES, NORM = LeastSquares(np.diag([1.0, 2.0]), [1, 1]), L1(0.5)


def test_cl_admm_takes_the_prox_of_everything():
    both = SQUARES + NORM
    for f in (SQUARES, NORM, both):
        assert split(f, linearise=False) == (f, None)
    assert split(SQUARES + Zero(), linearise=False) == (SQUARES, None)


def test_flip_takes_the_gradient_of_every_smooth_term():
    assert split(NORM + SQUARES, linearise=True) == (NORM, SQUARES)
    assert split(NORM, linearise=True) == (NORM, None)
    rest, smooth = split(SQUARES + Huber(), linearise=True)
    assert isinstance(rest, Zero)
    assert smooth.smoothness == 5.0
    np.testing.assert_allclose(smooth.gradient(np.array([3.0, 0.5])), [3.0, 0.5])
    assert split(Zero(), linearise=True)[1] is None


def test_a_function_with_only_a_gradient_gains_a_prox():
    f, _ = split(Huber(), linearise=False)
    np.testing.assert_allclose(f.prox(np.array([2.0, -9.0]), 3.0), [0.5, -6.0], atol=1e-12)
    pair, _ = split(Difference(Huber()), linearise=False)
    np.testing.assert_allclose(pair.prox(np.array([9.0, 0.0]), 2.0), [7.0, 2.0], atol=1e-12)


@pytest.mark.parametrize("step", [1e-3, 1.0, 1e3])
def test_the_inner_solver_reaches_rounding_on_an_ill_conditioned_sum(step):
    bends, random = np.logspace(-3, 2, 8), np.random.default_rng(1)
    f = Quadratic(np.diag(bends)) + L1(1e-3)
    for _ in range(3):
        v = 3 * random.normal(size=8)
        exact = np.sign(v) * np.maximum(np.abs(v) - 1e-3 * step, 0) / (1 + step * bends)
        np.testing.assert_allclose(f.prox(v, step), exact, atol=1e-14 * (100 + 100 * step))


def test_a_sum_offers_what_all_its_terms_allow():
    assert (SQUARES + Huber()).offers("gradient")
    both = SQUARES + NORM
    assert [both.offers(method) for method in ("prox", "gradient", "weighted_prox")] == [True, False, False]
    assert (both.size, both.smoothness, both.curvature) == (2, None, 2.5)
    assert Sum(both, Sum(SQUARES)).terms == (SQUARES, NORM, SQUARES)


def test_sums_that_cannot_be_solved_are_refused():
    class Changed(L1):
        def prox(self, v, step):
            return super().prox(v, 2 * step)

    with pytest.raises(ValueError, match="Changed and Box are not smooth, and Changed is not the library's"):
        SQUARES + Changed() + Box(0, 1)
    with pytest.raises(ValueError, match="one length"):
        SQUARES + Quadratic(np.eye(3))
    with pytest.raises(ValueError, match="not int"):
        SQUARES + 1
    unknown = Huber()
    unknown.smoothness = None
    with pytest.raises(ValueError, match="Huber needs a prox, or a gradient together with its smoothness"):
        split(unknown, linearise=True)


@pytest.mark.parametrize("inner", ["l1", "norm", "squares", "box"])
def test_a_difference_takes_a_step_for_each_entry(inner):
    v, steps = np.array([4.0, -3.0, 1.0, -2.0, 5.0, 0.5]), np.array([0.1, 3.0, 1.0, 2.0, 0.05, 7.0])
    x, rows = cp.Variable(6), np.array([[1.0, 2.0, 0.0], [0.0, 1.0, -1.0]])
    gap = x[:3] - x[3:]
    function, cost, constraints = {
        "l1": (L1(2.0), 2 * cp.norm1(gap), []),
        "norm": (L2Norm(2.0), 2 * cp.norm2(gap), []),
        "squares": (LeastSquares(rows, [1.0, 2.0]), cp.sum_squares(rows @ gap - [1.0, 2.0]) / 2, []),
        "box": (Box(-1, 1), 0, [cp.abs(gap) <= 1]),
    }[inner]
    problem = cp.Problem(cp.Minimize(cost + (1 / steps) @ (x - v) ** 2 / 2), constraints)
    problem.solve(solver=cp.CLARABEL, tol_gap_abs=1e-11, tol_gap_rel=1e-11)
    np.testing.assert_allclose(Difference(function).weighted_prox(v, steps), x.value, atol=1e-4)
