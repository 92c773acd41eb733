"""The ways from which lengths are taken."""

from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from testbed.observer.ruler import _paths


@pytest.mark.parametrize("noise", [0.0, 1e-11])
def test_a_way_does_not_end_at_a_solvers_noise(noise):
    """The cost is ½ (x − 5)², and γ suits some far stiffer entry."""

    def step(point, slope, gamma):
        return (gamma * point + 5.0) / (gamma + 1.0) + noise

    half = SimpleNamespace(project=lambda point: point, loads=np.ones(1), step=step)
    paths = _paths(half, np.zeros(1), 1e16)
    assert_allclose((paths.reach, paths.slope), 5.0, rtol=0.05)
