import cvxpy as cp
import numpy as np
import pytest

import testbed
from testbed.network.timeline import Timeline
from testbed.scenario.schema import Fault
from tests.testbed.control.support import HERE, Drift, drift, platoon


def test_the_agents_follow_the_plant_and_the_tally_is_that_of_the_history():
    result = testbed.run(drift(), history=True, metrics={"first": lambda x: x[0][0]})
    control, history = result.control, result.history
    assert (result.status, control.ticks, result.emulated_time) == ("completed", 6, pytest.approx(0.6))
    assert control.most["off"] < 1e-3 and control.least["plans"] == 4 and control.centralised.most["off"] < 1e-9
    assert history["time"] == pytest.approx(0.1 * np.arange(1, 7)) and list(history["tick"]) == list(range(6))
    assert history["first"] == pytest.approx(1.5 + np.arange(6), abs=1e-3)
    assert history["miss"] == pytest.approx(history["off"], abs=1e-9)
    assert (history["off"].sum(), history["centralised.plans"].min()) == (pytest.approx(control.sum["off"]), 4)
    assert len(result.plot().axes) == 4 and "centralised" in result._repr_html_()


def test_a_run_repeats_from_its_seed_whoever_listens():
    scenario = drift(network={"latency": "8ms", "jitter": "3ms", "loss": 0.3}, algorithm={"schedule": "async"})
    plain = testbed.run(scenario, settings={"run.centralised": False})
    with testbed.Session(scenario, history=True) as session:
        assert [session.advance("37ms").time for _ in range(9)][-1] == 0.333
        watched = session.finish()
    assert (plain.control.sum, plain.messages) == (watched.control.sum, watched.messages)
    assert plain.control.centralised is None and plain.control.sum["off"] > 1e-3


def test_without_the_yardstick_one_plant_is_built():
    before = Drift.built
    testbed.run(drift(2, run={"centralised": False}))
    assert Drift.built == before + 1


def test_the_plant_gets_what_there_is_at_the_deadline():
    result = testbed.run(drift(), settings={"control.deadline": "1ms", "control.start": "1s"}, history=True)
    assert result.history["off"] == pytest.approx([0, 1, 1, 1, 1, 1], abs=1e-2)
    assert result.history["time"][0] == 1.001 and result.control.stale_plans == 24
    assert testbed.run(drift(1), settings={"control.deadline": "1ms"}).control.missing_plans == 4


def test_the_limit_on_rounds_counts_for_each_tick():
    result = testbed.run(drift(run={"max_rounds": 5, "tolerance": 0}), history=True)
    assert result.status == "completed" and list(result.history["rounds"]) == [5, 10, 15, 20, 25, 30]


@pytest.mark.parametrize(
    ("trouble", "words"),
    [
        ("measure", "measure() raised OSError: the sensor is gone"),
        ("apply", "apply() raised ZeroDivisionError: the model broke"),
        ("nan", "agent '1': level: nan is not a finite number"),
        ("number", "gave NaN as 'off'"),
        ("stranger", "agent 'ghost' is not in the topology"),
        ("dimension", "agent 1: new data would change its dimension from 1 to 2"),
    ],
)
def test_a_plant_that_fails_ends_the_run_and_keeps_its_history(trouble, words):
    result = testbed.run(drift(trouble=trouble), history=True)
    assert result.status == "failed" and result.reason.startswith("At tick 3, ") and words in result.reason
    assert result.control.ticks == result.control.centralised.ticks == len(result.history["off"]) == 3


@pytest.mark.parametrize(("trouble", "centralised"), [("whole", True), ("own", True), ("own", False)])
def test_an_infeasible_tick_is_counted_and_the_run_goes_on(trouble, centralised):
    settings = {"problem.bounded": True, "run.centralised": centralised, "network.latency": "4ms"}
    result = testbed.run(drift(8, trouble), settings=settings, history=True)
    assert (result.status, result.control.infeasible_ticks) == ("completed", [3])
    assert any("infeasible at 1 tick: 3" in note and "agent 1" in note for note in result.notes)
    assert result.history["off"][-1] < 0.05
    assert not centralised or result.control.centralised.infeasible == 1


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"control.deadline": "1s"}, "control.deadline is longer"),
        ({"control.plant": "platon"}, "Did you mean 'platoon'"),
        ({"control.plant": "platoon"}, 'goes with problem.kind = "platoon"'),
        ({"control.radius": 2}, "no method `positions`"),
        ({"control.options.colour": 1}, "at tick 0: building the plant raised TypeError"),
        ({"control.ticks": None}, "control.ticks is missing"),
    ],
)
def test_what_cannot_run_is_refused(settings, words):
    with pytest.raises(testbed.InputError, match=words):
        testbed.run(drift(), settings=settings)


@pytest.mark.parametrize(
    ("fault", "missing"),
    [
        ({"kind": "crash", "agents": ["1"]}, True),
        ({"kind": "pause", "agents": ["1"]}, True),
        ({"kind": "slow", "agents": ["1"], "step_time": "30ms"}, False),
        ({"kind": "partition", "agents": ["1"]}, False),
        ({"kind": "cut", "links": [["0", "1"]], "one_way": True}, False),
        ({"kind": "link", "links": [["0", "2"]]}, False),
        ({"kind": "degrade", "loss": 0.6}, False),
        ({"kind": "lie", "agents": ["1"], "size": 100}, False),
    ],
    ids=lambda each: each["kind"] if isinstance(each, dict) else "",
)
def test_the_loop_recovers_from_each_fault(fault, missing):
    faults = [{"at": "150ms", "duration": "200ms"} | fault]
    result = testbed.run(drift(9, faults=faults, run={"centralised": False}), history=True)
    assert result.status == "completed" and result.history["off"][-1] < 1e-2
    assert bool(result.control.missing_plans) == missing


def test_a_data_fault_overrules_the_sensor_and_a_late_agent_gets_the_present_data(tmp_path):
    (tmp_path / "stuck.csv").write_text("agent,level\n0,-40\n")
    faults = [
        {"at": "150ms", "kind": "data", "data": str(tmp_path / "stuck.csv"), "duration": "300ms"},
        {"at": "610ms", "kind": "crash", "agents": ["2"], "duration": "5ms"},
    ]
    history = testbed.run(drift(7, faults=faults), history=True).history
    assert history["off"][[0, 2, 3, 5, 6]] == pytest.approx([0, 42 / 4, 43 / 4, 0, 0], abs=0.02)


def test_positions_make_and_break_the_links():
    settings = {"control.plant": f"{HERE}:Walkers", "control.radius": 1.5, "run.centralised": False}
    result = testbed.run(drift(44), settings=settings | {"run.tolerance": 1e-3}, history=True)
    assert result.agents["0"].cliques == [["0", "1"]]
    assert result.history["off"][[1, 30, 43]] == pytest.approx([0, 1.5, 0], abs=0.05)
    assert any("couplings of 2–3 were dropped" in note for note in result.notes)


def test_the_yardstick_is_predictive_control_as_cvxpy_solves_it():
    ticks, step, horizon = 6, 0.25, 8
    position, speed, cost = np.array([23.0, 11.0, 0.0]), np.full(3, 22.0), 0.0
    data = {k: {"place": k, "position": position[k], "speed": 22, "wanted": 22 + (k > 0)} for k in range(3)}
    found = testbed.run(platoon(ticks, run={}), data=data).control
    for tick in range(ticks):
        wanted, weight = np.array([14.0 if tick >= 2 else 22.0, 23.0, 23.0]), np.array([30.0, 1.0, 1.0])
        push = cp.Variable((3, horizon))
        speeds = speed[:, None] + step * cp.cumsum(push, axis=1)
        places = position[:, None] + step * cp.cumsum(speeds, axis=1)
        total = weight @ cp.sum(cp.square(speeds - wanted[:, None]), axis=1) + 0.5 * cp.sum_squares(push)
        limits = [push <= 2, push[0] >= -3, push >= -5, places[:-1] - places[1:] >= 10]
        cp.Problem(cp.Minimize(total), limits).solve(cp.CLARABEL, canon_backend=cp.SCIPY_CANON_BACKEND)
        speed = speed + step * push.value[:, 0]
        position = position + step * speed
        cost += (weight @ (speed - wanted) ** 2 + 0.5 * push.value[:, 0] @ push.value[:, 0]) / 2
    assert found.centralised.sum["cost"] == pytest.approx(cost, rel=1e-5)
    assert found.sum["cost"] == pytest.approx(cost, rel=0.02) and found.least["gap"] > 9.95


def test_robots_close_in_on_their_shape():
    settings = {"topology.n": 4, "control.ticks": 12, "control.radius": None, "problem.input_weight": 0.5}
    result = testbed.run("formation-loop", settings=settings | {"network.latency": "25ms"}, history=True)
    misfit, best = result.history["misfit"], result.history["centralised.misfit"]
    assert misfit[-1] < 0.5 * misfit[0] and misfit[-1] == pytest.approx(best[-1], abs=0.1 * misfit[0])


@pytest.mark.slow
@pytest.mark.parametrize("runtime", ["tasks", "processes"])
def test_on_the_real_clock(runtime):
    scenario = drift(8, "dimension" if runtime == "processes" else None, run={"runtime": runtime, "clock": "real"})
    result = testbed.run(scenario, settings={"control.period": "300ms", "control.start": "1s"})
    assert result.control.least["off"] < 0.05 and result.emulated_time > 1.8
    assert result.status == "completed" if runtime == "tasks" else "dimension from 1 to 2" in result.reason


@pytest.mark.parametrize(("step_time", "stale"), [("70ms", 16), ("10ms", 0)])
def test_a_step_that_began_before_the_measurement_gives_a_stale_plan(step_time, stale):
    scenario = drift(4, algorithm={"step_time": step_time}, run={"centralised": False, "tolerance": 0})
    result = testbed.run(scenario, settings={"control.deadline": "60ms", "control.start": "1s"})
    assert result.control.stale_plans == stale


def test_numbers_that_the_plant_leaves_out_are_noted():
    (note,) = testbed.run(drift(5, "silent", run={"centralised": False})).notes
    assert "Of 5 ticks" in note and "off" in note and "at only 4" in note


def test_faults_keep_their_places_among_ticks_that_are_put_off():
    begun, coming, by_hand = (Fault(at=at, kind="crash", agents=("0",), duration=2.0) for at in (1.0, 2.0, 2.25))
    timeline = Timeline([begun, coming, by_hand])
    timeline.take()
    timeline.put_off(2, 0.5)
    assert [(fault.at, fault.duration) for fault in timeline.faults] == [(1, 2.5), (2.5, 2), (2.25, 2)]
    assert [(timeline.next_time, *timeline.take()) for _ in range(3)] == [
        (2.25, 2, True),
        (2.5, 1, True),
        (3.5, 0, False),
    ]


@pytest.mark.parametrize("name", ["tick", "miss"])
def test_a_metric_cannot_take_the_place_of_a_column(name):
    with pytest.raises(testbed.InputError, match="cannot name a metric"):
        testbed.run(drift(), metrics={name: len})
