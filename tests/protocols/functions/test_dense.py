"""Both forms of the small matrices' operations, on either side of the sizes at which LAPACK takes over."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from protocols import compiled
from protocols.functions import dense

MODULE = "protocols.functions.dense"
draw = np.random.default_rng(0).standard_normal


@pytest.mark.parametrize("size", [0, 1, 7, 50, 150])
@pytest.mark.parametrize("unit", [1.0, 1e-170, 1e170])
def test_a_triangle_has_the_rows_squares_and_an_inverse(form, size, unit):
    rows = draw((2 * size, size)) * (draw((2 * size, size)) > 0.0) + np.eye(2 * size, size)
    triangle = form.triangle_of(unit * rows)
    assert_array_equal(triangle, np.triu(triangle))
    assert_allclose((triangle / unit).T @ (triangle / unit), rows.T @ rows, atol=1e-10)
    assert_allclose(form.inverse_of(triangle + np.tri(size, k=-1)) @ triangle, np.eye(size), atol=1e-10)


@pytest.mark.parametrize("size", [1, 8, 20])
@pytest.mark.parametrize("unit", [1.0, 1e-110, 1e110])
def test_the_axes_are_orthonormal_and_make_the_squares_diagonal(form, size, unit):
    root = (np.triu(draw((size, size))) + 3 * np.eye(size)) * 10.0 ** (2 * draw(size))
    values, axes = form.axes_of(unit * root)
    assert_allclose(axes @ axes.T, np.eye(size), atol=1e-14)
    assert_allclose((axes.T * (values / unit) ** 2) @ axes, root.T @ root, atol=1e-13 * np.square(root).sum())


def test_a_singular_triangle_comes_back_as_it_is(form):
    assert form.inverse_of(np.array([[1.0, 2.0], [0.0, 0.0]])).tolist() == [[1.0, 2.0], [0.0, 0.0]]


@pytest.mark.parametrize("size", [1, 5, 60])
def test_products(form, size):
    left, right, matrices, vectors = (
        draw((2 * size, size)),
        draw((size, size)),
        draw((3, size, size)),
        draw((2, 3, size)),
    )
    assert_allclose(form.outer_square(left, right.T), left @ right.T @ right @ left.T, atol=1e-9)
    assert_allclose(form.each_times(matrices, vectors), np.einsum("lij,klj->kli", matrices, vectors), atol=1e-12)


@pytest.mark.parametrize("size", [1, 5, 60])
def test_steps(form, size):
    rows, x, pull = draw((2 * size, size)), draw(size), draw(2 * size)
    shares, triangle = np.linalg.qr(rows)
    fit = form.fitted(x, -2.0, np.linalg.inv(triangle), shares, pull)
    assert_allclose(fit, x - 2.0 * np.linalg.lstsq(rows, pull)[0], atol=1e-10)
    assert_allclose(form.moved_by(pull, rows, fit, x), pull + rows @ fit - rows @ x, atol=1e-10)
    assert_allclose(form.column_norms(rows), np.linalg.norm(rows, axis=0))


def test_vectors_are_joined(form):
    assert form.joined([np.ones(1), np.zeros(0), np.arange(4.0)[::2]]).tolist() == [1, 0, 2]


def test_blocks_keep_their_columns(form):
    blocks = [(np.array([2, 0]), np.array([[1.0, 2.0], [0.0, 3.0]])), (np.array([0, 1]), np.array([4.0, 5.0]))]
    rows, pulls = form.block_rows(blocks, 4)
    assert rows.tolist() == [[2, 0, 1, 0], [3, 0, 0, 0], [4, 0, 0, 0], [0, 5, 0, 0]] and pulls.tolist() == [
        29,
        25,
        1,
        0,
    ]


def test_bounds_and_peaks_keep_a_nan(form):
    v = np.array([-5.0, np.nan, 0.5, 4.0, 9.0])
    assert_array_equal(form.clipped(v, -np.ones(4), np.ones(4)), [-1.0, np.nan, 0.5, 1.0])
    assert np.isnan(form.largest(v)) and form.largest(-v[2:]) == 9.0 and form.largest(v[:0]) == 0.0


@pytest.mark.parametrize("rank", [0, 3, 6])
def test_the_root_of_a_semidefinite_matrix_has_its_rank_in_any_units(form, rank):
    rows, units = draw((rank, 6)) * [1, 1, 1, 1, 1, rank > 3], 10.0 ** np.array([-6, 3, 0, 7, -2, 0])
    root, pivots = form.triangular_root((rows * units).T @ (rows * units))
    assert root.shape == (rank, 6) and not np.tril(root[:, pivots], -1).any()
    assert_allclose((root / units).T @ (root / units), rows.T @ rows, atol=1e-9)


@pytest.mark.skipif(not compiled.is_active(), reason="this install is not compiled")
@pytest.mark.parametrize(
    "call",
    [
        lambda: dense.triangle_of(np.ones((1, 2))),
        lambda: dense.inverse_of(np.ones((2, 3))),
        lambda: dense.outer_square(np.ones((2, 3)), np.ones((2, 2))),
        lambda: dense.block_rows([(np.array([2]), np.ones(1))], 2),
        lambda: dense.block_rows([(np.array([0]), np.ones(2))], 2),
        lambda: dense.each_times(np.ones((2, 2, 2)), np.ones((3, 2))),
        lambda: dense.moved_by(np.ones(2), np.ones((2, 3)), np.ones(3), np.ones(2)),
    ],
)
def test_the_loops_refuse_what_does_not_fit(call):
    with pytest.raises((ValueError, IndexError)):
        call()
