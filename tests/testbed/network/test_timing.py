"""What steps and faults cost in time and in rounds."""

import networkx as nx
import numpy as np
import pytest

import testbed
from tests.support import L1, lasso_optimum
from tests.testbed.network.test_changes import HEAD, both_ways
from tests.testbed.network.test_faults import ALL, GRAPH, ROWS, assert_optimal, run


def seconds_a_round(**tables):
    def took(rounds):
        scenario = {"network": {"latency": "10ms"}, "run": {"tolerance": 0, "max_rounds": rounds}, **tables}
        return testbed.run(scenario, graph=nx.cycle_graph(5)).emulated_time

    return (took(120) - took(20)) / 100


SLOW = {"at": "0s", "kind": "slow", "agents": [0, 1, 2, 3, 4], "step_time": "5ms"}


@pytest.mark.parametrize(
    ("tables", "milliseconds"),
    [
        ({}, 10),
        ({"algorithm": {"step_time": "5ms"}}, 15),
        ({"algorithm": {"step_time": "10ms", "name": "nids"}}, 20),
        ({"algorithm": {"step_time": "5ms", "state": "hosted"}}, 25),
        ({"algorithm": {"step_time": "5ms", "schedule": "async"}}, 15),
        ({"faults": [SLOW]}, 15),
        ({"faults": [SLOW], "algorithm": {"step_time": "8ms"}}, 18),
        ({"faults": [SLOW | {"step_time": "1s", "duration": "1ms"}], "algorithm": {"step_time": "2ms"}}, 12),
        ({"agents": {"0": {"step_time": "4ms"}}}, 12),  # half of each round trip with a neighbour
        ({"agents": {"0": {"step_time": "50ms"}}, "algorithm": {"name": "nids", "step_time": "1ms"}}, 50),
    ],
    ids=str,
)
def test_a_step_adds_to_the_latency(tables, milliseconds):
    assert 1000 * seconds_a_round(**tables) == pytest.approx(milliseconds, rel=0.01)


def test_an_agents_step_time_changes_no_lockstep_iterate():
    settings = {"algorithm.metric": "auto", "problem.intercept": True}
    plain, slow = run(**settings), run(**settings, **{"agents.3.step_time": "30ms"})
    assert slow.agents["3"].metric == "matrix" and slow.emulated_time > plain.emulated_time
    np.testing.assert_array_equal(list(slow.x.values()), list(plain.x.values()))


@pytest.mark.parametrize("schedule", ["lockstep", "async"])
def test_a_change_of_graph_in_the_middle_of_a_step_is_survived(schedule):
    result = run(
        {"kind": "crash", "agents": [2], "duration": "70ms"}, schedule=schedule, **{"algorithm.step_time": "40ms"}
    )
    assert_optimal(result, ALL)


@pytest.mark.parametrize(
    ("name", "kind"),
    [("cl-admm", "consensus"), ("nids", "consensus"), ("cl-admm", "allocation"), ("cd-dys", "allocation")],
)
def test_data_in_every_round_does_not_stop_the_rounds(name, kind):
    faults = [{"at": f"{10 * k}ms", "kind": "data", "agents": [0, 1, 2, 3]} for k in range(1, 60)]
    scenario = {
        "problem": {"kind": kind},
        "algorithm": {"name": name},
        "network": {"latency": "10ms"},
        "faults": faults,
    }
    assert testbed.run(scenario, graph=nx.path_graph(4), settings={"run.max_time": "600ms"}).rounds >= 52
    assert testbed.run(scenario, graph=nx.path_graph(4)).converged


LABELS = {name: (np.array([[1.0], [-1.0]]), np.array([k < 4, k >= 4], float)) for k, name in enumerate(GRAPH)}
APART = {
    "partition": {"faults": [{"at": "20ms", "kind": "partition", "agents": [0, 1, 2], "duration": "60s"}]},
    "join": {"faults": [{"at": "60s", "kind": "join", "agents": [4, 5]}]},
    "trace": {"network": {"trace": HEAD + both_ways("0s", 2, 3, "1ms", 1) + both_ways("60s", 2, 3, "1ms", 0)}},
}


@pytest.mark.parametrize("how", APART)
def test_a_group_that_has_no_optimum_of_its_own_waits_for_the_repair(how):
    scenario = {"problem": {"loss": "logistic"}, "run": {"max_rounds": 200}, **APART[how]}
    result = testbed.run(scenario, graph=GRAPH, data=LABELS)
    assert result.converged and result.rounds > 200 and result.x["0"] == pytest.approx(np.log(2), abs=1e-3)


def test_with_no_repair_to_come_the_limit_is_the_limit():
    faults = [{"at": "20ms", "kind": "partition", "agents": [0, 1, 2]}, {"at": "1h", "kind": "crash", "agents": [5]}]
    scenario = {"problem": {"loss": "logistic"}, "run": {"max_rounds": 200}, "faults": faults}
    result = testbed.run(scenario, graph=GRAPH, data=LABELS)
    assert (result.status, result.rounds) == ("limit", 200) and result.emulated_time < 60


@pytest.mark.parametrize("schedule", ["lockstep", "async"])
def test_agents_see_for_themselves_that_noise_has_ended_and_tune_again(schedule):
    """It outlasts the tuning, and leaves a γ with which thousands of rounds would not do."""
    scenario = {"problem": {"l1": L1}, "algorithm": {"schedule": schedule}, "network": {"latency": "10ms"}}
    noise = {"at": "100ms", "kind": "degrade", "noise": 0.1, "duration": "9s"}
    result = testbed.run(scenario | {"faults": [noise]}, graph=GRAPH, data=ROWS)
    assert result.converged and result.emulated_time < 12
    np.testing.assert_allclose(result.x["0"], lasso_optimum([*ROWS.values()]), atol=1e-3)


def test_noise_that_ends_is_not_announced_and_a_run_that_it_has_ruined_says_so():
    result = run({"kind": "degrade", "noise": 0.1, "duration": "200ms"}, **{"algorithm.name": "pg-extra"})
    assert result.status == "wrong" and "false numbers" in result.reason


def test_a_step_that_outlasts_its_fault_is_waited_for():
    fault = {"at": "20ms", "kind": "slow", "agents": [1], "step_time": "1h", "duration": "1s"}
    result = testbed.run({"network": {"latency": "10ms"}, "faults": [fault]}, graph=nx.path_graph(3))
    assert result.converged and result.emulated_time > 3600


def test_a_limit_that_comes_before_the_last_fault_says_so():
    fault = {"at": "1h", "kind": "crash", "agents": [1]}
    result = testbed.run({"run": {"max_rounds": 3}, "faults": [fault]}, graph=nx.path_graph(3))
    assert result.status == "limit" and "still to come" in result.reason
