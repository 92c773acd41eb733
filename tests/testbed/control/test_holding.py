"""Plans that shift, and couplings that outlive their links."""

import networkx as nx
import numpy as np
import pytest

import testbed
from protocols.functions import Box, Consensus, Difference, Function, LeastSquares
from protocols.horizon import Horizon
from protocols.problem import Member
from protocols.problem.holding import holding
from protocols.problem.shift import Shift
from tests.testbed.control.support import drift, mean, platoon

CUT = {"at": "600ms", "kind": "cut", "links": [["0", "1"]]}
LEVELS = {k: {"level": 3.0 * k} for k in range(3)}


@pytest.mark.parametrize(
    "algorithm",
    [
        {},
        {"schedule": "async", "step_time": "5ms"},
        *(
            pytest.param(keys, marks=pytest.mark.slow)
            for keys in ({"state": "hosted"}, {"state": "replicated"}, {"state": "hosted", "schedule": "async"})
        ),
    ],
    ids=str,
)
def test_cars_keep_their_distance_and_their_rounds_through_a_cut(algorithm):
    scenario = platoon(14, faults=[CUT | {"duration": "1.7s"}], algorithm=algorithm)
    result = testbed.run(scenario, settings={"network.jitter": "5ms"})
    assert result.control.least["gap"] > 9.5 and result.messages.rejected == 0
    assert result.control.stale_plans <= 9 and result.agents["1"].cliques == [["0", "1"], ["1", "2"]]


def test_cars_that_drop_the_coupling_run_into_each_other():
    scenario = platoon(18, faults=[CUT | {"at": "100ms"}], algorithm={"patience": "1s"})
    result = testbed.run(scenario, settings={"problem.on_loss": "drop"})
    assert result.control.least["gap"] < 5 and "couplings of 0–1 were dropped" in result.notes[-1]


def test_a_car_that_restarts_rejoins_at_the_present_tick():
    crash = {"at": "1s", "kind": "crash", "agents": ["2"], "duration": "600ms"}
    history = testbed.run(
        platoon(12, faults=[crash], run={}), settings={"control.options.slow": 21}, history=True
    ).history
    assert history["gap"].min() > 9.5 and history["miss"][-1] < 0.5


def solved_once(on_loss, *faults, graph=None, **algorithm):
    scenario = {"network": {"latency": "10ms"}, "faults": list(faults), "algorithm": algorithm}
    return testbed.run(scenario, graph=graph or nx.path_graph(3), data=LEVELS, problem=mean(on_loss))


@pytest.mark.parametrize("algorithm", [{}, {"schedule": "async"}, {"state": "hosted"}, {"metric": "scalar"}], ids=str)
def test_a_held_run_is_converged_only_if_the_whole_problem_is_solved(algorithm):
    early = solved_once("hold", CUT | {"at": "75ms"}, **algorithm)
    assert early.status == "wrong" and "standing in across 0–1" in early.reason
    late = solved_once("hold", CUT | {"at": "20s"}, **algorithm)
    assert late.converged and [late.x[k][0] for k in range(3)] == pytest.approx([3, 3, 3], abs=1e-3)
    assert solved_once("hold", CUT | {"at": "75ms", "duration": "20s"}, **algorithm).converged


def test_a_run_that_holds_a_dead_agent_is_not_converged():
    result = solved_once("hold", {"at": "20s", "kind": "crash", "agents": ["2"]}, graph=nx.complete_graph(3))
    assert result.status == "unverified" and "Agent 2 is not at work" in result.reason
    assert result.x[0] == pytest.approx([3], abs=1e-3)


def test_a_clique_that_loses_one_of_its_links_goes_on_and_comes_together_again():
    early = CUT | {"at": "45ms"}
    assert solved_once("hold", early, graph=nx.complete_graph(3)).status in ("wrong", "converged")
    assert solved_once("hold", early | {"duration": "20s"}, graph=nx.complete_graph(3)).converged


def test_a_note_names_the_couplings_that_were_dropped():
    assert "The couplings of 0–1 went with their links" in solved_once("drop", CUT).notes[-1]
    assert solved_once("drop", CUT, graph=nx.complete_graph(3)).notes == []


class Apart(Function):
    """y₀ − y₁ ≥ 1, with a plain prox alone."""

    def value(self, x):
        return 0.0

    def prox(self, v, step):
        return v + max(1 - v[0] + v[1], 0) * np.array([0.5, -0.5])


@pytest.mark.parametrize("coupling", [Apart(), Difference(Box(lower=1))])
def test_a_held_coupling_fixes_the_absent_entries(coupling):
    a, b = (Member(name, 1, 1, {}) for name in "ab")
    rule = holding(lambda members: coupling)
    ahead, behind = (
        rule([Member(one.name, 1, 1, {}, held=((other, np.array([5.0])),))]) for one, other in ((a, b), (b, a))
    )
    assert [each.prox(np.array([v]), 2.0)[0] for each in (ahead, behind) for v in (0, 9)] == pytest.approx([6, 9, 0, 4])


def test_a_held_row_moves_to_the_right_hand_side():
    def share(name, data):
        return testbed.Share(LeastSquares([[1.0]], [float(name)]), 1)

    def budget(members):
        return testbed.Coupling(Box(0, 0), A=np.ones((1, len(members))), c=[5.0])

    problem = testbed.Problem(share, budget, on_loss="hold")
    with testbed.Session({"run": {"centralised": False}}, graph=nx.complete_graph(3), problem=problem) as session:
        before = session.advance("5s").x
        session.inject({"kind": "crash", "agents": ["2"]})
        after = session.finish().x
    assert before[2] == pytest.approx([2 + 2 / 3], abs=1e-3) and after[0] + after[1] == pytest.approx(
        5 - before[2], abs=1e-3
    )


def test_prices_charge_a_shifted_plan_what_they_charged_before():
    shift = Shift("agent a", lambda x: np.append(x[1:], 2 * x[-1] - x[-2]) + 7)
    u, x = np.array([0.0, 1.0, -2.0, 5.0]), np.array([3.0, 1.0, 4.0, 1.5])
    assert shift.prices(u) @ (shift(x) - 7) == pytest.approx(u @ x)
    assert np.linalg.norm(shift.prices(u)) <= np.linalg.norm(u)


@pytest.mark.parametrize(("shift", "words"), [(np.square, "must be affine"), (lambda x: x[1:], "has shape")])
def test_a_shift_that_is_none_is_refused(shift, words):
    problem = testbed.Problem(lambda *_: testbed.Share(Box(0, 1), 2), lambda m: Consensus(len(m)), shift=shift)
    with pytest.raises(testbed.InputError, match=words):
        testbed.run(graph=nx.path_graph(2), problem=problem)


def test_an_agent_that_counts_its_ticks_catches_up_only_with_a_neighbour_that_was_long_ahead():
    share = testbed.Share(Box(0, 1), 1, shift=lambda x: x + 1)
    horizon = Horizon("a", share, holds=False)
    for now, heard, heard_at, expected in ((1.0, 41, 0.9, 41), (2.0, 42, 1.99, 42), (3.0, 43, 2.01, 44)):
        horizon.hear(heard, heard_at)
        horizon.advance(now, None)
        assert horizon.tick == expected
    assert horizon.x == [2]


REBOOT = {"at": "1s", "kind": "crash", "agents": ["0"], "duration": "100ms"}


@pytest.mark.parametrize("faults", [[CUT], [CUT, REBOOT], [CUT | {"at": "0s"}]], ids=["held", "reboot", "never met"])
def test_a_coupling_that_could_not_be_held_is_named(faults):
    looped = testbed.run(platoon(10, faults=faults, algorithm={"patience": "500ms"}))
    once = solved_once("hold", *faults)
    for result in (looped, once):
        assert any("couplings of 0–1 were not held" in note for note in result.notes) == (faults != [CUT])
    assert faults == [CUT] or (once.status == "wrong" and "standing in" not in once.reason)


@pytest.mark.parametrize("total", [None, "at-most"])
def test_holding_is_recommended_only_where_it_would_be_taken(total):
    def share(name, data):
        part = ([[1.0]], [99.0]) if total else None
        return testbed.Share(testbed.functions.LeastSquares([[1.0]], np.ravel(data["level"])), 1, total=part)

    problem = testbed.Problem(share, lambda members: testbed.functions.Consensus(len(members)), total=total)
    cut = {"at": "150ms", "kind": "cut", "links": [["0", "1"]]}
    result = testbed.run(drift(faults=[cut], run={"centralised": False}), problem=problem)
    (note,) = [note for note in result.notes if "were dropped" in note]
    assert ('"hold"' in note) == (total is None)
