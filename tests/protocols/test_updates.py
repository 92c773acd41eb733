"""New data for agents that are at work or idle."""

import itertools

import networkx as nx
import numpy as np
import pytest

from protocols import wire
from protocols.agent import Agent
from protocols.errors import ProblemError
from protocols.functions import L1, AffineSet, Consensus, LeastSquares, NuclearNorm, Zero
from protocols.problem import Coupling, Share
from protocols.settings import Settings
from tests.support import Post, consensus_agents, lasso_optimum, named, random_rows

GRAPH = named(nx.lollipop_graph(3, 2))
FIRST, LATER = random_rows(GRAPH, 0), random_rows(GRAPH, 1)
WAYS = [("sliced", True), ("sliced", False), ("hosted", True), ("hosted", False), ("replicated", True)]


def share(rows):
    return Share(LeastSquares(*rows), 3)


def epochs(post):
    return {agent.report().epoch // wire.EPOCH for agent in post.agents.values()}


def assert_at(post, best):
    for agent in post.agents.values():
        assert agent.phase == "idle"
        np.testing.assert_allclose(agent.x, best, atol=1e-5)


@pytest.mark.parametrize("metric", ["scalar", "matrix"])
@pytest.mark.parametrize("state", ["sliced", "hosted", "replicated"])
def test_the_same_data_again_at_every_turn_changes_no_iterate(state, metric):
    def iterates(updates):
        settings = Settings(state=state, metric=metric, tolerance=0, max_rounds=40)
        post = Post(consensus_agents(GRAPH, FIRST, settings), loss=0.1)
        post.run(after_poll=lambda agent: updates and agent.update(share(FIRST[agent.name]), post.now))
        return [[*agent.x, *agent.report().parameters.values()] for agent in post.agents.values()]

    np.testing.assert_allclose(iterates(True), iterates(False), rtol=1e-9)


@pytest.mark.parametrize("bits", [64, 8])
@pytest.mark.parametrize("state", ["sliced", "hosted", "replicated"])
def test_agents_that_are_given_more_rounds_go_on_as_if_they_had_never_stopped(state, bits):
    def agents(rounds):
        return consensus_agents(
            GRAPH, FIRST, lambda n: Settings(state=state, bits=bits, tolerance=0, max_rounds=rounds)
        )

    whole, halves = Post(agents(30)).run(), Post(agents(13), loss=0.2, jitter=0.02).run()
    for agent in halves.agents.values():
        agent.allow(17, halves.now)
    halves.run()
    assert [a.x.tolist() for a in halves.agents.values()] == [a.x.tolist() for a in whole.agents.values()]


@pytest.mark.parametrize(("state", "lockstep"), WAYS)
@pytest.mark.parametrize("step_time", [0.0, 0.015])
def test_data_that_comes_as_the_agents_stop_is_never_missed(state, lockstep, step_time):
    def network():
        settings = Settings(state=state, lockstep=lockstep, tolerance=1e-7, step_time=step_time)
        return Post(consensus_agents(GRAPH, FIRST, settings), loss=0.1, jitter=0.005)

    end, best = network().run().now, lasso_optimum([*(FIRST | {"4": LATER["4"]}).values()])
    for early in (-2.0, 0.0, 0.03, 0.06, 0.1, 0.2):
        post = network()
        post.run(lambda post=post, at=end - early: post.now >= at)
        post.agents["4"].update(share(LATER["4"]), post.now)
        assert_at(post.run(), best)
        assert epochs(post) == {0}


def test_a_cost_in_other_units_is_tuned_for_anew():
    post = Post(consensus_agents(GRAPH, FIRST, Settings(tolerance=1e-8))).run()
    first, large = post.agents["0"].rounds, {name: (1e3 * f, 1e3 * t) for name, (f, t) in LATER.items()}
    for name, agent in post.agents.items():
        agent.update(share(large[name]), post.now)
    assert_at(post.run(), lasso_optimum([*LATER.values()], 0.0))
    assert post.agents["0"].rounds < 3 * first


def test_data_of_another_dimension_is_refused_and_the_agent_goes_on():
    post = Post(consensus_agents(GRAPH, FIRST, Settings(tolerance=1e-8)))
    with pytest.raises(ProblemError, match="agent 0: new data gives it 2 unknowns"):
        post.agents["0"].update(Share(Zero(), 2), 0.0)
    assert_at(post.run(), lasso_optimum([*FIRST.values()]))


def budget(members):
    return sum(member.announced["part"] for member in members)


BUDGETS = {
    False: lambda members: AffineSet(np.ones((1, len(members))), [budget(members)]),
    True: lambda members: Coupling(AffineSet([[1.0]], [0.0]), A=np.ones((1, len(members))), c=[budget(members)]),
}


def traders(rule, parts, **keys):
    shares = {name: Share(LeastSquares([[1.0]], [k]), 1, {"part": parts}) for k, name in enumerate("abc")}
    return {name: Agent(name, own, rule, Settings(**keys), set("abc") - {name}) for name, own in shares.items()}


def announce(post, name, part):
    post.agents[name].update(Share(LeastSquares([[1.0]], ["abc".index(name)]), 1, {"part": part}), post.now)


@pytest.mark.parametrize(
    ("state", "lockstep", "general"), [(*way, False) for way in WAYS] + [(*way, True) for way in WAYS[2:]]
)
def test_announcements_that_change_in_every_round_ride_on_the_messages(state, lockstep, general):
    agents = traders(BUDGETS[general], 1.0, state=state, lockstep=lockstep, general=general, tolerance=1e-8)
    post = Post(agents, loss=0.2, jitter=0.01)
    post.run(lambda: agents["a"].rounds > 2)
    handshake = len(post.log)
    for k in range(3, 40):
        announce(post, "abc"[k % 3], float(k))
        post.run(lambda k=k: agents["a"].rounds > k)
    post.run()
    assert not any(frame[1] & wire.CARD for _, _, frame in post.log[handshake:]) and epochs(post) == {0}
    assert [agent.x.item() for agent in agents.values()] == pytest.approx([37, 38, 39], abs=1e-4)


def test_an_announcement_outlasts_an_epoch_that_cuts_it_off():
    for delay in np.arange(0, 0.03, 0.005):
        post = Post(traders(BUDGETS[False], 1.0, state="replicated", tolerance=1e-8), jitter=0.01)
        post.run(lambda post=post: post.now > 0.2)
        announce(post, "a", 4.0)
        post.run(lambda post=post, at=post.now + delay: post.now >= at)
        post.agents["c"].stir()
        assert [agent.x.item() for agent in post.run().agents.values()] == pytest.approx([1, 2, 3], abs=1e-4)


def test_an_announcement_that_changes_what_is_sent_opens_an_epoch():
    def rule(members):
        return NuclearNorm(1e-9, 1) if budget(members) > 3 else Consensus(3)

    post = Post(traders(rule, 1.0, tolerance=1e-8)).run()
    announce(post, "a", 4.0)
    assert [agent.x.item() for agent in post.run().agents.values()] == pytest.approx([0, 1, 2], abs=1e-4)
    assert epochs(post) != {0}


class Tracking:
    """As in the manual: it takes both gradients of a difference anew."""

    built = itertools.count()

    def __init__(self, context):
        next(self.built)
        self.x, self.gradient = context.x, self.gradient_of(context.share.cost)
        self.estimate = self.gradient(self.x)

    def gradient_of(self, cost):
        return cost.gradient

    def send(self):
        return np.concatenate([self.x, self.estimate])

    def receive(self, inbox):
        own = self.send()
        x, estimate = np.split(own + 0.2 * sum(theirs - own for theirs in inbox.values()), 2)
        x = x - 0.1 * self.estimate
        self.estimate = estimate + self.gradient(x) - self.gradient(self.x)
        self.x = x


class Precomputing(Tracking):
    def gradient_of(self, cost):
        hessian, slope = cost.hessian(np.zeros(3)), cost.gradient(np.zeros(3))
        return lambda x: hessian @ x + slope


class Told(Precomputing):
    def update(self, context):
        former, self.gradient = self.gradient, self.gradient_of(context.share.cost)
        self.estimate = self.estimate + self.gradient(self.x) - former(self.x)


@pytest.mark.parametrize(("algorithm", "stays"), [(Tracking, True), (Told, True), (Precomputing, False)])
@pytest.mark.parametrize("idle", [False, True], ids=["solving", "idle"])
def test_a_plug_in_keeps_its_state_unless_it_could_not_follow_the_data(algorithm, stays, idle):
    settings, before = Settings(tolerance=1e-9), next(Tracking.built)
    agents = {n: Agent(n, share(FIRST[n]), Consensus, settings, GRAPH[n], algorithm=algorithm) for n in GRAPH}
    post = Post(agents, loss=0.1)
    post.run(None if idle else lambda: post.now > 0.3)
    for name in "14":
        agents[name].update(share(LATER[name]), post.now)
    assert_at(post.run(), lasso_optimum([LATER[n] if n in "14" else FIRST[n] for n in GRAPH], 0.0))
    assert (next(Tracking.built) - before - 1 == len(GRAPH)) == stays


def test_a_plug_in_whose_cost_takes_another_form_is_built_anew():
    class Alone:
        def __init__(self, context):
            self.x, self.cost = context.x, context.share.cost

        def send(self):
            return self.x

        def receive(self, inbox):
            self.x = self.cost.prox(self.x, 1.0)

    cost = LeastSquares([[1.0]], [5.0])
    post = Post({"a": Agent("a", Share(cost, 1), Consensus, Settings(tolerance=1e-9), [], algorithm=Alone)}).run()
    post.agents["a"].update(Share(cost + L1(2.0), 1), post.now)
    assert_at(post.run(), [3.0])
