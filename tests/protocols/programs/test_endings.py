"""When the observer ends a run of programs, and how they follow new data and a plant."""

import networkx as nx
import numpy as np
import pytest

import testbed
from protocols.links.outbox import Outbox
from protocols.programs.agent import agent_for
from protocols.settings import Settings
from tests.programs import Averaging, PushSum, run

PAIR, BEST = nx.path_graph(2), np.array([0.5, 0.5])
SLOW_LINKS = [{"latency": "50ms"}, {"latency": "5ms", "bandwidth": "20kbit/s"}]


class Warm(Averaging):
    """It starts at the optimum, steps every millisecond, and leaves for its own optimum at its second message."""

    async def run(self, node):
        own, self.x, heard = self.x, BEST, 0
        node.send(self.x)
        while True:
            if await node.receive(timeout=0.001):
                heard += 1
                self.x = own if heard > 1 else BEST
                node.send(self.x)
            node.step()


class Newest(Averaging):
    """The mean of its own value and the newest that it has heard. It may fall silent."""

    async def run(self, node):
        own = self.x
        for count in range(10**9):
            if count < self.options.get("messages", 10**9):
                node.send(own)
            await node.sleep(0.01)
            while arrived := await node.receive(timeout=0):
                self.x = (own + arrived[1]) / 2
            node.step()


@pytest.mark.parametrize("network", SLOW_LINKS)
def test_rounds_in_which_no_message_has_come_do_not_end_a_run(network):
    result = run(Warm, PAIR, network=network, run={"max_rounds": 600})
    assert result.status == "limit" and result.error > 0.1


@pytest.mark.parametrize("directed", [False, True])
def test_a_fault_has_its_effect_before_the_run_can_end(directed):
    keys = {"topology": {"directed": directed}, "network": {"latency": "300ms"}, "run": {"max_rounds": 300}}
    graph = PAIR.to_directed() if directed else PAIR
    assert run(Newest, graph, faults=[{"at": "2s", "kind": "degrade", "noise": 1.0}], **keys).status == "limit"
    calm = run(Newest, graph, **keys)
    assert calm.converged and calm.emulated_time > 4 * 0.3


@pytest.mark.parametrize("loss", [0, 0.5])
def test_programs_that_fall_silent_at_the_optimum_are_ended(loss):
    assert run(Newest, PAIR, {"messages": 12}, network={"loss": loss}, run={"max_rounds": 100}).converged


def test_a_weight_that_dwindles_is_not_blamed_on_a_step_alone():
    result = run(PushSum, nx.cycle_graph(3, nx.DiGraph), network={"latency": "10s"}, run={"max_rounds": 1200})
    assert result.status == "diverged" and "weight that dwindles" in result.reason


def following():
    def share(name, data):
        return testbed.Share(testbed.functions.LeastSquares(np.eye(2), [data["goal"], data["goal"] + 1]), 2)

    return testbed.Problem(share, lambda members: testbed.functions.Consensus(len(members)), shift=lambda x: x[[1, 1]])


class Rising:
    """The mean of its three goals is the tick."""

    def __init__(self, agents, seed):
        self.agents, self.tick = agents, 0

    def measure(self):
        return {name: {"goal": self.tick + k - 1.0} for k, name in enumerate(self.agents)}

    def apply(self, plans):
        self.tick += 1
        return {"miss by": max(abs(plans[name][0] + 1 - self.tick) for name in self.agents)}


@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph])
def test_a_program_follows_a_plant(kind):
    scenario = {"problem": {"kind": f"{__name__}:following"}}
    scenario["control"] = {"plant": f"{__name__}:Rising", "period": "80ms", "ticks": 3}
    result = testbed.run(scenario, graph=nx.cycle_graph(3, kind), algorithm="push-pull", history=True)
    assert result.status == "completed" and result.history["miss by"].max() < 1e-3


def test_a_program_that_joins_at_a_late_tick_keeps_its_first_plan_and_is_told_the_tick():
    ticks = []

    class Counting:
        def __init__(self, context):
            self.x = context.x

        def shift(self, move):
            ticks.append(move.tick)

        async def run(self, node):
            while True:
                await node.sleep(1.0)
                node.step()

    share = testbed.Share(testbed.functions.Box(0, 1), 1, shift=lambda x: x + 1)
    agent = agent_for("a", share, None, Settings(), [], 0.0, 1, Counting)
    agent.poll(0.0, Outbox())
    for number, plan in ((500, 0.0), (501, 1.0)):
        agent.tick(0.5, number)
        agent.poll(number, Outbox())
        assert agent.x == [plan] and ticks[-1] == number


def test_new_data_from_a_session_reaches_a_program_on_a_directed_graph():
    data = {k: (np.eye(1), [float(k)]) for k in range(3)}
    with testbed.Session(graph=nx.cycle_graph(3, nx.DiGraph), data=data, algorithm="push-pull") as session:
        assert session.advance("100ms").x[0] == pytest.approx(1, abs=1e-3)
        session.update({0: (np.eye(1), [6.0])})
        result = session.finish()
    assert result.converged and result.x[1] == pytest.approx(3, abs=1e-4)
