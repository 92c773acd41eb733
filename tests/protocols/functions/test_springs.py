"""The prox under a matrix against CVXPY, and its Jacobian against differences."""

import cvxpy as cp
import numpy as np
import pytest

from protocols import functions as F
from protocols.functions.naming import Restricted, named_by
from protocols.functions.springs import Examined
from protocols.functions.springs.base import Form, Springs, Sprung
from protocols.functions.springs.iterated import Iterated
from protocols.problem.guards import guard

DRAW = np.random.default_rng(0)
A, T, SIGNS = DRAW.normal(size=(7, 4)), DRAW.normal(size=7), np.array([1, -1, 1, 1, -1, -1, 1.0])


class Ball(F.Function):
    """A user's own, with a prox under a matrix and no Jacobian."""

    def matrix_prox(self, v, root):
        return F.L2Norm(0.7).matrix_prox(v, root)


class Bare(F.Function):
    """A user's own, with only a prox. It counts the calls, and may err by a share of each entry."""

    def __init__(self, f, error=0.0):
        self.f, self.error, self.calls, self.draw = f, error, 0, np.random.default_rng(2)

    def prox(self, v, step):
        self.calls += 1
        return self.f.prox(v, step) * (1 + self.error * self.draw.normal(size=len(v)))


def model():
    x, spare = cp.Variable(4), cp.Variable()
    return F.Convex(x, cp.norm1(A @ x - T) + spare, [spare >= x[0], spare >= -1, cp.sum(x) == 1])


CASES = {
    "program": (
        lambda: F.LeastSquares(A[:2], T[:2]) + F.Inequalities(A, np.abs(T) / 4) + F.L1(0.3),
        lambda x: (cp.sum_squares(A[:2] @ x - T[:2]) / 2 + 0.3 * cp.norm1(x), [A @ x <= np.abs(T) / 4]),
    ),
    "convex": (model, lambda x: (cp.norm1(A @ x - T) + cp.maximum(x[0], -1), [cp.sum(x) == 1])),
    "huber": (
        lambda: 2 * F.Huber(A, T, 0.1, 0.5),
        lambda x: (cp.sum(cp.huber(A @ x - T, 0.5)) + 0.1 * cp.sum_squares(x), []),
    ),
    "hinge": (
        lambda: F.Hinge(A, SIGNS, 0.1),
        lambda x: (cp.sum(cp.pos(1 - cp.multiply(SIGNS, A @ x))) + 0.05 * cp.sum_squares(x), []),
    ),
    "logistic": (
        lambda: F.Logistic(A, SIGNS > 0) + F.L1(0.4),
        lambda x: (cp.sum(cp.logistic(-cp.multiply(SIGNS, A @ x))) + 0.4 * cp.norm1(x), []),
    ),
    "difference": (lambda: F.Difference(F.L2Norm(0.5)), lambda x: (0.5 * cp.norm(x[:2] - x[2:]), [])),
    "own": (Ball, lambda x: (0.7 * cp.norm(x), [])),
    "bare norm": (lambda: Bare(F.L2Norm(0.7)), lambda x: (0.7 * cp.norm(x), [])),
    "bare simplex": (lambda: Bare(F.Simplex(1.0)), lambda x: (0, [x >= 0, cp.sum(x) == 1])),
    "nuclear": (lambda: F.NuclearNorm(2.0, 2), lambda x: (2 * cp.normNuc(cp.reshape(x, (2, 2), order="C")), [])),
}


@pytest.mark.parametrize("case", CASES)
def test_a_move_is_cvxpys_and_its_jacobian_is_that_of_differences(case, monkeypatch):
    monkeypatch.setattr("protocols.functions.springs.base._NUDGE", 1e-5)  # so that no probe crosses a kink
    monkeypatch.setattr("protocols.functions.springs.iterated._CLOSE", 1e-9)  # so that such a probe shows
    build, stated = CASES[case]
    sprung, draw, x = Examined(build(), 4).as_coupling(Form.FULL), np.random.default_rng(1), np.zeros(4)
    for _ in range(3):  # each from the face and the point of the last
        root, stretch, z = np.triu(draw.normal(size=(4, 4))) + 3 * np.eye(4), 4 * draw.normal(size=4), cp.Variable(4)
        sprung.attach(Springs([(np.arange(4), root)], 4))
        moved, (cost, constraints) = sprung.move(x, stretch), stated(z)
        cp.Problem(cp.Minimize(cost + cp.sum_squares(root @ (z - x) + stretch) / 2), constraints).solve(cp.CLARABEL)
        np.testing.assert_allclose(moved, z.value, atol=2e-4)
        give = sprung.give(x, stretch, moved, 0)
        is_kept = isinstance(sprung, Iterated)  # from a point nearby
        np.testing.assert_allclose(give, Sprung.give(sprung, x, stretch, moved, 0), atol=5e-2 if is_kept else 1e-2)
        x = moved


@pytest.mark.parametrize("error", [0.0, 1e-9])
def test_a_bare_prox_takes_springs_of_any_stiffness_and_then_few_calls(error):
    """The answer is the projection on a plane in the springs' norm. The units are 10¹² apart."""
    units, normal = np.array([1e6, 1e-6, 1.0, 3.0]), np.array([1.0, -2.0, 0.5, 1.0])

    class Plane(F.Function):
        def prox(self, v, step):
            row = normal / units
            return v - row * (row @ v - 1) / (row @ row)

    sprung = Examined(f := Bare(Plane(), error), 4).as_coupling(Form.FULL)
    root, draw = np.triu(A[:4]) / 3 + 2 * np.eye(4), np.random.default_rng(4)
    sprung.attach(Springs([(np.arange(4), root / units)], 4))
    way = np.linalg.solve(root.T @ root, normal)
    for w in draw.normal(size=(5, 4)):
        f.calls, moved = 0, sprung.move(w * units, np.zeros(4))
        np.testing.assert_allclose(moved / units, w - way * (normal @ w - 1) / (normal @ way), atol=5e-3)
    assert f.calls <= 6


def test_a_bare_prox_shows_the_curvature_of_an_entry_that_rests_at_a_bound():
    curvatures, targets = np.array([1e-10, 1e8, 1.0]), np.array([-1e5, -1e-4, 1.0])

    class Own(F.Function):
        def prox(self, v, step):
            return np.maximum((v + step * curvatures * targets) / (1 + step * curvatures), 0)

    assert np.abs(np.log10(Examined(Own(), 3).curvatures(np.zeros(3)) / curvatures)).max() < 1


def test_a_far_bound_and_a_singular_system_do_not_mislead_the_curvatures():
    class Generator(F.Function):
        def prox(self, v, step):
            return np.clip((v - 2e-5 * step) / (1 + 1e-13 * step), 0.0, 5e9)

    assert 1e-15 < Examined(Generator(), 2).curvatures(np.zeros(2))[0] < 1e-12
    found = Examined(Wide(), 4).curvatures(np.zeros(4))
    assert found.min() > 1e-2 and found.max() < 1e3


class Wide(F.Function):
    """Squares on two rows. A long step makes its system singular."""

    def __init__(self, longest=np.inf):
        self.longest = longest

    def prox(self, v, step):
        if step > self.longest:
            raise np.linalg.LinAlgError("Singular matrix")
        return np.linalg.solve(np.eye(4) + step * A[:2].T @ A[:2], v + step * A[:2].T @ T[:2])


def test_a_prox_that_fails_on_long_steps_is_given_shorter_ones():
    sprung = Examined(Wide(1e9), 4, lambda f: guard(f, "agent 0")).as_coupling(Form.FULL)
    sprung.attach(Springs([(np.arange(4), np.full(4, 1e-5 / 2))], 4))
    np.testing.assert_allclose(A[:2] @ sprung.move(np.zeros(4), np.zeros(4)), T[:2], atol=1e-4)


@pytest.mark.parametrize("unit", [1.0, 1e6, 1e-6])
def test_entries_with_no_spring_go_straight_to_their_optimum(unit):
    """Two generators meet a flow, which alone has a spring. The cheaper one runs at its limit."""
    cost = F.Quadratic(np.zeros((3, 3)), [0, 1 / unit, 2 / unit]) + F.AffineSet([[-unit, 1, 1]], [0])
    sprung = Examined(cost + F.Box([-np.inf, 0, 0], [np.inf, unit, 9 * unit]), 3).sprung(None, Form.FULL)
    sprung.attach(Springs([(np.array([0]), np.ones(1))], 3))
    np.testing.assert_allclose(sprung.move(np.zeros(3), np.array([-5.0])), [3, unit, 2 * unit], rtol=1e-12)


@pytest.mark.parametrize(
    ("f", "named"),
    [
        (F.AffineSet([[1, 0, 0, -1]], [0]) + 2 * F.LeastSquares([[0, 1, 0, 0]], [1]), [0, 1, 3]),
        (F.Difference(F.Box([0, -np.inf])), [0, 2]),
        (F.Zero(), []),
        (F.Consensus(2), [0, 1, 2, 3]),
    ],
)
def test_a_coupling_names_only_the_entries_that_it_depends_on(f, named):
    assert named_by(f, 4, lambda f: f).tolist() == named
    if named:
        v = np.array([-3.0, 1.0, 2.0, 5.0])
        sprung = Examined(Restricted(f, 4, np.array(named)), len(named)).as_coupling(Form.FULL)
        sprung.attach(Springs([(np.arange(len(named)), np.ones(len(named)))], len(named)))
        np.testing.assert_allclose(sprung.move(v[named], 0 * v[named]), f.prox(v, 1.0)[named], atol=1e-12)
