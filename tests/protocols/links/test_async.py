"""The async schedule on links that differ."""

import networkx as nx
import pytest

import testbed
from testbed.experiments.campaign.judging import judge
from testbed.planning.plan import Plan
from testbed.scenario.files import load
from tests.support import dealt, least_squares, off_by, raw_table

RING = {"generator": "small-world", "n": 10, "k": 4, "p": 0}
PAIRS = [[0, 1], [3, 5], [6, 7]]
NETWORKS = {
    "slow": [{"between": pair, "latency": "500ms"} for pair in PAIRS],
    "slow one way": [{"between": pair, "latency": "800ms", "one_way": True} for pair in PAIRS],
    "lossy": [{"between": pair, "loss": 0.97} for pair in PAIRS],
    "lossy one way": [{"between": pair, "loss": 0.97, "one_way": True} for pair in PAIRS],
}
PROBLEMS = {
    "consensus": {"dimension": 3, "l1": 0.01},
    "network-lasso": {"dimension": 2, "weight": 0.3},
    "multi-task": {"dimension": 2, "weight": 0.2},
    "allocation": {},
    "robust-pca": {"dimension": 3, "frames": 1, "weight": 1.2},
    "formation": {"horizon": 2},
}


def scenario(network="slow", kind="consensus", **algorithm):
    return {
        "topology": RING,
        "problem": {"kind": kind, **PROBLEMS[kind]},
        "algorithm": {"schedule": "async", **algorithm},
        "network": {"latency": "10ms", "jitter": "2ms", "links": NETWORKS.get(network, [])},
    }


def assert_right(tables):
    result = testbed.run(tables)
    verdict = judge(Plan(load(tables)), result)
    assert result.converged and verdict.complaint is None and verdict.unchecked is None
    return result


@pytest.mark.parametrize("kind", PROBLEMS)
@pytest.mark.parametrize(("name", "state"), [("cl-admm", "sliced"), ("cl-flip-admm", "hosted")])
def test_every_application_reaches_the_independent_optimum(kind, name, state):
    assert_right(scenario("slow", kind, name=name, state=state))


@pytest.mark.parametrize("network", NETWORKS)
@pytest.mark.parametrize("state", ["sliced", "hosted"])
def test_it_is_quicker_than_lockstep_on_bad_links_or_level_where_they_are_slow_one_way(network, state):
    result = assert_right(scenario(network, state=state))
    lockstep = testbed.run(scenario(network, state=state, schedule="lockstep"))
    margin = 1.15 if (network, state) == ("slow one way", "sliced") else 1.0  # both wait for the same round trips
    assert result.emulated_time < margin * lockstep.emulated_time


@pytest.mark.parametrize("state", ["sliced", "hosted"])
def test_links_that_turn_bad_in_mid_run_with_matrices(state):
    graph, (features, target) = nx.circulant_graph(10, (1, 2)), raw_table(0, 30, 3)
    tables = scenario("even", state=state) | {"topology": {}, "problem": {"intercept": True}}
    tables["faults"] = [
        {"at": "70ms", "kind": "degrade", "links": PAIRS[:2], "latency": "400ms"},
        {"at": "90ms", "kind": "degrade", "links": PAIRS[2:], "loss": 0.9},
    ]
    result = testbed.run(tables, graph=graph, data=dealt(graph, features, target))
    assert result.converged and result.agents["0"].metric == "matrix"
    assert off_by(list(result.x.values()), least_squares(features, target), features) < 1e-4


def test_cliques_on_good_links_run_ahead_of_those_on_bad_ones():
    tables = scenario("even") | {"topology": {"generator": "path", "n": 6}}
    tables["network"]["links"] = [{"between": [0, 1], "latency": "500ms"}]
    agents = testbed.run(tables).agents
    assert agents["5"].proxes > 2 * agents["0"].proxes


@pytest.mark.parametrize("step_time", ["100ms", "10s"])
def test_a_straggler_does_not_use_up_its_neighbours_rounds(step_time):
    slow = {"faults": [{"at": "0s", "kind": "slow", "agents": [0], "step_time": step_time}], "run": {"max_rounds": 500}}
    assert_right(scenario("even") | slow)


def test_a_narrow_link_is_not_flooded():
    tables = scenario("even")
    tables["network"]["links"] = [{"between": [0, 1], "bandwidth": "20kbit/s", "queue": 6}]
    assert assert_right(tables).messages.dropped == 0


def test_a_period_is_the_least_time_between_two_steps():
    result = assert_right(scenario("even", period="100ms"))
    assert result.emulated_time >= 0.1 * result.rounds


def test_idle_agents_keep_a_link_that_loses_nearly_everything():
    tables = scenario("lossy") | {"faults": [{"at": "100s", "kind": "slow", "agents": [0], "step_time": "1ms"}]}
    assert assert_right(tables).rounds == testbed.run(scenario("lossy")).rounds
