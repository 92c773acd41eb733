"""The centralised solution: its routes agree, and one that is not established is not reported."""

from dataclasses import replace

import networkx as nx
import numpy as np
import pytest

import testbed
from testbed import functions
from testbed.observer import reference
from testbed.observer.ruler import Accuracy
from testbed.observer.whole_program import WholeProgram
from testbed.planning.plan import Plan
from testbed.scenario.files import load

SMALL = {"network-lasso": 2, "multi-task": 2, "robust-pca": 3, "allocation": None, "formation": None}


def solver_of(model):
    return reference.Solver(model, model.components[0], Accuracy.of(1e-6), True)


def small(kind):
    keys = {"kind": kind} | ({"dimension": SMALL[kind]} if SMALL[kind] else {})
    return Plan(load({"problem": keys}), nx.lollipop_graph(3, 2)).whole


@pytest.mark.parametrize("kind", SMALL)
def test_the_conic_program_and_the_batched_iteration_agree(kind):
    solver = solver_of(model := small(kind))
    iterated, solved = solver.within(np.inf), solver.form.point(WholeProgram.of(model, solver.form).solve().x)
    assert solver.form.is_quick and sum(model.values(solved)) == pytest.approx(sum(model.values(iterated.x)))
    assert iterated.error(solved) < 1e-4


def test_the_error_of_agents_that_are_far_off_is_against_the_same_optimum():
    scenario, graph = {"problem": {"kind": "network-lasso"}}, nx.cycle_graph(6)
    early, settled = (testbed.run(scenario, graph=graph, settings={"run.max_rounds": k}) for k in (1, 1000))
    assert settled.converged and early.optimum == settled.optimum and early.error > 0.1


@pytest.mark.parametrize(("patience", "conic_solves"), [(reference.PATIENCE, 0), (1, 1)])
def test_a_quick_iteration_is_given_up_for_the_conic_program_only_when_it_is_slow(patience, conic_solves, monkeypatch):
    solves, solve = [], WholeProgram.solve
    monkeypatch.setattr(WholeProgram, "solve", lambda *arguments: solves.append(1) or solve(*arguments))
    monkeypatch.setattr(reference, "PATIENCE", patience)
    assert solver_of(small("network-lasso")).within(np.inf) and len(solves) == conic_solves


def test_one_round_of_a_users_own_prox_costs_the_observer_few_calls():
    calls = []

    class Distance(functions.Function):
        def __init__(self, centre):
            self.inner = functions.L1(1e4, centre)

        def value(self, x):
            return self.inner.value(x)

        def prox(self, v, step):
            calls.append(1)
            return self.inner.prox(v, step)

    centres = np.random.default_rng(0).normal(size=(5, 3))
    medians = testbed.Problem(
        lambda name, data: testbed.Share(Distance(centres[int(name)]), 3), lambda members: functions.Consensus(2)
    )
    result = testbed.run({"run": {"max_rounds": 1}}, graph=nx.cycle_graph(5), problem=medians)
    best = np.median(centres, axis=0)
    error = np.abs(np.array(list(result.x.values())) - best).max() / np.abs(best).max()
    assert result.error == pytest.approx(error, rel=0.03) and len(calls) < 3500


@pytest.mark.parametrize("gamma", [1e-9, 1.0, 1e15])
def test_no_gamma_passes_a_conic_answer_that_is_wrong(gamma, monkeypatch):
    cost = functions.Quadratic([[0.0]], [-1.0]) + functions.Box(0.0, 5.0)
    problem = testbed.Problem(lambda name, data: testbed.Share(cost, 1), lambda members: functions.Consensus(2))
    model, solve = Plan(load({}), nx.path_graph(2), problem=problem).whole, WholeProgram.solve

    def short_of_it(program):
        found = solve(program)
        return replace(found, x=found.x - 1.0, y=found.y - 1.0, gamma=gamma)

    monkeypatch.setattr(WholeProgram, "solve", short_of_it)
    found = solver_of(model).within(np.inf)
    assert found is None or found.x["0"] == pytest.approx([5.0])


@pytest.mark.parametrize("step", [1e-6, 2.0])
def test_a_large_batch_of_nuclear_norms_gives_each_its_own_prox(step):
    norm, points = functions.NuclearNorm(1.0, 9), np.random.default_rng(1).normal(size=(40, 2, 36))
    batch = functions.NuclearNorm.batch([norm] * 40)(points, np.full((40, 1), step))
    np.testing.assert_allclose(batch.reshape(40, -1), [norm.prox(v.ravel(), step) for v in points], atol=1e-12)
