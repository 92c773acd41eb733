"""Both forms of the lines of a round under matrices, against the matrices multiplied out."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import expm

MODULE = "protocols.algorithms.admm.penalty.matrix_kernels"
draw = np.random.default_rng(0).standard_normal
ENTRIES = [np.array([0, 2, 3]), np.array([1, 3]), np.array([2]), np.arange(0)]
ROOTS = [np.triu(draw((3, 3))) + 3 * np.eye(3), np.array([2.0, 0.5]), np.array([3.0]), np.zeros(0)]


def square(root):
    return root if root.ndim == 2 else np.diag(root)


def test_a_round(form):
    x, state = draw(5), draw((4, 4, 5))
    stretches, squares = [], []
    for row, (root, named) in enumerate(zip(ROOTS, ENTRIES, strict=True)):
        R, (y, u, gap, move) = square(root), state[:, row, named]
        stretches += [*(R @ (x[named] - y) + np.linalg.solve(R.T, u))]
        squares.append([v @ v for v in (R @ y, np.linalg.solve(R.T, u), R @ gap, R @ move)])
        w, new_y, after = form.point(root, named, x, state, row, 1.6), draw(len(y)), state.copy()
        assert_allclose(w, 1.6 * x[named] - 0.6 * y + np.linalg.solve(R.T @ R, u))
        form.take_slices(after, row, named, x, new_y, form.dual(root, w, new_y))
        assert_allclose(after[:, row, named], [new_y, R.T @ R @ (w - new_y), x[named] - new_y, new_y - y])
        assert np.count_nonzero(after != state) == 4 * len(named)
        form.take_own_slice(fused := state.copy(), row, named, x, root, w, np.append(9.0, new_y), slice(1, 1 + len(y)))
        assert_array_equal(fused, after)
    assert_allclose(form.stretches(ROOTS, ENTRIES, x, state), stretches)
    assert_allclose(form.clique_squares(each := np.ones((4, 4)), ROOTS, ENTRIES, state), np.sum(squares, axis=0))
    assert_allclose(each, squares)


@pytest.mark.parametrize("first", [np.array([1.0, 2.0]), np.array([[1.0, 3.0], [3.0, 2.0]])])
@pytest.mark.parametrize("second", [np.array([5.0, 7.0]), np.array([[5.0, 4.0], [4.0, 7.0]])])
def test_a_diagonal_is_added_as_the_matrix_that_it_stands_for(form, first, second):
    total = form.added(first, second)
    assert total.ndim == max(first.ndim, second.ndim)
    assert_array_equal(square(total), square(first) + square(second))


def test_the_errors_in_each_entrys_unit(form):
    x, state, units = draw(5), draw((4, 4, 5)), np.exp(draw(5))
    rows = [(square(root).T @ square(root), named) for root, named in zip(ROOTS, ENTRIES, strict=True)]
    ways = [units[named] * np.linalg.solve(G, state[1].sum(axis=0)[named]) for G, named in rows]
    forces = [G @ state[3, row, named] / units[named] for row, (G, named) in enumerate(rows)]
    assert_allclose(form.reach_of_prices(ROOTS, ENTRIES, state, units), max(map(np.linalg.norm, ways)))
    assert_allclose(form.force_of_moves(ROOTS, ENTRIES, state, units), max(map(np.linalg.norm, forces)))
    wanted = np.linalg.norm(units * x), np.linalg.norm(state[1] / units), np.abs(state[2] * units).max()
    assert_allclose(form.lengths_in_units(x, state, units), wanted)
    state[2, 1, 1] = np.nan
    assert np.isnan(form.lengths_in_units(x, state, units)[2])


@pytest.mark.parametrize(("past", "pull", "wanted"), [(0.0, 10.0, 15.0), (25.0, 10.0, 25.0), (0.0, 0.0, 3.0)])
def test_the_force_of_x_counts_its_past_and_an_entry_with_no_spring(form, past, pull, wanted):
    x, curvatures = np.array([-3.0, 1.0]), np.array([4.0, 1.0])
    assert form.force_of_x(x, np.array([past, 0.0]), np.array([pull, 1.0]), 0.5, curvatures) == wanted


def test_a_trend_fades_in_place(form):
    state, trend = draw((4, 4, 5)), draw((2, 3))
    wanted = 0.7 * trend + state[2:, 1][:, ENTRIES[0]]
    squares = form.follow_trend(ROOTS[0], ENTRIES[0], state, 1, trend, 0.7)
    assert_allclose(trend, wanted)
    assert_allclose(squares, np.square(wanted @ ROOTS[0].T).sum(axis=1))


@pytest.mark.parametrize("size", [3, 50])
def test_the_pulls_of_consensus(form, size):
    x, roots, state = draw(size), draw((2, size, size)), draw((4, 2, size))
    wanted = [root @ (y - x - u / 2.0) for root, y, u in zip(roots, state[0], state[1], strict=True)]
    assert_allclose(form.pulls_on(x, roots, state, 2.0), np.ravel(wanted))


def test_numbers_are_read_from_any_place_but_not_past_the_end(form):
    data = b"abc" + np.arange(3.0).tobytes()
    assert form.bytes_of([np.zeros(1), np.arange(1.0, 3.0)], b"abc") == data[3:] + b"abc"
    assert form.numbers_at(data, 11, 2).tolist() == [1, 2]
    with pytest.raises(ValueError):
        form.numbers_at(data, 12, 2)


def test_the_sizes_of_x_count_its_past_and_take_prices_apart(form):
    x, counted, past, state = (
        np.array([2.0, 0.0, 3.0]),
        np.array([1.0, 1.0, 0.0]),
        np.array([0, 5.0, 0]),
        np.ones((4, 2, 3)),
    )
    form.follow_x(state[0], np.array([1, 5]), x, counted, past, 0.25)
    assert state[0].tolist() == [[1, 0, 1], [1, 1, 3]] and past.tolist() == [1, 5, 0]
    sizes = form.sizes_of_x(x, state, counted, past, np.array([10.0, 0.0, 1.0]), 0.5, np.array([1.0, 2.0, 4.0]))
    assert sizes == (40 + 5 + 9, 40 + 5, min(4, 4 + 2) + min(36, 1), 4 + 10 + 1, 3.5 + 14)


@pytest.mark.parametrize("root", ROOTS[:3], ids=["triangle", "diagonal", "number"])
@pytest.mark.parametrize("is_full", [True, False])
def test_a_small_turn_is_the_exponential(form, root, is_full):
    gives = (half := draw((len(root),) * 2)) @ half.T
    G = gives if is_full and root.ndim == 2 else np.diag(gives.diagonal())
    wanted = np.e * expm(-1e-3 * (G - G.trace() / len(G) * np.eye(len(G)))) @ square(root)
    found = square(form.turned(root, 1.0, 1e-3, gives if is_full else gives.diagonal()))
    assert_allclose(found.T @ found, wanted.T @ wanted, rtol=1e-6)
    assert_allclose(form.turned(root, 1.0, 1e-3, None), np.e * root)


def test_a_root_is_held_within_its_bounds_and_away_from_singular(form):
    root, low, high = np.array([[1.0, 4.0], [0.0, 1e-9]]), np.zeros(2), np.array([9.0, 2.0])
    assert form.bounded(root, low, 9 + low, low) is root
    assert_allclose(np.linalg.norm(form.bounded(root, low, high, low), axis=0), [1, 2])
    lifted = form.bounded(root, low, 9 + low, 1e-3 + low)
    assert np.linalg.cond(lifted) < 1e4 and abs(np.linalg.det(lifted)) == pytest.approx(1e-9)
    assert form.bounded(np.array([0.5, 3.0]), 1 + low, high, low).tolist() == [1, 2]


def test_roots_come_back_from_their_bytes_and_bad_ones_do_not(form):
    for root, count in zip([*ROOTS, np.full(4, 2.0)], (6, 2, 1, 0, 1), strict=True):
        assert len(form.pack(root)) == 8 * count
        assert_array_equal(form.unpack(form.pack(root), len(root), 1e-9), root)
    for numbers in ([1.0, 2.0, 0.0], [1.0, np.nan, 1.0], [1.0, 1e200], [1.0] * 4, []):
        assert form.unpack(np.array(numbers).tobytes(), 2, 1e-9) is None
    assert form.unpack(bytes(9), 1) is None
