import asyncio
import sys
from unittest import mock

import networkx as nx
import numpy as np
import pytest

import testbed
from protocols.functions import LeastSquares
from testbed import Coupling, Problem, Share, functions
from tests.support import lasso_optimum, random_rows

GRAPH = nx.cycle_graph(4)
ROWS = random_rows(GRAPH, 0)


def test_every_public_name_resolves():
    assert all(getattr(testbed, name) for name in testbed.__all__)


def test_a_graph_and_arrays():
    result = testbed.run({"problem": {"l1": 0.05}}, graph=GRAPH, data=ROWS, settings={"network.loss": "20%"})
    assert result.converged and result.messages.dropped > 0
    np.testing.assert_allclose(result.x["3"], lasso_optimum(list(ROWS.values())), atol=1e-5)


def test_each_agents_rows_are_factored_once():
    with mock.patch.object(LeastSquares, "_prepare", autospec=True, side_effect=LeastSquares._prepare) as factored:
        assert testbed.run(graph=GRAPH, data=ROWS).converged
    assert factored.call_count == len(GRAPH)


async def test_runs_share_a_loop_and_the_blocking_call_works_inside_one():
    before = len(asyncio.all_tasks())
    first, second = await asyncio.gather(*(testbed.run_async(graph=GRAPH, data=ROWS) for _ in range(2)))
    assert first.agents == second.agents == testbed.run(graph=GRAPH, data=ROWS).agents
    assert len(asyncio.all_tasks()) == before


async def test_each_agent_is_a_task_and_cancelling_leaves_none():
    running = asyncio.ensure_future(testbed.run_async({"run": {"tolerance": 0, "max_rounds": 10**9}}, graph=GRAPH))
    for _ in range(50):
        await asyncio.sleep(0)
    assert {f"agent {n}" for n in GRAPH} <= {task.get_name() for task in asyncio.all_tasks()}
    running.cancel()
    with pytest.raises(asyncio.CancelledError):
        await running
    assert not [task for task in asyncio.all_tasks() if task.get_name().startswith("agent ")]


def test_the_real_clock_gives_the_same_answer_and_takes_its_time():
    scenario = {"network": {"latency": "2ms", "loss": 0.05}}
    real = testbed.run(scenario, graph=GRAPH, data=ROWS, settings={"run.clock": "real"})
    virtual = testbed.run(scenario, graph=GRAPH, data=ROWS)
    assert real.converged and real.agents == virtual.agents
    assert real.emulated_time >= 0.002 * real.rounds


class Broken(functions.Function):
    def __init__(self, prox):
        self._prox = prox

    def value(self, x):
        return 0.0

    def prox(self, v, step):
        return self._prox(v)


def share(name, data):
    return Share(functions.LeastSquares(*ROWS[int(name)]), 3)


def only_agent_2(cost):
    return lambda name, data: Share(cost, 3) if name == "2" else share(name, data)


def agree(members):
    return functions.Consensus(len(members))


@pytest.mark.parametrize(
    ("problem", "words"),
    [
        (Problem(only_agent_2(Broken(lambda v: 1 / 0)), agree), "agent 2: .*prox raised ZeroDivisionError"),
        (Problem(only_agent_2(Broken(lambda v: v * np.nan)), agree), "agent 2: .*NaN"),
        (Problem(only_agent_2(Broken(lambda v: v[:2])), agree), r"agent 2: .*shape \(2,\)"),
        (Problem(only_agent_2(functions.LeastSquares(np.eye(5), np.ones(5))), agree), "agent 2: .*5 numbers"),
        (Problem(only_agent_2(print), agree), "agent 2: its cost must be a Function"),
        (Problem(lambda name, data: data["missing"], agree), "agent 0: .*KeyError"),
        (Problem(share, lambda members: Broken(lambda v: v * np.nan)), r"clique \{\d, \d\}: .*NaN"),
        (Problem(share, lambda members: members[5]), r"clique \{0, 1\}: .*IndexError"),
        (Problem(share, lambda members: Coupling(functions.Zero(), A=np.eye(4))), r"clique \{0, 1\}: A has 4 columns"),
        (Problem(share, lambda members: Coupling(functions.Zero(), B=np.eye(2))), "B has 2 rows, but A has 6"),
        (Problem(share, lambda members: Coupling(functions.Zero(), c=[1, 2])), r"c has shape \(2,\)"),
    ],
)
def test_a_users_mistake_names_the_agent_or_the_clique(problem, words):
    with pytest.raises(testbed.InputError, match=words):
        testbed.run(graph=GRAPH, problem=problem)


ALGORITHMS = """
class Gradient:
    "Plain decentralised gradient descent, which stops short of the optimum."
    def __init__(self, context):
        self.x, self.cost, self.step = context.x, context.share.cost, context.options["step"]
    def send(self):
        return self.x
    def receive(self, inbox):
        self.x = (self.x + sum(inbox.values())) / (1 + len(inbox)) - self.step * self.cost.gradient(self.x)

class Careless(Gradient):
    def send(self):
        return {"nobody": self.x}
"""


@pytest.fixture
def own_algorithm(tmp_path, monkeypatch):
    (tmp_path / "own_algorithms.py").write_text(ALGORITHMS)
    monkeypatch.chdir(tmp_path)
    yield lambda name: testbed.run(
        {"algorithm": {"name": f"own_algorithms:{name}", "options": {"step": 0.1}}}, graph=GRAPH, data=ROWS
    )
    sys.modules.pop("own_algorithms")


def test_the_observer_judges_a_users_algorithm(own_algorithm):
    result = own_algorithm("Gradient")
    assert result.status == "wrong" and 1e-3 < result.error < 1
    with pytest.raises(testbed.InputError, match=r"agent \d: .*names nobody"):
        own_algorithm("Careless")
    with pytest.raises(testbed.InputError, match="Did you mean 'Gradient'"):
        own_algorithm("Gradeint")
