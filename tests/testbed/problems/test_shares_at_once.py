"""Shares that are built together equal those that are built one by one."""

import numpy as np
import pytest

from protocols.algorithms.admm.penalty.evenness import has_uneven_rows, is_uneven
from testbed.problems import registry


def rows(shapes, seed=0):
    draw = np.random.default_rng(seed)
    return {
        str(k): {"features": draw.normal(size=shape), "target": draw.normal(size=shape[0])}
        for k, shape in enumerate(shapes)
    }


@pytest.mark.parametrize("keys", [{}, {"intercept": True, "l1": 0.1, "l2": 0.5}])
def test_they_are_equal_to_the_bit(keys):
    data = rows([(4, 4), (2, 4), (9, 4), (1, 4)] * 3)
    problem, together = registry.build_problem(keys), registry.shares_at_once(keys, data)
    assert together.keys() == data.keys()
    for name, share in together.items():
        alone = problem.share_of(name, data[name], {})
        assert (share.dimension, share.announce) == (alone.dimension, alone.announce)
        np.testing.assert_equal(vars(share.cost), vars(alone.cost))


@pytest.mark.parametrize("key, values", [("features", np.full((3, 4), np.nan)), ("target", np.ones(2))])
def test_bad_rows_are_left_to_the_check_that_names_their_agent(key, values):
    data = rows([(3, 4), (3, 4), (5, 4)])
    data["1"][key] = values
    assert list(registry.shares_at_once({}, data)) == ["2"]


@pytest.mark.parametrize("l2", [0.0, 0.01])
def test_their_factors_tell_uneven_rows_as_an_svd_does(l2):
    data = rows([(3, 6), (6, 6), (20, 6)] * 30)
    for k, own in enumerate(data.values()):
        own["features"] += k / 5
    costs = [share.cost for share in registry.shares_at_once({"l2": l2}, data).values()]
    answers = [has_uneven_rows(cost, 6) for cost in costs]
    assert answers == [is_uneven(cost.hessian_root(np.zeros(6)), cost.samples) for cost in costs]
    assert set(answers) == {True, False}
