import tomllib
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest
import typer

import testbed
from testbed.cli.campaign import campaign
from testbed.experiments import campaign as trials
from testbed.experiments import pool
from testbed.plan import Plan
from testbed.scenario.files import load

SAMPLE = range(1000, 1024)


def cvxpy_objective(plan, result):
    """The optimum on the cliques that the living agents ended with, straight from the problems' definitions."""
    keys = plan.scenario.problem
    living = {name: agent for name, agent in result.agents.items() if agent.alive}
    cliques = {tuple(clique) for agent in living.values() for clique in agent.cliques}
    x = {name: cp.Variable(len(agent.x)) for name, agent in living.items()}
    cost, ties = 0, []
    for name, v in x.items():
        data = plan.data[name]
        if keys["kind"] == "allocation":
            cost += 0.5 * cp.sum_squares(v - data["target"])
            continue
        z, t = data["features"] @ v, data["target"]
        cost += 0.5 * cp.sum_squares(z - t) if keys["loss"] == "squares" else cp.sum(cp.logistic(z)) - t @ z
        cost += keys["l1"] * cp.norm1(v) + keys["l2"] / 2 * cp.sum_squares(v)
    for clique in cliques:
        members = [x[name] for name in clique]
        if keys["kind"] == "consensus":
            ties += [v == members[0] for v in members[1:]]
        elif keys["kind"] == "allocation":
            ties += [sum(members) == sum(plan.data[name]["share"] for name in clique), cp.hstack(members) >= 0]
        elif keys["kind"] == "multi-task":
            cost += keys["weight"] * cp.normNuc(cp.vstack(members))
        elif len(members) == 2:
            cost += keys["weight"] * cp.norm2(members[0] - members[1])
    return cp.Problem(cp.Minimize(cost), ties).solve(solver=cp.CLARABEL)


@pytest.mark.filterwarnings("ignore:.*(too many subexpressions|inaccurate)")
@pytest.mark.parametrize("number", SAMPLE)
def test_a_fixed_sample_converges_to_what_cvxpy_finds(number):
    scenario = trials.draw_scenario(number)
    result = testbed.run(scenario)
    assert trials.complaint(result) is None
    if result.x and scenario["problem"]["kind"] not in ("formation", "robust-pca"):
        best = cvxpy_objective(Plan(load(scenario)), result)
        np.testing.assert_allclose(result.objective, best, rtol=1e-4, atol=1e-6)


@pytest.mark.parametrize("path", sorted(Path(__file__).with_name("mended").glob("*.toml")), ids=lambda path: path.stem)
def test_what_the_campaign_once_found_stays_mended(path):
    result = testbed.run(path)
    assert trials.complaint(result) is None and result.emulated_time < 900


def test_a_failure_is_printed_as_a_scenario_that_replays_it(monkeypatch, capsys):
    monkeypatch.setattr(trials, "MAX_ROUNDS", 3)
    monkeypatch.setattr(pool, "run_all", lambda function, jobs, *where: ((job, function(job)) for job in jobs))
    with pytest.raises(typer.Exit) as stop:
        campaign(trials=1, first=7)
    printed = capsys.readouterr().out
    replayed = testbed.run(tomllib.loads(printed))
    assert stop.value.exit_code == 3 and f"# Trial 7: limit: {replayed.reason}" in printed
