"""Each kind of fault, as a story, with CVXPY as the judge of what is left."""

import tomllib

import networkx as nx
import numpy as np
import pytest

import testbed
from tests.support import L1, lasso_optimum, named, random_rows

GRAPH = named(nx.barbell_graph(3, 0))  # the triangles 0 1 2 and 3 4 5, with a bridge from 2 to 3
ROWS = random_rows(GRAPH, 2)
ALL = ["012345"]


def run(*faults, schedule="lockstep", network=None, **more):
    scenario = {
        "problem": {"l1": L1},
        "algorithm": {"schedule": schedule},
        "network": {"latency": "10ms", "jitter": "3ms", "loss": 0.1, **(network or {})},
        "faults": [{"at": "200ms", **fault} for fault in faults],
        "run": {"tolerance": 1e-8},
    }
    return testbed.run(scenario, graph=GRAPH, data=ROWS, settings=more)


def assert_optimal(result, components):
    assert result.status == "converged", result.reason
    assert sorted(result.x) == sorted("".join(components))
    for names in components:
        best = lasso_optimum([ROWS[name] for name in names])
        for name in names:
            np.testing.assert_allclose(result.x[name], best, atol=1e-5)


STORIES = {
    "crash": ([{"kind": "crash", "agents": [2]}], ["01", "345"]),
    "crash at the start": ([{"kind": "crash", "agents": [0], "at": "0s"}], ["12345"]),
    "bounce": ([{"kind": "crash", "agents": [2, 3], "duration": "5ms"}], ALL),
    "bounce beside the dead": (
        [{"kind": "crash", "agents": [0]}, {"kind": "crash", "agents": [1], "duration": "9s"}], ["12345"],
    ),
    "crash when idle": ([{"kind": "crash", "agents": [5], "at": "1h"}], ["01234"]),
    "pause": ([{"kind": "pause", "agents": [3], "duration": "20s"}], ALL),
    "pause for good": ([{"kind": "pause", "agents": [5]}], ["01234"]),
    "slow": ([{"kind": "slow", "agents": [3]}], ALL),
    "join": ([{"kind": "join", "agents": [2], "at": "10s"}], ALL),
    "partition": ([{"kind": "partition", "agents": [0, 1]}], ["01", "2345"]),
    "one-way partition": ([{"kind": "partition", "agents": [0, 1], "one_way": True}], ["01", "2345"]),
    "partition heals": ([{"kind": "partition", "agents": [0, 1], "duration": "15s"}], ALL),
    "cut": ([{"kind": "cut", "links": [[2, 3]]}], ["012", "345"]),
    "cut, then a detour": ([{"kind": "cut", "links": [[2, 3]]}, {"kind": "link", "links": [[0, 5]], "at": "20s"}], ALL),
    "cut, then mended": ([{"kind": "cut", "links": [[2, 3]]}, {"kind": "link", "links": [[3, 2]], "at": "20s"}], ALL),
    "a bridge a hundred times slower": ([{"kind": "degrade", "links": [[2, 3]], "latency": "1s"}], ALL),
    "a bridge that loses all": ([{"kind": "degrade", "links": [[2, 3]], "loss": 1}], ["012", "345"]),
    "worse everywhere": ([{"kind": "degrade", "loss": 0.7, "duplicate": 0.2, "corrupt": 0.1}], ALL),
}  # fmt: skip


@pytest.mark.parametrize("schedule", ["lockstep", "async"])
@pytest.mark.parametrize("story", STORIES)
def test_the_answer_is_the_optimum_of_what_is_left(story, schedule):
    faults, components = STORIES[story]
    assert_optimal(run(*faults, schedule=schedule), components)


@pytest.mark.parametrize("schedule", ["lockstep", "async"])
@pytest.mark.parametrize(
    "network",
    [{"loss": 0.9}, {"bandwidth": "20kbit/s", "queue": 4}, {"tail": 1.3}, {"burst": 12},
     {"latency": "0s", "jitter": "0s"}],
    ids=str,
)  # fmt: skip
def test_hard_networks(network, schedule):
    assert_optimal(run(schedule=schedule, network=network), ALL)


def test_hosts_move_when_one_dies():
    assert_optimal(run({"kind": "crash", "agents": [0, 4]}, **{"algorithm.state": "hosted"}), ["1235"])


def test_the_result_says_what_each_fault_cost():
    result = run({"kind": "crash", "agents": [0], "duration": "30s"}, {"kind": "degrade", "loss": 0, "at": "25s"})
    crash, degrade = result.faults
    assert 0.2 < crash.onset.noticed < crash.onset.recovered < 20
    assert crash.repair.time == pytest.approx(30.2) and crash.repair.noticed < 0.1
    assert crash.repair.time + crash.repair.recovered == pytest.approx(result.emulated_time)
    assert 0 < crash.onset.messages + crash.repair.messages < result.messages.sent
    assert (degrade.onset.noticed, degrade.onset.recovered, degrade.repair) == (None, 0, None)


def test_a_straggler_sets_the_pace_of_lockstep():
    result = run({"kind": "slow", "agents": [3], "step_time": "1s", "at": "0s"})
    assert result.emulated_time == pytest.approx(result.rounds, rel=0.1)


def test_a_drawn_schedule_pasted_into_a_scenario_gives_the_same_run():
    drawn = run(random_faults={"rate": 4, "until": "2s"})
    pasted = run(faults=tomllib.loads(drawn.schedule)["faults"])
    assert len(drawn.faults) > 3 and drawn.converged
    assert (pasted.agents, pasted.messages, pasted.faults) == (drawn.agents, drawn.messages, drawn.faults)


def test_one_direction_can_have_settings_of_its_own():
    both, one = ({"loss": 0, "links": [{"between": [2, 3], "latency": "1s", "one_way": way}]} for way in (False, True))
    assert run(network=one).emulated_time == pytest.approx(run(network=both).emulated_time / 2, rel=0.1)


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ({"kind": "crash", "agents": ["9"]}, "faults.0.agents names the agent '9'"),
        ({"kind": "cut", "links": [[0, 5]]}, "between '0' and '5', but there is none"),
        ({"kind": "link", "links": [[0, 0]]}, "to itself"),
        ({"kind": "partition", "agents": list(range(6))}, "every agent on one side"),
    ],
)
def test_a_fault_that_names_nothing_real_is_refused(fault, words):
    with pytest.raises(testbed.InputError, match=words):
        run(fault)
