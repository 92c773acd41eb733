"""Both forms of what comes before and after a call of DAQP."""

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from protocols.functions import AffineSet, Inequalities, LeastSquares, dual_steps
from protocols.functions.forms import program_of

MODULE = "protocols.functions.dual_kernels"


def drawn(seed, origin=0.0):
    """F, t, A, b, C and d of ½ ‖F x − t‖² with A x = b and C x ≤ d, and a point that meets the constraints."""
    draw = np.random.default_rng(seed).standard_normal
    F, A, C, inside = draw((4, 6)), draw((1, 6)), draw((8, 6)), origin + draw(6)
    return F, F @ (inside + 3 * draw(6)), A, A @ inside, C, C @ inside + 0.5, inside


@pytest.fixture
def solver_of(form, monkeypatch):
    monkeypatch.setattr(dual_steps, "posed", form.posed)
    monkeypatch.setattr(dual_steps, "checked", form.checked)
    return lambda F, t, A, b, C, d: dual_steps.DualSteps(
        program_of(LeastSquares(F, t) + AffineSet(A, b) + Inequalities(C, d), F.shape[1])
    )


@pytest.mark.parametrize("steps", [0.3, np.geomspace(0.01, 10, 6)], ids=["one", "each"])
@pytest.mark.parametrize("seed", range(4))
def test_the_prox_is_cvxpys(solver_of, seed, steps):
    F, t, A, b, C, d, inside = drawn(seed)
    x, v = cp.Variable(6), inside + 2.0
    cost = cp.sum_squares(F @ x - t) + cp.sum(cp.multiply(1 / steps, cp.square(x - v)))
    cp.Problem(cp.Minimize(cost), [A @ x == b, C @ x <= d]).solve(cp.CLARABEL)
    assert_allclose(solver_of(F, t, A, b, C, d).solve(v, steps)[0], x.value, atol=1e-5)


@pytest.mark.parametrize("flaw", [lambda move, lam: (1.001 * move, lam), lambda move, lam: (move, 1.001 * lam)])
def test_an_inexact_answer_is_refused(solver_of, flaw):
    *program, inside = drawn(0)
    solver = solver_of(*program)
    solve = solver._solve

    def inexact(*problem, **options):
        move, cost, flag, info = solve(*problem, **options)
        move, lam = flaw(move, info["lam"])
        return move, cost, flag, {"lam": lam}

    solver._solve = inexact
    assert solver.solve(inside + 2.0, 0.3) is None


def test_an_entry_that_hardly_moves_need_not_be_surer_than_its_slope(solver_of):
    """So it is near the end of any run in which only some entries are shared."""
    F, inside = np.diff(np.eye(10), 2, axis=0)[:, 2:], 15.0 * np.arange(1, 9)
    solver = solver_of(F, F @ inside, np.eye(8)[:1], inside[:1], np.eye(8), inside + 100.0)
    pull = np.linalg.inv(F.T @ F + np.eye(8))
    for last in np.geomspace(1e-12, 1e-4, 20):
        move = last * np.arange(8) + 3.0 * np.eye(8)[7]
        assert_allclose(solver.solve(inside + np.linalg.solve(pull, move), 1.0)[0], inside + move, atol=1e-11)


def test_only_an_entry_between_its_bounds_is_swamped(form):
    x, forces, bends, far = np.ones(2), np.array([1.0, 1e9]), np.zeros(2), np.full(2, np.inf)
    assert form.is_swamped(x, x, forces, bends, 1.0, -far, far, 1e4)
    assert not form.is_swamped(x, x, forces, bends, np.array([1.0, 1e-9]), -far, far, 1e4)
    assert not form.is_swamped(x, x, forces, bends, 1.0, -far, x, 1e4)
