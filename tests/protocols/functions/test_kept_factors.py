"""Steps under a matrix that keep their factors, as the point moves under one matrix and as the matrix changes."""

import cvxpy as cp
import numpy as np
import pytest

from protocols import functions as F
from protocols.functions.springs import Examined
from protocols.functions.springs.agreement import Agreement
from protocols.functions.springs.base import Form, Springs

A, T = np.split(np.random.default_rng(0).normal(size=(9, 5)), [4], axis=1)
T = T.ravel()
CASES = {
    "huber": (F.Huber(A, T, 0.2, 0.5), lambda x: cp.sum(cp.huber(A @ x - T, 0.5)) / 2 + 0.1 * cp.sum_squares(x)),
    "logistic": (
        F.Logistic(A, T > 0, 0.3),
        lambda x: cp.sum(cp.logistic(-cp.multiply(np.sign(T), A @ x))) + 0.15 * cp.sum_squares(x),
    ),
    "norm": (F.L2Norm(0.7), lambda x: 0.7 * cp.norm(x)),
}


def roots_and_stretches():
    draw = np.random.default_rng(1).normal
    for _ in range(2):
        root, stretch = np.triu(draw(size=(4, 4))) + 3 * np.eye(4), 4 * draw(size=4)
        yield root, (stretch, 1.01 * stretch, -stretch)


@pytest.mark.parametrize("case", CASES)
def test_each_move_is_cvxpys(case):
    (f, stated), x, z = CASES[case], np.ones(4), cp.Variable(4)
    sprung = Examined(f, 4).as_coupling(Form.FULL)
    for root, stretches in roots_and_stretches():
        sprung.attach(Springs([(np.arange(4), root)], 4))
        for stretch in stretches:
            cp.Problem(cp.Minimize(stated(z) + cp.sum_squares(root @ (z - x) + stretch) / 2)).solve(cp.CLARABEL)
            np.testing.assert_allclose(sprung.move(x, stretch), z.value, atol=2e-4)


def test_members_agree_on_their_least_squares_fit_and_outlive_a_nan():
    sprung, x, copies = Agreement(2, 4), np.arange(4.0), np.vstack([np.eye(2)] * 2)
    for root, stretches in roots_and_stretches():
        sprung.attach(Springs([(np.arange(4), root)], 4))
        assert np.isnan(sprung.move(x, np.full(4, np.nan))).all()
        fit = np.linalg.pinv(root @ copies)
        for stretch in stretches:
            np.testing.assert_allclose(moved := sprung.move(x, stretch), copies @ fit @ (root @ x - stretch))
            np.testing.assert_allclose(sprung.give(x, stretch, moved, 0), root @ copies @ fit, atol=1e-12)


def test_costs_of_one_matrix_factor_it_once_and_share_no_numbers(monkeypatch):
    rows, svd, calls = np.random.default_rng(77).normal(size=(5, 3)), np.linalg.svd, []
    monkeypatch.setattr(np.linalg, "svd", lambda *given, **keys: calls.append(1) or svd(*given, **keys))
    F.LeastSquares(rows, np.ones(5)).hessian_root(np.zeros(3))[:] = 0.0
    second = F.LeastSquares(rows, np.arange(5.0))
    assert len(calls) == 1
    np.testing.assert_allclose(second.gradient(np.ones(3)), (rows.sum(axis=1) - np.arange(5.0)) @ rows)
