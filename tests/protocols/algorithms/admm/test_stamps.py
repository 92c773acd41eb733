"""Under async, numbers count only between agents that hold the same matrices."""

from types import SimpleNamespace

import numpy as np

from protocols.algorithms.admm.penalty.matrix import Shape
from protocols.algorithms.admm.penalty.stamps import Stamps

SHAPES = {name: Shape(size * np.eye(2), 1.0) for size, name in enumerate("abcd", 1)}
NEWER = Shape(9.0 * np.eye(2), 1.0)
AT_A = SimpleNamespace(cliques=[("a", "b", "c"), ("a", "d")], shared_rows=lambda: [[0], [0], [1]])
AT_B = SimpleNamespace(cliques=[("a", "b", "c")], shared_rows=lambda: [[0], [0]])


def heard_at_b(shapes_at_a):
    sent = Stamps(AT_A, shapes_at_a).add([b"for b", b"for c", b"for d"])
    return Stamps(AT_B, {name: SHAPES[name] for name in "abc"}).check([sent[0], None])


def test_numbers_pass_when_both_ends_hold_the_same_matrices():
    assert heard_at_b(SHAPES) == [b"for b", None]


def test_a_third_members_new_matrix_voids_them():
    assert heard_at_b(SHAPES | {"c": NEWER}) == [None, None]


def test_a_matrix_outside_the_shared_cliques_does_not():
    assert heard_at_b(SHAPES | {"d": NEWER}) == [b"for b", None]
