"""Every function of the library, judged by CVXPY and by finite differences."""

import cvxpy as cp
import numpy as np
import pytest

from protocols.functions import (
    L1,
    AffineSet,
    Box,
    Consensus,
    Convex,
    Difference,
    ElasticNet,
    Hinge,
    Huber,
    Inequalities,
    L2Norm,
    LeastSquares,
    Logistic,
    NuclearNorm,
    Quadratic,
    Simplex,
    Sum,
    Zero,
)
from protocols.functions.batches import batch_of
from protocols.functions.conic import ConicSolver
from protocols.functions.forms import program_of
from protocols.functions.program import has_no_solution

SIZE = 6
_random = np.random.default_rng(1)
TALL, WIDE, HALF = (_random.normal(size=shape) for shape in [(9, SIZE), (3, SIZE), (4, 3)])
T, CENTRE = _random.normal(size=9), _random.normal(size=SIZE)
LABELS = (T > 0).astype(float)
P = WIDE.T @ WIDE
REPEATED = np.vstack([WIDE, WIDE[0] + WIDE[1]])


def squares(F, t, x):
    return cp.sum_squares(F @ x - t) / 2


def logistic(F, t, x):
    return cp.sum(cp.logistic(F @ x)) - t @ (F @ x)


def hinge(x):
    return cp.sum(cp.pos(1 - cp.multiply(2 * LABELS - 1, TALL @ x)))


def huber(x, threshold):
    return cp.sum(cp.huber(TALL @ x - T, threshold)) / 2


def in_cvxpy(model):
    def build():
        x = cp.Variable(SIZE)
        cost, *constraints = model(x)
        return Convex(x, cost, constraints)

    return build, model


BENDS, INSIDE = np.array([0.0, 1e-3, 1.0, 2.0, 30.0, 1e3]), CENTRE / 10

# name: (builds the function, x -> its finite part, then its constraints)
CASES = {
    "zero": (Zero, lambda x: [0 * x[0]]),
    "tall squares": (lambda: LeastSquares(TALL, T), lambda x: [squares(TALL, T, x)]),
    "wide ridge": (
        lambda: LeastSquares(WIDE, T[:3], l2=0.7),
        lambda x: [squares(WIDE, T[:3], x) + 0.35 * cp.sum_squares(x)],
    ),
    "no rows": (lambda: LeastSquares(TALL[:0], [], l2=2), lambda x: [cp.sum_squares(x)]),
    "quadratic": (lambda: Quadratic(P, CENTRE, 3), lambda x: [squares(WIDE, 0, x) + CENTRE @ x + 3]),
    "tall logistic": (lambda: Logistic(TALL, LABELS), lambda x: [logistic(TALL, LABELS, x)]),
    "wide logistic": (
        lambda: Logistic(WIDE, LABELS[:3], l2=0.4),
        lambda x: [logistic(WIDE, LABELS[:3], x) + 0.2 * cp.sum_squares(x)],
    ),
    "logistic with no rows": (lambda: Logistic(TALL[:0], [], l2=2), lambda x: [cp.sum_squares(x)]),
    "l1": (lambda: L1(0.8), lambda x: [0.8 * cp.norm1(x)]),
    "centred l1": (lambda: L1(0.8, CENTRE), lambda x: [0.8 * cp.norm1(x - CENTRE)]),
    "l2": (lambda: L2Norm(1.5), lambda x: [1.5 * cp.norm2(x)]),
    "elastic net": (lambda: ElasticNet(0.5, 2), lambda x: [0.5 * cp.norm1(x) + cp.sum_squares(x)]),
    "nuclear": (lambda: NuclearNorm(0.9, 3), lambda x: [0.9 * cp.normNuc(cp.reshape(x, (2, 3), order="C"))]),
    "box": (lambda: Box(-0.5, np.abs(CENTRE)), lambda x: [0 * x[0], x >= -0.5, x <= np.abs(CENTRE)]),
    "half space": (lambda: Box(lower=0), lambda x: [0 * x[0], x >= 0]),
    "simplex": (lambda: Simplex(2.5), lambda x: [0 * x[0], x >= 0, cp.sum(x) == 2.5]),
    "empty budget": (lambda: Simplex(0), lambda x: [0 * x[0], x == 0]),
    "affine": (
        lambda: AffineSet(REPEATED, REPEATED @ CENTRE),
        lambda x: [0 * x[0], WIDE @ (x - CENTRE) == 0],
    ),
    "consensus": (lambda: Consensus(3, 0.9), lambda x: [0.9 * cp.norm1(x[:2]), x[:4] == x[2:]]),
    "consensus of one": (lambda: Consensus(1, 0.9), lambda x: [0.9 * cp.norm1(x)]),
    "difference norm": (lambda: Difference(L2Norm(0.7)), lambda x: [0.7 * cp.norm2(x[:3] - x[3:])]),
    "difference squares": (
        lambda: Difference(LeastSquares(HALF, T[:4])),
        lambda x: [squares(HALF, T[:4], x[:3] - x[3:])],
    ),
    "lasso": (
        lambda: LeastSquares(WIDE, T[:3]) + L1(0.6),
        lambda x: [squares(WIDE, T[:3], x) + 0.6 * cp.norm1(x)],
    ),
    "round in a box": (
        lambda: LeastSquares(np.eye(SIZE), CENTRE) + Box(0, 1),
        lambda x: [squares(np.eye(SIZE), CENTRE, x), x >= 0, x <= 1],
    ),
    "two smooth": (
        lambda: Logistic(TALL, LABELS) + Quadratic(P),
        lambda x: [logistic(TALL, LABELS, x) + squares(WIDE, 0, x)],
    ),
    "three terms": (
        lambda: Sum(Logistic(TALL, LABELS), Quadratic(P) + Simplex(1), Zero()),
        lambda x: [logistic(TALL, LABELS, x) + squares(WIDE, 0, x), x >= 0, cp.sum(x) == 1],
    ),
    "hinge": (lambda: Hinge(TALL, LABELS), lambda x: [hinge(x)]),
    "hinge with signs": (lambda: Hinge(TALL, 2 * LABELS - 1, l2=0.6), lambda x: [hinge(x) + 0.3 * cp.sum_squares(x)]),
    "sparse hinge": (lambda: Hinge(TALL, LABELS) + L1(0.3), lambda x: [hinge(x) + 0.3 * cp.norm1(x)]),
    "huber": (lambda: Huber(TALL, T, l2=0.2, threshold=3.0), lambda x: [huber(x, 3.0) + 0.1 * cp.sum_squares(x)]),
    "huber in a box": (
        lambda: Huber(TALL, T, threshold=0.4) + L1(0.2) + Box(-1, 1),
        lambda x: [huber(x, 0.4) + 0.2 * cp.norm1(x), x >= -1, x <= 1],
    ),
    "inequalities": (lambda: Inequalities(TALL, np.abs(T)), lambda x: [0 * x[0], TALL @ x <= np.abs(T)]),
    "multiple": (lambda: np.float64(3) * LeastSquares(TALL, T) / 2, lambda x: [1.5 * squares(TALL, T, x)]),
    "multiple of a sum": (
        lambda: 2 * sum([L2Norm(0.4), LeastSquares(WIDE, T[:3])]),
        lambda x: [0.8 * cp.norm2(x) + 2 * squares(WIDE, T[:3], x)],
    ),
    "zero times a set": (lambda: 0 * (Box(0, 1) + Quadratic(P)), lambda x: [0 * x[0], x >= 0, x <= 1]),
    "l1 in a box": (
        lambda: L1(0.8, CENTRE) + Box(-0.5, 1) + Box(upper=0.7),
        lambda x: [0.8 * cp.norm1(x - CENTRE), x >= -0.5, x <= 0.7],
    ),
    "two kinks": (
        lambda: L1(0.8, CENTRE) + ElasticNet(0.3, 2),
        lambda x: [0.8 * cp.norm1(x - CENTRE) + 0.3 * cp.norm1(x) + cp.sum_squares(x)],
    ),
    "diagonal in a box": (
        lambda: Quadratic(np.diag(BENDS), CENTRE) + Box(-1, 1),
        lambda x: [BENDS @ x**2 / 2 + CENTRE @ x, x >= -1, x <= 1],
    ),
    "quadratic in a box": (
        lambda: Quadratic(P) + Box(0.1, 1),
        lambda x: [squares(WIDE, 0, x), x >= 0.1, x <= 1],
    ),
    "polyhedron": (
        lambda: (
            Quadratic(P, CENTRE) + Box(-1, 1) + AffineSet(WIDE, WIDE @ INSIDE) + Inequalities(TALL, TALL @ INSIDE + 1)
        ),
        lambda x: [
            squares(WIDE, 0, x) + CENTRE @ x,
            cp.abs(x) <= 1,
            WIDE @ (x - INSIDE) == 0,
            TALL @ (x - INSIDE) <= 1,
        ],
    ),
    "equations twice": (
        lambda: AffineSet(np.ones((1, SIZE)), [2]) + Simplex(2) + Box(upper=0.5),
        lambda x: [0 * x[0], cp.sum(x) == 2, x >= 0, x <= 0.5],
    ),
    "sparse group": (
        lambda: L1(0.3) + L2Norm(0.7) + AffineSet(WIDE, T[:3]),
        lambda x: [0.3 * cp.norm1(x) + 0.7 * cp.norm2(x), WIDE @ x == T[:3]],
    ),
    "cvxpy quadratic": in_cvxpy(lambda x: [squares(TALL, T, x) + 4, cp.abs(WIDE @ x) <= 0.5, x <= 1]),
    "cvxpy linear": in_cvxpy(lambda x: [CENTRE @ x, x >= -1, cp.sum(x) == 1]),
    "cvxpy cones": in_cvxpy(lambda x: [cp.norm2(WIDE @ x - T[:3]) + cp.max(x), cp.norm2(x) <= 1.5]),
}


def offering(method):
    return [name for name, (build, _) in CASES.items() if build().offers(method)]


def assert_minimises(name, f, answer, v, steps):
    x = cp.Variable(SIZE)
    cost, *constraints = CASES[name][1](x)
    total = cost + cp.sum(cp.multiply(0.5 / steps, cp.square(x - v)))
    best = cp.Problem(cp.Minimize(total), constraints).solve(solver=cp.CLARABEL)
    np.testing.assert_allclose(answer, x.value, atol=1e-3)
    x.value = answer
    assert total.value <= best + 1e-7 * (1 + abs(best))
    assert all(np.max(constraint.violation()) < 1e-12 for constraint in constraints)
    assert f.value(answer) == pytest.approx(cost.value, rel=1e-12, abs=1e-12)


@pytest.mark.parametrize("name", CASES)
def test_prox_agrees_with_cvxpy(name):
    f, random = CASES[name][0](), np.random.default_rng(2)
    for step in (0.05, 1.0, 8.0):
        v = 2 * random.normal(size=SIZE)
        v.flags.writeable = False
        assert_minimises(name, f, f.prox(v, step), v, np.full(SIZE, step))


@pytest.mark.parametrize("name", offering("weighted_prox"))
def test_weighted_prox_agrees_with_cvxpy(name):
    f, random = CASES[name][0](), np.random.default_rng(3)
    members = 2 if name.startswith("difference") else 3
    for size in (0.2, 4.0):
        v = 2 * random.normal(size=SIZE)
        steps = size * np.repeat(np.exp(random.normal(size=members)), SIZE // members)
        v.flags.writeable = steps.flags.writeable = False
        assert_minimises(name, f, f.weighted_prox(v, steps), v, steps)


@pytest.mark.parametrize("name", CASES)
def test_the_conic_form_is_the_same_function(name):
    f = CASES[name][0]()
    program = program_of(f, SIZE)
    z = ConicSolver(program, SIZE).minimise(0.7, 1.0, CENTRE).z
    np.testing.assert_allclose(z[:SIZE], f.prox(CENTRE, 0.7), atol=1e-5)
    cost = z @ program.P.dense(len(z), len(z)) @ z / 2 + program.q @ z + program.constant
    assert cost == pytest.approx(f.value(z[:SIZE]), abs=1e-7)


@pytest.mark.parametrize("name", ["hinge", "polyhedron", "sparse group", "cvxpy quadratic", "cvxpy cones"])
@pytest.mark.parametrize("factor", [1e-8, 1e8])
def test_a_solver_is_exact_in_any_units_of_the_cost(name, factor):
    scaled = ConicSolver(program_of(factor * CASES[name][0](), SIZE), SIZE)
    np.testing.assert_allclose(scaled.prox(CENTRE, 2 / factor), CASES[name][0]().prox(CENTRE, 2.0), atol=1e-11)


@pytest.mark.parametrize("name", offering("gradient"))
def test_gradient_smoothness_and_curvature_agree_with_differences(name):
    f = CASES[name][0]()
    nudges = 1e-5 * np.eye(SIZE)
    slope = [(f.value(CENTRE + nudge) - f.value(CENTRE - nudge)) / 2e-5 for nudge in nudges]
    np.testing.assert_allclose(f.gradient(CENTRE), slope, atol=1e-7)
    # Each of these functions bends most at zero.
    hessian = np.array([(f.gradient(nudge) - f.gradient(-nudge)) / 2e-5 for nudge in nudges])
    largest = np.linalg.eigvalsh(hessian)[-1]
    assert largest - 1e-6 <= f.smoothness <= (2 if isinstance(f, Sum) else 1) * largest + 1e-6
    assert f.curvature == pytest.approx(np.trace(hessian) / SIZE, abs=1e-6)


@pytest.mark.parametrize("name", CASES)
def test_the_caller_may_overwrite_an_answer_and_repeat_a_step(name):
    f, v = CASES[name][0](), CENTRE * 3
    first = f.prox(v, 0.5).copy()
    for _ in range(10):
        answer = f.prox(v, 0.5)
        np.testing.assert_allclose(answer, first, atol=1e-12)
        answer[:] = np.nan
    np.testing.assert_allclose(f.prox(v, 2.0), CASES[name][0]().prox(v, 2.0), atol=1e-12)


@pytest.mark.parametrize("name", CASES)
def test_a_diverged_point_stays_visible_and_does_no_lasting_harm(name):
    f = CASES[name][0]()
    with np.errstate(invalid="ignore"):
        assert np.isnan(f.prox(np.full(SIZE, np.nan), 1.0)).any()
    np.testing.assert_allclose(f.prox(CENTRE, 1.0), CASES[name][0]().prox(CENTRE, 1.0), atol=1e-12)


@pytest.mark.parametrize("rows", [3, 40])
@pytest.mark.parametrize("scale", [1e-3, 1.0, 1e3])
@pytest.mark.parametrize("step", [1e-4, 1.0, 1e4])
def test_logistic_prox_is_stationary_from_far_starts(rows, scale, step):
    random = np.random.default_rng(4)
    F = scale * random.normal(size=(rows, SIZE))
    F[:, -1] = F[:, 0]
    f = Logistic(F, random.integers(0, 2, rows))
    for distance in (100.0, 0.01, 10.0, 1.0):
        v = distance * random.normal(size=SIZE)
        x = f.prox(v, step)
        rounding = 1e-12 * (np.abs(v).max() / step + (f.smoothness + 1 / step) * np.abs(x).max() + scale)
        assert np.abs(f.gradient(x) + (x - v) / step).max() < rounding


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: LeastSquares(TALL, T[:3]), "9 rows, but t has 3"),
        (lambda: LeastSquares(T, T), "F must be a matrix"),
        (lambda: LeastSquares(TALL[:, :0], T), "at least one column"),
        (lambda: LeastSquares([[np.nan]], [1]), "finite"),
        (lambda: LeastSquares([[1e200]], [1]), "at most"),
        (lambda: LeastSquares([["a"]], [1]), "real numbers"),
        (lambda: LeastSquares(TALL, T, l2=-1), "l2 must be at least 0"),
        (lambda: Quadratic(WIDE), "square"),
        (lambda: Quadratic([[1, 1], [0, 1]]), "symmetric"),
        (lambda: Quadratic([[1, 2], [2, 1]]), "not convex"),
        (lambda: Logistic(TALL, 2 * LABELS - 1), "0 or 1"),
        (lambda: L1(float("nan")), "finite"),
        (lambda: Hinge(TALL, 2 * LABELS), "0 or 1"),
        (lambda: Huber(TALL, T, threshold=0), "above 0"),
        (lambda: Inequalities([[1.0], [-1.0]], [1, -2]), "contradict"),
        (lambda: -1 * L2Norm(), "at least 0"),
        (lambda: L1() * L1(), "product of functions"),
        (lambda: (Box(0, 1) + Box(2, 3)).prox(CENTRE, 1), "infeasible"),
        (lambda: (Box(0, 1) + AffineSet([[1, 1]], [3])).prox(CENTRE[:2], 1), "infeasible"),
        (lambda: NuclearNorm(1, 0), "at least 1"),
        (lambda: NuclearNorm(1, 4).prox(CENTRE, 1), "do not fill rows"),
        (lambda: Box(1, 0), "empty"),
        (lambda: Box([0, 0], [1, 1, 1]), "upper has 3"),
        (lambda: Simplex(-1), "at least 0"),
        (lambda: AffineSet([[1, 1], [2, 2]], [1, 3]), "contradict"),
        (lambda: Consensus(2.5), "whole number"),
        (lambda: Consensus(4).prox(CENTRE, 1), "4 equal members"),
        (lambda: Difference(abs), "must be a Function"),
        (lambda: Difference(L1()).value(T), "two equal members"),
    ],
)
def test_bad_arguments_are_refused(build, words):
    with pytest.raises(ValueError, match=words):
        build()


@pytest.mark.parametrize("name", ["tall squares", "wide ridge", "no rows", "quadratic", "simplex"])
@pytest.mark.parametrize("members", [1, 3])
def test_a_batch_gives_each_functions_own_prox(name, members):
    f, random = CASES[name][0](), np.random.default_rng(5)
    points, steps = random.normal(size=(2, members, SIZE // members)), np.exp(random.normal(size=(2, members)))
    each = [f.weighted_prox(v.ravel(), own.repeat(SIZE // members)) for v, own in zip(points, steps, strict=True)]
    for other in (f, CASES[name][0]()):
        np.testing.assert_allclose(batch_of([f, other])(points, steps).reshape(2, -1), each, atol=1e-12)


@pytest.mark.parametrize("steps", [[1.0, 2.0], [1.0] * 6, [[1.0, 1.0]] * 2, [1.0, -3.0, 1.0, 1.0], [np.nan] * 4])
def test_a_difference_wants_a_step_for_each_entry(steps):
    with pytest.raises(ValueError, match="one step for each of the 4 entries"):
        Difference(L1()).weighted_prox(np.arange(4.0), np.array(steps))


@pytest.mark.parametrize("steps", [[0.0, 1.0, 0.0, 1.0], [np.inf, 1.0, 1.0, 1.0]])
def test_a_difference_refuses_steps_that_leave_a_move_undecided(steps):
    with pytest.raises(ValueError, match="finite, and above 0"):
        Difference(L1()).weighted_prox(np.arange(4.0), np.array(steps))


@pytest.mark.parametrize("term", [Consensus(2), Difference(L1()), NuclearNorm(1.0, 2)])
def test_a_length_that_does_not_fit_a_term_is_refused_in_a_sum_too(term):
    with pytest.raises(ValueError, match=f"{type(term).__name__}: 5 numbers do not"):
        (term + Box(0, 1)).prox(np.arange(5.0), 1.0)


@pytest.mark.parametrize(
    ("kind", "given"), [(Box, (1, 0)), (Inequalities, ([[1], [-1]], [0, -1])), (AffineSet, ([[1], [1]], [0, 1]))]
)
def test_an_empty_set_says_so_to_a_closed_loop(kind, given):
    with pytest.raises(ValueError, match=kind.__name__) as refusal:
        kind(*given)
    assert has_no_solution(refusal.value)
