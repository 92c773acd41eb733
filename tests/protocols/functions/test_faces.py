"""The walk over a polyhedron's faces in both forms, against Clarabel, and what it keeps from move to move."""

import clarabel
import numpy as np
import pytest
from scipy import sparse

from protocols import functions as F
from protocols.functions.forms import program_of
from protocols.functions.program import NoSolution
from protocols.functions.springs import faces
from protocols.functions.springs.base import Springs
from tests.sources import source_of

MODULE = "protocols.functions.springs.face"


@pytest.fixture(autouse=True)
def in_each_form(form, monkeypatch):
    if form.__file__.endswith(".py"):  # a compiled walk takes only compiled faces
        monkeypatch.setitem(globals(), "faces", source_of(faces.__name__))
        for name in ("Face", "drift", "ways_of"):
            setattr(faces, name, getattr(form, name))


def minimiser(P, q, A, b, C, d):
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.tol_gap_abs, settings.tol_gap_rel = False, 1e-12, 1e-12
    cones = [clarabel.ZeroConeT(len(b)), clarabel.NonnegativeConeT(len(d))]
    program = sparse.csc_matrix(np.triu(P)), q, sparse.csc_matrix(np.vstack((A, C))), np.append(b, d), cones
    return np.array(clarabel.DefaultSolver(*program, settings).solve().x)


@pytest.mark.parametrize("seed", range(12))
def test_moves_find_the_minimiser_as_vectors_and_springs_change(seed):
    """Some rows come twice. The last entries have no spring, and in some programs no curvature."""
    draw, size, named, sprung = np.random.default_rng(seed).standard_normal, 6, np.arange(4), None
    rows, A, C = draw((2 * (seed % 4), size)), draw((seed % 3, size)), draw((5, size))
    A, C, x = np.vstack((A, 2 * A)), np.vstack((C, C[:2], np.eye(size), -np.eye(size))), np.zeros(size)
    for _ in range(3):
        inside, q = draw(size), 3 * draw(size)
        b, d = A @ inside, C @ inside + 0.7
        terms = [F.Quadratic(rows.T @ rows, q), F.Inequalities(C, d), *([F.AffineSet(A, b)] if len(b) else [])]
        sprung = faces.Faces(program_of(F.Sum(*terms), size), size, sprung)
        for _ in range(2):
            sprung.attach(springs := Springs([(named, np.triu(draw((4, 4))) + 3 * np.eye(4))], size))
            S, stretch = springs.rows, 3 * draw(4)
            wanted = minimiser(rows.T @ rows + S.T @ S, q + (stretch - S @ x) @ S, A, b, C, d)
            np.testing.assert_allclose(x := sprung.move(x, stretch), wanted, atol=1e-5)


def test_a_blocks_give_is_that_of_the_whole():
    draw = np.random.default_rng(0).standard_normal
    sprung, x, stretch = faces.Faces(limited([80, 0, 0], -1, 1), 3), np.zeros(3), np.zeros(5)
    sprung.attach(Springs([(np.arange(3), np.triu(draw((3, 3))) + 3 * np.eye(3)), (np.arange(2), np.ones(2))], 3))
    assert sprung.gives(x, stretch, x, 0)(slice(3, 5)).tolist() == [0.5, 0.5]
    moved = sprung.move(x, stretch)
    free = sprung.springs.rows[:, np.abs(moved) < 1.0]
    wanted = free @ np.linalg.solve(free.T @ free + np.eye(free.shape[1]), free.T)
    assert free.shape[1] == 2
    for block in (slice(0, 3), slice(3, 5)):
        np.testing.assert_allclose(sprung.gives(x, stretch, moved, 0)(block), wanted[block, block], atol=1e-12)


def limited(centre, low, high):
    return program_of(F.LeastSquares(np.eye(3), centre) + F.Box(low, high), 3)


def test_new_vectors_keep_the_face_and_its_factors_and_need_no_solver(monkeypatch):
    monkeypatch.setattr(faces, "ProgramProx", None)
    springs, still = Springs([(np.arange(3), np.eye(3))], 3), np.zeros(3)
    first = faces.Faces(limited([8, 0, -8], -1, 1), 3)
    first.attach(springs)
    assert first.move(still, still).tolist() == [1, 0, -1]
    monkeypatch.setattr(faces, "ways_of", None)
    second = faces.Faces(limited([9, 1, -7], -2, 3), 3, first)
    second.attach(springs)
    assert second._face.springs is springs.rows
    assert second.move(still, still) == pytest.approx([3, 0.5, -2])


def test_new_vectors_with_no_solution_are_not_taken_for_feasible():
    def between(low, high):
        return program_of(F.Inequalities([[1.0, 1.0]], [high]) + F.Inequalities([[-1.0, -1.0]], [-low]), 2)

    sprung, springs = faces.Faces(between(1, 2), 2), Springs([(np.arange(2), np.eye(2))], 2)
    sprung.attach(springs)
    assert sprung.move(np.zeros(2), np.zeros(2)) == pytest.approx([0.5, 0.5])
    sprung = faces.Faces(between(1, 0.999), 2, sprung)
    sprung.attach(springs)
    with pytest.raises(NoSolution):
        sprung.move(np.zeros(2), np.zeros(2))


def test_drift_is_the_spread_of_the_curvatures_ratios(form):
    before, bends = np.array([1.0, 3.0, 0.0]), np.array([0.0, 1.0, 0.0, 5.0])
    assert form.drift(before, np.array([8.0, 1.0, 0.0]), bends) == pytest.approx(16.0)
    assert form.drift(before, np.ones(3), bends) == np.inf
