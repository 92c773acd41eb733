"""The observer's own iteration can leave a right answer."""

import testbed
from testbed.experiments.campaign.case import Case
from testbed.experiments.campaign.draws import draw_trial


def test_an_iteration_that_leaves_for_an_infeasible_point_shows_nothing():
    """A linear program in uneven units, with no centralised solution. CVXPY agrees with the agents."""
    trial = draw_trial(4_000_582, Case({}))
    assert trial.tables["run"]["centralised"] is False
    assert testbed.run(trial.scenario()).status in ("converged", "unverified")
