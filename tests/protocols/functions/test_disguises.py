"""Solvers and proxes in other units and origins, judged by the plain twin: by CVXPY, or in exact arithmetic."""

from fractions import Fraction
from itertools import combinations

import cvxpy as cp
import numpy as np
import pytest

from protocols.functions import AffineSet, Box, Convex, Inequalities, LeastSquares, Quadratic, interior
from protocols.functions.conic import ConicSolver
from protocols.functions.forms import program_of
from protocols.functions.program import NoSolution, Program

SIZE = 4
STEPS = 2.0 ** np.array([0, 80, -80, 40, -13, 13, -40])


class Disguise:
    """x = units · (y + origin). Powers of two and whole origins round nothing in data that has few digits."""

    def __init__(self, seed):
        self.random = random = np.random.default_rng(seed)
        self.units, self.cost = self.factors(SIZE), 4.0 ** random.integers(-15, 15)
        self.origin = np.round(random.choice([-1, 1], SIZE) * 10 ** random.uniform(0, 7, SIZE))

    def factors(self, count):
        return 2.0 ** self.random.integers(-20, 21, count)

    def numbers(self, *shape):
        return np.round(8 * self.random.normal(size=shape)) / 8

    def plain(self, x):
        return x / self.units - self.origin

    def hidden(self, y):
        return self.units * (y + self.origin)

    def rows(self, A, b, factors=None):
        factors = self.factors(len(b)) if factors is None else np.full(len(b), factors)
        return factors[:, None] * A / self.units, factors * (b + A @ self.origin)


COSTS = {
    "linear": lambda y, F, t: F[0] @ y,
    "squares": lambda y, F, t: cp.sum_squares(F @ y - t) + cp.norm1(y),
    "norm": lambda y, F, t: cp.norm2(F @ y - t),
    "exp": lambda y, F, t: cp.sum(cp.exp(y)) + F[0] @ y,
    "log": lambda y, F, t: cp.sum_squares(y - F[0]) - cp.sum(cp.log(y + 3)),
    "semidefinite": lambda y, F, t: cp.lambda_max(cp.bmat([[y[0], y[1]], [y[1], y[2]]])) + cp.sum_squares(y - F[0]),
}


def twins(name, seed):
    """The plain model's variable, cost and constraints, and the disguised model as a function."""
    disguise, x, y = Disguise(seed), cp.Variable(SIZE), cp.Variable(SIZE)
    F, t, A = disguise.numbers(6, SIZE), 3 * disguise.numbers(6), disguise.random.normal(size=(4, SIZE))

    def model(y, factors):
        rows = cp.multiply(factors, A @ y - [0.1, 1, 1, 1])
        return COSTS[name](y, F, t), [rows[0] == 0, rows[1:] <= 0, cp.abs(y) <= 2]

    cost, constraints = model(cp.multiply(1 / disguise.units, x) - disguise.origin, disguise.factors(4))
    idle = [x <= disguise.hidden(1e6), x >= -1e20]
    return disguise, (y, *model(y, np.ones(4))), Convex(x, disguise.cost * (cost + 1e9), constraints + idle)


def solved(cost, constraints):
    return cp.Problem(cp.Minimize(cost), constraints).solve(cp.CLARABEL, tol_gap_abs=1e-10, tol_gap_rel=1e-10)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", COSTS)
def test_a_disguised_model_has_the_minimiser_and_the_proxes_of_its_twin(name, seed):
    disguise, (y, cost, constraints), f = twins(name, seed)
    best = solved(cost, constraints)
    solver, least = ConicSolver(program_of(f, SIZE), SIZE), y.value.copy()
    for start in (None, disguise.hidden(least)):
        x = solver.minimise(1.0, start=start).z[:SIZE]
        np.testing.assert_allclose(disguise.plain(x), least, atol=1e-4)
    assert f.value(x) / disguise.cost - 1e9 == pytest.approx(best, abs=1e-4)
    v = 2 * disguise.numbers(SIZE)
    for step, twin in ((1e-24, cp.sum_squares(y - v)), (1.0, cost + cp.sum_squares(y - v) / 2), (1e24, cost)):
        solved(twin, constraints)
        x = f.weighted_prox(disguise.hidden(v), step * disguise.units**2 / disguise.cost)
        np.testing.assert_allclose(disguise.plain(x), y.value, atol=1e-4)


@pytest.mark.parametrize("seed", range(6))
def test_a_disguised_program_with_no_solution_is_proved_to_have_none(seed):
    for infeasible in (True, False):
        disguise, program = Disguise(seed), Program()
        A, x = disguise.random.normal(size=(3, SIZE)), program.variables(SIZE)
        A[:, 0] = np.abs(A[:, 0])
        rows = (np.vstack((A, -A.sum(axis=0))), np.array([1, 1, 1, -3.1])) if infeasible else (A, np.ones(3))
        A, b = disguise.rows(*rows)
        program.require("nonnegative", b, (-A, x))
        program.add_linear(disguise.cost / disguise.units, x)
        with pytest.raises(NoSolution) as caught:
            ConicSolver(program, SIZE).minimise(1.0)
        assert caught.value.infeasible == infeasible


def test_the_rounding_of_a_flat_quadratic_does_not_end_a_fall():
    for seed in range(40):
        disguise = Disguise(seed)
        F, t = disguise.rows(disguise.random.normal(size=(SIZE - 1, SIZE)), np.ones(SIZE - 1), 1.0)
        f = Quadratic(F.T @ F, 1.0 / disguise.units - F.T @ t)
        with pytest.raises(NoSolution, match="unbounded"):
            ConicSolver(program_of(f, SIZE), SIZE).minimise(disguise.cost)


@pytest.mark.parametrize("cost", [lambda x: -cp.sqrt(x), lambda x: -cp.log(x), cp.inv_pos])
def test_a_far_minimiser_is_not_taken_for_none(cost):
    x = cp.Variable(1)
    program = program_of(Convex(x, cost(x) + 1e-9 * x), 1)
    x.value = ConicSolver(program, 1).minimise(1.0).z[:1]
    assert float(cost(x).grad[x]) == pytest.approx(-1e-9)


def exactly(matrix, right):
    """None if the matrix is singular."""
    table = np.column_stack((matrix, right))
    for k in range(len(table)):
        if not len(rows := k + np.flatnonzero(table[k:, k])):
            return None
        table[[k, rows[0]]] = table[[rows[0], k]]
        row = table[k] / table[k, k]
        table -= np.outer(table[:, k], row)
        table[k] = row
    return table[:, -1]


def exact_prox(F, t, q, A, b, equations, v, step):
    """Tries each set of active rows, in fractions. The first rows are `equations`."""
    F, t, q, A, b, v, spring = (np.frompyfunc(Fraction, 1, 1)(a) for a in (F, t, q, A, b, v, np.eye(SIZE) / step))
    for count in range(SIZE + 1 - equations):
        for chosen in combinations(range(equations, len(b)), count):
            rows = [*range(equations), *chosen]
            matrix = np.block([[F.T @ F + spring, A[rows].T], [A[rows], np.full((len(rows),) * 2, Fraction(0))]])
            z = exactly(matrix, np.concatenate((F.T @ t - q + spring @ v, b[rows])))
            if z is not None and (z[SIZE + equations :] >= 0).all() and (A @ z[:SIZE] <= b).all():
                return z[:SIZE].astype(float)
    raise AssertionError


# rows of squares, whether there is a slope, equations, inequalities
SHAPES = {
    "squares": (5, False, 0, 0),
    "flat squares": (2, False, 0, 0),
    "equations": (0, False, 2, 0),
    "inequalities": (0, False, 0, 5),
    "linear": (0, True, 1, 4),
    "flat on a polyhedron": (2, False, 0, 4),
    "all": (3, True, 1, 4),
}


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("name", SHAPES)
def test_each_entry_of_a_prox_is_exact_with_one_step_for_all_units(name, seed):
    disguise, (squares, sloped, equal, less) = Disguise(seed), SHAPES[name]
    F, t = disguise.rows(disguise.numbers(squares, SIZE), disguise.numbers(squares), disguise.cost**0.5)
    A, b = disguise.rows(disguise.numbers(equal + less, SIZE), np.repeat([0.0, 1.0], [equal, less]))
    q, x = sloped * disguise.cost * disguise.numbers(SIZE) / disguise.units, cp.Variable(SIZE)
    sets = [kind(A[at], b[at]) for kind, at in ((AffineSet, slice(equal)), (Inequalities, slice(equal, None)))]
    sets = [each for each, count in zip(sets, (equal, less), strict=True) if count]
    costs = [Quadratic(F.T @ F, q - F.T @ t)] if squares or sloped else []
    constraints = [(A[k] @ x == b[k]) if k < equal else (A[k] @ x <= b[k]) for k in range(len(b))]
    stated = [sum(costs + sets), Convex(x, q @ x + (cp.sum_squares(F @ x - t) / 2 if squares else 0), constraints)]
    stated += [sum([LeastSquares(F, t), *sets])] if squares and not sloped else []
    for step in STEPS:
        v = disguise.hidden(2 * disguise.numbers(SIZE))
        wanted = disguise.plain(exact_prox(F, t, q, A, b, equal, v, step))
        for f in stated:
            np.testing.assert_allclose(disguise.plain(f.prox(v, step)), wanted, rtol=1e-5, atol=1e-5)


WEIGHTS = np.array([1.0, 2.0, 0.5])
SIZED = {  # a model whose data has size s, and the power of s in its cost
    "ball": (lambda x, s: (s * WEIGHTS @ x, [cp.sum_squares(x - s) <= s * s]), 2),
    "log": (lambda x, s: (np.log(s) * WEIGHTS.sum() - WEIGHTS @ cp.log(x), [cp.sum(x) <= 2 * s]), 0),
    "cube": (lambda x, s: (cp.sum(cp.power(cp.abs(x - s), 3)), []), 3),
    "inverse": (lambda x, s: (WEIGHTS @ cp.inv_pos(x), [cp.sum(x) <= 2 * s]), -1),
    "entropy": (lambda x, s: (-cp.sum(cp.entr(x) + np.log(s) * x), []), 1),
    "squares": (lambda x, s: (cp.sum_squares(x - s * WEIGHTS), [x >= 0.7 * s]), 2),
}


@pytest.mark.parametrize("size", [1e-9, 1e9])
@pytest.mark.parametrize("name", SIZED)
def test_data_of_any_size_gives_the_same_prox_and_value(name, size):
    (model, power), x, v = SIZED[name], cp.Variable(3), np.array([2.0, -0.5, 1.3])
    cost, constraints = model(x, 1.0)
    solved(cost + cp.sum_squares(x - v) / 1.4, constraints)
    f = Convex(x, *model(x, size))
    answer = f.prox(size * v, 0.7 * size ** (2 - power))
    np.testing.assert_allclose(answer / size, x.value, atol=1e-4)
    assert f.value(answer) / size**power == pytest.approx(cost.value, abs=1e-4)


@pytest.mark.parametrize("v", [-1e3, 0.0, 1.0])
def test_the_prox_of_a_logarithm_is_exact_at_any_step(v):
    x = cp.Variable(1)
    f = Convex(x, -cp.log(x[0]))
    for step in STEPS:
        root = np.sqrt(v * v + 4 * step)
        wanted = (v + root) / 2 if v >= 0 else 2 * step / (root - v)
        assert f.prox(np.array([v]), step)[0] == pytest.approx(wanted, rel=1e-9, abs=1e-15 * abs(v))


def test_no_prox_breaks_a_bound_even_by_rounding():
    random, first, rest = np.random.default_rng(0), cp.Variable(nonneg=True), cp.Variable(3)
    F, x = random.normal(size=(5, SIZE)), cp.hstack([first, rest])
    models = [Convex([first, rest], cost(F @ x - 1), [rest >= 0, x <= 0.3]) for cost in (cp.norm2, cp.log_sum_exp)]
    for f in (*models, LeastSquares(F, np.ones(5)) + Box(0, 0.3)):
        answers = np.array([f.prox(random.normal(size=SIZE), step) for step in STEPS])
        assert answers.min() >= 0.0 and answers.max() <= 0.3


def test_constructors_judge_each_entry_in_its_own_unit():
    disguise = Disguise(1)
    A = disguise.random.normal(size=(2, SIZE))
    repeated = np.vstack((A, A.sum(axis=0)))
    assert len(AffineSet(*disguise.rows(repeated, np.array([1, 2, 3]))).equations[1]) == 2
    assert len(AffineSet([[1, 1e-18], [1, -1e-18]], [1, 0]).equations[1]) == 2
    with pytest.raises(ValueError, match="contradict"):
        AffineSet([[1, 0], [0, 1], [0, 1]], [1e12, 1, 2])
    Quadratic(A.T @ A / np.outer(disguise.units, disguise.units))
    with pytest.raises(ValueError, match="not convex"):
        Quadratic(np.diag([1e6, -1e-6]))


def test_an_answer_that_fails_the_conditions_is_not_returned(monkeypatch):
    f, solve = twins("semidefinite", 0)[2], interior.solve

    def spoilt(*given):
        status, z, slack, multipliers = solve(*given)
        return status, z + 1e-3, slack, multipliers

    monkeypatch.setattr(interior, "solve", spoilt)
    with pytest.raises(ArithmeticError, match="optimality conditions"):
        ConicSolver(program_of(f, SIZE), SIZE).minimise(1.0)


def test_a_very_long_step_leaves_nothing_behind_that_passes_a_wrong_prox():
    def fresh():
        x = cp.Variable(4)
        return Convex(x, 0.2 * cp.norm2(x[:2] - x[2:]))

    used, v = fresh(), np.array([1.5, -0.5, 0.5, -0.1])
    pull = 0.2 * np.r_[v[:2] - v[2:], v[2:] - v[:2]] / np.linalg.norm(v[:2] - v[2:])
    for step in (1.0, 1e12, 1e24):
        used.prox(v + step * (1 + 1e-9) * pull, step)
    np.testing.assert_allclose(used.prox(v, 1.0), v - pull, rtol=0, atol=1e-12)
