"""Both forms of the array operations, against plain formulas, on either side of the size at which BLAS takes over."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from protocols import arrays
from testbed import compiled

MODULE = "protocols.arrays"
SHAPES = pytest.mark.parametrize("shape", [(1, 1), (4, 10), (32, 32), (3, 400)], ids=str)
draw = np.random.default_rng(0).standard_normal


@SHAPES
def test_filling(form, shape):
    out, row = draw(shape), draw(shape[1])
    form.fill_rows(out, row)
    assert_array_equal(out, np.tile(row, (shape[0], 1)))
    form.fill(out, 2.0)
    form.put(out, out.size - 1, 3.0)
    assert out[-1, -1] == 3.0 and out.sum() == 2.0 * out.size + 1.0


@SHAPES
def test_products(form, shape):
    rows, weights, square = draw(shape), draw(shape[0]), draw((shape[0], shape[0]))
    assert_allclose(form.combine(weights, rows), np.einsum("i,ij", weights, rows), atol=1e-12)
    assert_allclose(form.squared_norms(rows), (rows**2).sum(axis=1))
    product = np.einsum("ij,jk", square, rows)
    form.set_product(rows, square, rows)
    assert_allclose(rows, product, atol=1e-12)


@pytest.mark.parametrize("shape", [(0, 3), (4, 10), (3, 400)], ids=str)
def test_the_ridge_step_solves_the_normal_equations(form, shape):
    _, values, right = np.linalg.svd(draw(shape), full_matrices=False)
    rows, target, v = values[:, None] * right, draw(len(values)), draw(2 * shape[1])[::2]
    x = np.linalg.solve(rows.T @ rows + 0.7 * np.eye(shape[1]), rows.T @ target + 0.7 * v)
    assert_allclose(form.ridge_step(v, rows, target, values**2, 0.7), x, atol=1e-10)


def test_pieces_go_out_and_are_added_back(form):
    numbers, places, sizes = np.array([1.0, 2.0, 4.0]), np.array([2, 0, 2], np.intp), [16, 0, 8]
    pieces = form.gather(numbers, places, sizes)
    assert [np.frombuffer(piece).tolist() for piece in pieces] == [[4.0, 1.0], [], [4.0]]
    assert form.add_up(numbers, places, sizes, pieces).tolist() == [2.0, 2.0, 12.0]
    for wrong in (pieces[:2], pieces[::-1], [pieces[0], None, pieces[2]]):
        assert form.add_up(numbers, places, sizes, wrong) is None


def test_shrinking_keeps_a_nan(form):
    out, sums = np.zeros((2, 3)), np.array([3.0, -0.5, -5.0, 1.0, np.nan, 0.0, 2.0, 4.0])
    form.shrink_and_divide(out, sums, np.array([1.0, 0.0]))
    assert_array_equal(out, [[1.0, 0.0, -2.0], [0.25, np.nan, 0.0]])


@pytest.mark.skipif(not compiled.is_active(), reason="this install is not compiled")
@pytest.mark.parametrize(
    "call",
    [
        lambda: arrays.put(np.zeros(3), 3, 1.0),
        lambda: arrays.fill(np.zeros(6)[::2], 1.0),
        lambda: arrays.fill(np.zeros(3, np.float32), 1.0),
        lambda: arrays.fill(np.frombuffer(bytes(8)), 1.0),
        lambda: arrays.fill_rows(np.zeros((2, 3)), np.zeros(2)),
        lambda: arrays.combine(np.zeros(1), np.zeros((2, 3))),
        lambda: arrays.gather(np.zeros(3), np.array([3], np.intp), [8]),
        lambda: arrays.add_up(np.zeros(3), np.array([0], np.intp), [16], [bytes(16)]),
    ],
)
def test_the_loops_never_leave_their_arrays(call):
    with pytest.raises((ValueError, IndexError)):
        call()
