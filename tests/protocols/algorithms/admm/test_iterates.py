"""Lockstep iterates against the paper's aggregated form, and against each other."""

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import testbed
from protocols.settings import Pins, Settings
from tests.support import L1, Post, aggregated_consensus, cliques_of, consensus_agents, named, random_rows

LAYOUTS = ["sliced", "hosted", "replicated"]
ROUGH = {"loss": 0.3, "duplicate": 0.1, "jitter": 0.03}


def iterates(graph, rows, settings, **network):
    agents = consensus_agents(graph, rows, settings)
    Post(agents, **network).run()
    return {name: agent.x for name, agent in agents.items()}


@pytest.mark.parametrize("state", LAYOUTS)
@given(seed=st.integers(0, 10**6), kind=st.sampled_from(["maximal", "edges"]), flip=st.booleans())
def test_iterates_are_the_papers_whatever_is_lost(state, seed, kind, flip):
    graph, draw = named(nx.gnp_random_graph(7, 0.5, seed=seed)), np.random.default_rng(seed)
    rows = random_rows(graph, seed)
    gamma, phi = ({name: draw.uniform(*span) for name in graph} for span in ((0.2, 4), (0.5, 1.6)))

    def settings(name):
        pins = Pins(gamma=gamma[name], phi=phi[name])
        return Settings(state=state, cliques=kind, linearise=flip, pins=pins, tolerance=0, max_rounds=6)

    got = iterates(graph, rows, settings, seed=seed, **ROUGH)
    for name, x in aggregated_consensus(graph, rows, 6, kind, flip, gamma, phi).items():
        np.testing.assert_allclose(got[name], x, atol=1e-11)


@pytest.mark.parametrize("state", LAYOUTS)
def test_over_relaxed_iterates_are_douglas_rachfords_with_each_agents_own_r(state):
    graph = named(nx.lollipop_graph(3, 2))
    rows = random_rows(graph, 2)
    rows["1"] = rows["1"][0][:2], rows["1"][1][:2]
    r = dict.fromkeys(graph, 1.6) | {"1": 1.25}
    gamma = dict(zip(graph, np.linspace(0.5, 3, len(graph)).tolist(), strict=True))

    def settings(name):
        return Settings(state=state, relaxation=1.6, pins=Pins(gamma=gamma[name]), tolerance=0, max_rounds=6)

    w = {clique: {name: np.zeros(3) for name in clique} for clique in cliques_of(graph)}
    count, x, y = {name: sum(name in clique for clique in w) for name in graph}, {}, {}
    for _ in range(6):
        for clique, points in w.items():
            total, l1 = sum(gamma[n] * points[n] for n in clique), sum(L1 / count[n] for n in clique)
            y[clique] = (total - total.clip(-l1, l1)) / sum(map(gamma.get, clique))
        for name, (a, b) in rows.items():
            own = [clique for clique in w if name in clique]
            pull = gamma[name] * sum(2 * y[clique] - w[clique][name] for clique in own)
            x[name] = np.linalg.solve(a.T @ a + gamma[name] * len(own) * np.eye(3), a.T @ b + pull)
            for clique in own:
                w[clique][name] += r[name] * (x[name] - y[clique])
    for name, got in iterates(graph, rows, settings, **ROUGH).items():
        np.testing.assert_allclose(got, x[name], atol=1e-11)


@pytest.mark.parametrize(
    ("keys", "relaxed"),
    [
        ({}, True),
        ({"algorithm.state": "replicated"}, True),
        *(({"algorithm.parameters": rule}, False) for rule in ("paper", "local", "uniform")),
        ({"algorithm.metric": "matrix"}, False),
        ({"topology.n": 1}, False),
        ({"agents.0.gamma": 2.0}, False),
        ({"algorithm.name": "cl-flip-admm"}, False),
        ({"problem.kind": "multi-task"}, False),
    ],
)
def test_only_tuned_consensus_leaves_the_papers_iteration_in_lockstep(keys, relaxed):
    result = testbed.run({"topology": {"generator": "path", "n": 3}, "run": {"max_rounds": 1}}, settings=keys)
    for agent in result.agents.values():
        assert agent.parameters.get("relaxation") == (1.6 if relaxed else None)
        assert agent.parameters["phi"] == 1.0 or not relaxed


@pytest.mark.parametrize("relaxation", [1.0, 1.6])
def test_layouts_agree_while_gamma_adapts(relaxation):
    graph = named(nx.gnp_random_graph(9, 0.5, seed=3))
    rows, keys = random_rows(graph, 3), {"relaxation": relaxation, "tolerance": 0, "max_rounds": 20}
    first, *others = (iterates(graph, rows, Settings(state=state, **keys), **ROUGH) for state in LAYOUTS)
    for other in others:
        for name in graph:
            np.testing.assert_allclose(other[name], first[name], atol=1e-7)  # the notes travel as float32


def test_the_network_changes_neither_the_last_round_nor_one_bit_of_the_answer():
    graph = named(nx.barbell_graph(4, 2))
    rows = random_rows(graph, 1)
    clean, rough = iterates(graph, rows, Settings()), iterates(graph, rows, Settings(), **ROUGH)
    assert {name: x.tobytes() for name, x in clean.items()} == {name: x.tobytes() for name, x in rough.items()}


@pytest.mark.parametrize("state", LAYOUTS)
@pytest.mark.parametrize("rounds", [1, 3, 5])
def test_after_k_rounds_only_agents_within_k_hops_know_of_a_change(state, rounds):
    graph = named(nx.path_graph(9))
    rows = random_rows(graph, 0)
    changed = rows | {"0": (3 * rows["0"][0], rows["0"][1] + 50)}
    settings = Settings(state=state, tolerance=0, max_rounds=rounds)
    before, after = iterates(graph, rows, settings), iterates(graph, changed, settings, **ROUGH)
    differ = {int(name) for name in graph if not np.array_equal(before[name], after[name])}
    assert set(range(rounds)) <= differ <= set(range(rounds + 1))
