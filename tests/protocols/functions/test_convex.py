"""Costs written in CVXPY. test_library.py has the plain cases."""

import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse

from protocols.functions import L1, Box, Convex, Hinge, Huber, interior
from protocols.functions.program import Cone

V = np.array([1.5, -0.4, 0.8, 2.0])

MODELS = {
    "logarithm": lambda x: (-cp.sum(cp.log(x)), [cp.sum(x) <= 3]),
    "power": lambda x: (cp.sum(cp.power(cp.abs(x), 3)) - cp.geo_mean(x[:2]), []),
    "power cone": lambda x: (x[0], [cp.PowCone3D(x[0], x[1], x[2], 0.3)]),
    "semidefinite": lambda x: (cp.lambda_max(cp.bmat([[x[0], x[1]], [x[1], x[2]]])), [x[3] <= 1]),
    "further variables": lambda x: (cp.sum_squares(z := cp.Variable(2)) + 3, [x[:2] + x[2:] <= z - 1]),
    "no cost": lambda x: (0, [cp.norm2(x) <= 1]),
    "a part of x": lambda x: (cp.square(x[1] - 2), []),
}


@pytest.mark.parametrize("name", MODELS)
def test_the_prox_and_its_value_are_those_of_cvxpy(name):
    x = cp.Variable(4)
    cost, constraints = MODELS[name](x)
    f = Convex(x, cost, constraints)
    answer = f.prox(V, 0.7)
    best = cp.Problem(cp.Minimize(cost + cp.sum_squares(x - V) / 1.4), constraints).solve(cp.CLARABEL)
    np.testing.assert_allclose(answer, x.value, atol=1e-3)
    assert f.value(answer) + np.sum((answer - V) ** 2) / 1.4 == pytest.approx(best, abs=1e-6)


def test_x_is_its_variables_end_to_end_and_a_matrix_row_by_row():
    matrix, number = cp.Variable((2, 2), nonneg=True), cp.Variable()
    f = Convex([matrix, number], cp.Maximize(number), [matrix[0, 1] == 7, number <= np.inf]) + Box(upper=8)
    np.testing.assert_allclose(f.prox(np.array([-1.0, 0, 3, 9, 1]), 2.0), [0, 7, 3, 8, 3], atol=1e-12)


def test_a_complex_variable_may_be_listed_by_its_parts():
    z = cp.Variable(complex=True)
    f = Convex([cp.real(z), cp.imag(z)], cp.abs(z))
    np.testing.assert_allclose(f.prox(np.array([3.0, 4.0]), 1.0), [2.4, 3.2])


def test_a_power_cones_weights_need_only_add_up_roughly():
    x = cp.Variable(4)
    f = Convex(x, 0, [cp.PowConeND(x[:3], x[3], np.full(3, 0.3333333))])
    np.testing.assert_allclose(f.prox(np.array([1.0, 1, 1, 5]), 1.0), 2.0, atol=1e-4)


def test_a_solvers_panic_is_an_ordinary_error():
    none, rows = sparse.csc_matrix((4, 4)), sparse.identity(4, format="csc")
    with pytest.raises(ArithmeticError, match="Clarabel failed"):
        interior.solve(none, np.ones(4), rows, np.ones(4), [Cone("power", 4, (0.3, 0.3, 0.3))], 0.0, 0)


def test_a_parameter_counts_as_it_was():
    x, centre = cp.Variable(4), cp.Parameter(4, value=V)
    f = Convex(x, cp.norm1(x - centre))
    centre.value = 0 * V
    np.testing.assert_allclose(f.prox(0 * V, 0.5), L1(1.0, V).prox(0 * V, 0.5), atol=1e-13)


def test_a_point_outside_the_constraints_has_the_value_of_the_nearest_inside():
    x = cp.Variable(4)
    assert Convex(x, cp.norm1(x), [x <= 1]).value(V) == pytest.approx(3.2)


def test_a_run_of_proxes_needs_neither_cvxpy_nor_many_interior_points(monkeypatch):
    x, solves, solve = cp.Variable(4), [], interior.solve
    f = Convex(x, cp.norm2(x - 1) + cp.norm1(x), [x <= 0.9])
    monkeypatch.setattr(cp.Problem, "get_problem_data", None)
    monkeypatch.setattr(interior, "solve", lambda *given: solves.append(1) or solve(*given))
    for k in range(30):
        f.prox(V + 0.01 * k, 0.5 + 0.01 * k)
    assert len(solves) <= 2


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (lambda x: (x, -cp.sum_squares(x)), "cost .* is not convex"),
        (lambda x: (x, 0, [x >= 0, cp.norm2(x) >= 1]), r"constraints\[1\].* is not convex"),
        (lambda x: (x, 0, [x >= 1, cp.sum(x) <= 1]), "infeasible"),
        (lambda x: (x, cp.norm2(x), [cp.norm2(x) <= 1, x[0] == 2]), "infeasible"),
        (lambda x: (x, cp.sum_squares(x) + (z := cp.Variable()), [z <= x[0]]), "unbounded"),
        (lambda x: (x, 0, [x[0] == cp.Variable(boolean=True)]), "integer or boolean"),
        (lambda x: (x, 0, [cp.FiniteSet(x, [0, 1])]), "FiniteSet, which is not convex"),
        (lambda x: (z := cp.Variable(2, complex=True), cp.sum_squares(z)), "variable is complex"),
        (lambda x: (x, 1j * x[0]), "cost .* is complex"),
        (lambda x: (x, cp.square(x)), r"one number.*shape \(4,\)"),
        (lambda x: (V, 0), "must be a CVXPY variable"),
        (lambda x: (x, 0, [True]), r"constraints\[0\] is a bool"),
        (lambda x: (x, cp.Parameter(4, name="price") @ x), "price has no value"),
        (lambda x: (x, V * np.nan @ x), "NaN"),
    ],
)
def test_a_bad_model_is_refused(model, words):
    with pytest.raises(ValueError, match=words):
        Convex(*model(cp.Variable(4)))


@pytest.mark.parametrize("rows", [2, 40])
@pytest.mark.parametrize("step", [1e-4, 1.0, 1e3])
def test_the_losses_agree_with_their_cvxpy_models_from_far_starts(rows, step):
    random, x = np.random.default_rng(rows), cp.Variable(4)
    F, t = random.normal(size=(rows, 4)) * [0.1, 1, 1, 10], 3 * random.normal(size=rows)
    F[-1], t[-1] = F[0], t[0]
    hinge = Convex(x, cp.sum(cp.pos(1 - cp.multiply(np.sign(t), F @ x))))
    for ours, theirs in ((Hinge(F, np.sign(t)), hinge), (Huber(F, t), Convex(x, cp.sum(cp.huber(F @ x - t)) / 2))):
        for distance in (100.0, 0.01, 1.0):
            v = distance * random.normal(size=4)
            np.testing.assert_allclose(ours.prox(v, step), theirs.prox(v, step), atol=1e-9 * (1 + distance))
