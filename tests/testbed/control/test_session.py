import asyncio
import inspect

import networkx as nx
import numpy as np
import pytest

import testbed
from protocols.functions import Inequalities, LeastSquares
from tests.testbed.control.support import drift, mean

LOSSY = {"network": {"latency": "5ms", "jitter": "2ms", "loss": 0.2}}


def levels(offset):
    return {k: {"level": k + offset} for k in range(4)}


def opened(scenario=LOSSY, problem=None, **keys):
    return testbed.Session(scenario, graph=nx.cycle_graph(4), data=levels(0), problem=problem or mean(), **keys)


def drive(slices):
    with opened(history=slices > 1) as session:
        for tick in range(3):
            session.update(levels(tick))
            for _ in range(slices):
                now = session.advance(f"{90 // slices}ms")
                assert slices == 1 or now.error >= 0
            if tick == 1:
                session.inject({"kind": "crash", "agents": [3], "duration": "30ms"})
        return now, session.finish()


def test_a_run_repeats_however_it_is_sliced():
    (now, whole), (again, sliced) = drive(1), drive(9)
    assert now.time == again.time == 0.27 and now.x[0] == again.x[0] and now.rounds == again.rounds
    assert (whole.emulated_time, whole.messages) == (sliced.emulated_time, sliced.messages)
    assert whole.converged and whole.x[3] == pytest.approx([3.5], abs=1e-3)


def test_time_goes_on_past_the_agents_rest_and_the_error_is_of_that_moment():
    with opened() as session:
        settled = session.advance("1min")
        session.update({0: {"level": 8}})
        fresh = session.advance("0s")
        session.inject({"kind": "crash", "agents": ["1"], "at": "70s"})
        assert 1 in session.advance("9s").x and 1 not in session.advance("2s").x
        assert settled.time == 60 and settled.error < 1e-3 < 0.1 < fresh.error
        assert session.finish().x[0] == pytest.approx([13 / 3], abs=1e-3)


def test_the_limit_on_rounds_counts_from_each_update():
    with opened({"run": {"max_rounds": 4, "tolerance": 0}}) as session:
        assert session.advance("1s").rounds == 4
        session.update({2: {"level": 0}})
        assert session.advance("1s").rounds == 8 and session.finish().status == "limit"


def test_updates_at_one_time_move_the_plans_on_once():
    problem = testbed.Problem(mean().share, mean().coupling, shift=lambda x: x + 10)
    with opened(problem=problem) as session:
        session.advance("5s")
        session.update({0: {"level": 10}})
        session.update({1: {"level": 11}})
        assert session.advance("0s").x[3] == pytest.approx([11.5], abs=1e-3)
        session.advance("5s")
        session.update({}, tick=False)
        assert session.advance("0s").x[3] == pytest.approx([6.5], abs=1e-3)


@pytest.mark.parametrize(
    ("method", "argument", "words"),
    [
        ("update", {0: {"level": 5}, 9: {"level": 1}}, "agent '9' is not in the topology"),
        ("update", {0: {"level": 5}, 1: {"level": np.nan}}, "nan is not a finite number"),
        ("update", {0: {"level": 5}, 1: {"level": [1, 2]}}, "dimension from 1 to 2"),
        ("update", {0: {"height": 5}}, "KeyError: 'level'"),
        ("inject", {"kind": "crash", "agents": ["x"]}, "names the agent 'x'"),
        ("inject", {"kind": "cut", "links": [[0, 2]]}, "but there is none"),
        ("inject", {"kind": "crash", "agents": [0], "at": "1ms"}, "has passed"),
        ("inject", {"kind": "data", "agents": [0]}, "Use update"),
        ("inject", "crash", "is no fault"),
        ("advance", "soon", "advance: "),
        ("advance", -1, "advance: "),
    ],
)
def test_bad_input_is_refused_and_changes_nothing(method, argument, words):
    with opened() as session:
        session.advance(0.01)
        with pytest.raises(testbed.InputError, match=words):
            getattr(session, method)(argument)
        assert session.finish().x[0] == pytest.approx([1.5], abs=1e-3)


def test_it_is_used_only_while_it_is_open():
    session = opened()
    with pytest.raises(testbed.InputError, match="not open"):
        session.advance("1s")
    with session:
        assert session.finish() is session.finish()
        with pytest.raises(testbed.InputError, match="has finished"):
            session.update(levels(1))
    with testbed.Session(drift()) as session, pytest.raises(testbed.InputError, match="the plant gives"):
        session.update(levels(1))


async def test_it_works_awaited_and_inside_a_running_loop():
    async with opened() as session:
        await session.update(levels(1))
        session.update({0: {"level": 5}})
        now = await session.advance("3s")
    with opened() as session:
        session.update(levels(1) | {0: {"level": 5}})
        assert session.advance("3s").x[2] == now.x[2] == pytest.approx([3.5], abs=1e-3)
    assert asyncio.all_tasks() == {asyncio.current_task()}


@pytest.mark.parametrize("is_scheduled", [False, True])
def test_data_does_not_cross_a_link_that_is_cut_at_the_same_time(is_scheduled):
    def share(name, data):
        return testbed.Share(LeastSquares([[1.0]], [10.0]), 1, announce={"most": data["most"]})

    def budget(members):
        return Inequalities(np.ones((1, len(members))), [sum(float(np.sum(m.announced["most"])) for m in members)])

    problem, cut = testbed.Problem(share, budget, shift=lambda x: x, on_loss="hold"), {"kind": "cut", "links": [[0, 1]]}
    scenario = {"network": {"latency": "5ms"}, "faults": [cut | {"at": "1s"}] * is_scheduled}
    data = {k: {"most": 5.0} for k in range(2)}
    with testbed.Session(scenario, graph=nx.path_graph(2), problem=problem, data=data) as session:
        session.advance(1)
        if not is_scheduled:
            session.inject(cut)
        for _ in range(4):
            session.update({1: {"most": 7.0}})
            assert session.advance(0.3).x[0] == pytest.approx([5], abs=0.01)


def test_agents_whose_first_plans_were_near_zero_do_not_start_afresh_at_a_tick():
    def share(name, data):
        return testbed.Share(LeastSquares([[1.0]], [1e-9]), 1, total=([[1.0]], np.ravel(data["level"])))

    problem = testbed.Problem(share, total="equal", shift=lambda x: x)
    with opened({"network": {"latency": "5ms"}}, problem) as session:
        session.advance(1)
        for tick in range(1, 5):
            session.update(levels(tick / 100))
            assert max(abs(session.advance("5ms").x[0][0] - 1.5) for _ in range(40)) < 0.1


def test_a_session_takes_the_arguments_of_run():
    assert inspect.signature(testbed.Session).parameters == inspect.signature(testbed.run).parameters
    assert inspect.signature(testbed.run_async) == inspect.signature(testbed.run)
