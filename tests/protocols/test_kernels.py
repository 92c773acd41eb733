"""Both forms of the array operations, against plain formulas, on either side of the size at which BLAS takes over."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from protocols import compiled, kernels

MODULE = "protocols.kernels"
SHAPES = pytest.mark.parametrize("shape", [(1, 1), (4, 10), (32, 32), (3, 400)], ids=str)
draw = np.random.default_rng(0).standard_normal


@SHAPES
@pytest.mark.parametrize("relaxation", [1.0, 1.6])
@pytest.mark.parametrize("waiting", [frozenset(), {0}], ids=["all", "one waits"])
def test_the_lines_of_a_step_row_by_row(form, shape, relaxation, waiting):
    x, gammas, (y, u, new_y, w, gap, move) = draw(shape[1]), draw(shape[0]), draw((6, *shape))
    pulls = sum(u[l] + gammas[l] * (x - y[l]) for l in range(len(y)))
    assert_allclose(form.coupling_step(x, y, u, gammas, 0.3), x - 0.3 * pulls, atol=1e-12)
    form.weighted_slices(w, x, y, u, 2.0, 0.4)
    old_y, old_u = y.copy(), u.copy()
    form.dual_step(u, x, y, new_y, 0.7, relaxation, waiting)
    form.replace_y(y, gap, move, x, new_y, waiting)
    for l in range(len(y)):
        assert_allclose(0.4 * w[l], old_y[l] + 0.4 * (old_u[l] + 2.0 * (x - old_y[l])), atol=1e-12)
        relaxed = old_y[l] + relaxation * (x - old_y[l])
        moved = new_y[l], old_u[l] + 0.7 * (relaxed - new_y[l]), x - new_y[l], new_y[l] - old_y[l]
        kept = old_y[l], old_u[l], 0 * x, 0 * x
        assert_allclose([y[l], u[l], gap[l], move[l]], kept if l in waiting else moved, atol=1e-12)


@SHAPES
def test_filling_and_norms(form, shape):
    rows, state = draw(shape), draw((4, *shape))
    assert_allclose(form.squared_norms(state), (state**2).sum(axis=(1, 2)))
    form.fill(rows, 2.0)
    assert_array_equal(rows, np.full(shape, 2.0))


def test_moves_and_distances(form):
    new, old, units = np.array([4.0, 9.0, 3.0])[::2], np.array([1.0, -1.0]), np.array([4.0, 1.25])
    assert form.mean_move(new, old, 2).tolist() == [1.5, 2.0]
    assert [form.distance(new, *rest) for rest in ((None, None), (old, None), (old, units))] == [5.0, 5.0, 13.0]
    assert form.distance(old, None, np.array([3.0, 4.0])) == 5.0 and np.isnan(form.distance(new * np.nan, old, None))


@pytest.mark.parametrize("shape", [(0, 3), (4, 10), (3, 400)], ids=str)
def test_the_ridge_step_solves_the_normal_equations(form, shape):
    _, values, right = np.linalg.svd(draw(shape), full_matrices=False)
    rows, target, v = values[:, None] * right, draw(len(values)), draw(2 * shape[1])[::2]
    x = np.linalg.solve(rows.T @ rows + 0.7 * np.eye(shape[1]), rows.T @ target + 0.7 * v)
    assert_allclose(form.ridge_step(v, rows, target, values**2, 0.7), x, atol=1e-10)


@pytest.mark.parametrize("size", [1, 20, 40])
def test_the_spectral_step_solves_its_system(form, size):
    root, (v, linear) = draw((size, size)), draw((2, size))
    values, vectors = np.linalg.eigh(root @ root.T)
    x = np.linalg.solve(root @ root.T + np.eye(size) / 0.3, v / 0.3 - linear)
    assert_allclose(form.spectral_step(v, np.ascontiguousarray(vectors), values, linear, 0.3), x, atol=1e-10)


def test_a_cliques_points_take_each_members_step_or_else_the_smallest(form):
    y, pulls, weights = [1.0, 2.0, 3.0, 4.0], [8.0, 16.0, 5.0, 6.0], [2.0, 4.0, 1.0, 0.0]
    points, steps, unheard = form.clique_points(np.array(pulls + weights), (2, 2, 1), True)
    assert points.shape == (2, 2, 1) and unheard == [1]
    assert points[0].ravel().tolist() == [4.0, 4.0] and steps.tolist() == [[0.5, 0.25], [1.0, 1.0]]
    points, steps, unheard = form.clique_points(np.array(y + pulls + weights), (2, 2, 1), False)
    assert points[0].ravel().tolist() == [3.0, 6.0] and steps.tolist() == [[0.25], [1.0]] and unheard == [1]


def test_pieces_go_out_and_are_added_back(form):
    numbers, sums, way = np.array([1.0, 2.0, 4.0]), np.ones(3), form.Pieces(np.array([2, 0, 2]), [16, 0, 8], 3)
    pieces = way.gather(numbers)
    assert [np.frombuffer(piece).tolist() for piece in pieces] == [[4.0, 1.0], [], [4.0]]
    assert way.add_up(sums, numbers, pieces) and sums.tolist() == [2.0, 2.0, 12.0]
    for wrong in (pieces[:2], pieces[::-1], [pieces[0], None, pieces[2]]):
        assert not way.add_up(sums, numbers, wrong)


def test_shrinking_keeps_a_nan(form):
    out, sums = np.zeros((2, 3)), np.array([3.0, -0.5, -5.0, 1.0, np.nan, 0.0, 2.0, 4.0])
    form.consensus_prox(out, sums, np.array([1.0, 0.0]))
    assert_array_equal(out, [[1.0, 0.0, -2.0], [0.25, np.nan, 0.0]])


@pytest.mark.skipif(not compiled.is_active(), reason="this install is not compiled")
@pytest.mark.parametrize(
    "call",
    [
        lambda: kernels.fill(np.zeros(6)[::2], 1.0),
        lambda: kernels.fill(np.zeros(3, np.float32), 1.0),
        lambda: kernels.fill(np.frombuffer(bytes(8)), 1.0),
        lambda: kernels.weighted_slices(np.zeros((2, 3)), np.zeros(2), *np.zeros((2, 2, 3)), 1.0, 1.0),
        lambda: kernels.coupling_step(np.zeros(3), *np.zeros((2, 2, 3)), np.zeros(1), 1.0),
        lambda: kernels.distance(np.zeros(3), np.zeros(2), None),
        lambda: kernels.squared_norms(np.zeros(6)),
        lambda: kernels.Pieces(np.array([3]), [8], 3),
        lambda: kernels.Pieces(np.array([0]), [16], 3),
        lambda: kernels.Pieces(np.array([2]), [8], 3).gather(np.zeros(2)),
        lambda: kernels.Pieces(np.array([2]), [8], 3).add_up(np.zeros(2), np.zeros(3), [bytes(8)]),
    ],
)
def test_the_loops_never_leave_their_arrays(call):
    with pytest.raises((ValueError, IndexError)):
        call()
