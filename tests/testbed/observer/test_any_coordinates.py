"""The verdict on small problems with known answers, under changes of unit, origin, row and cost."""

import asyncio
import re

import cvxpy as cp
import msgspec
import networkx as nx
import numpy as np
import pytest
import rich

import testbed
from testbed import Coupling, Problem, Share, functions
from testbed.cli.summary import summary
from testbed.observer.verdict import Judge
from testbed.planning.plan import Plan
from testbed.scenario.files import load
from testbed.session import Session
from tests.totals import OnlyProx

WANTED = np.array([[1.0, 7.0], [4.0, 2.0], [7.0, 3.0]])
BEST = np.array([4.0, 3.5])  # their mean, but for the second entry's bound
PATH = nx.path_graph(3)


def agreeing(unit=1.0, origin=0.0, factor=1.0, bare=False, **keys):
    """Three agents agree on two entries, and the last bounds the second. x is `unit` · (the plain x + `origin`)."""
    unit, origin = unit * np.ones(2), origin * np.ones(2)

    def share(name, data):
        root = np.sqrt(factor)
        cost = functions.LeastSquares(root * np.diag(1 / unit), root * (WANTED[int(name)] + origin))
        if name == "2":
            cost += functions.Box(-np.inf, unit * (np.array([np.inf, 3.5]) + origin))
        return Share(OnlyProx(cost) if bare else cost, 2)

    return Problem(share, lambda members: functions.Consensus(len(members)), **keys)


def agreeing_on(*costs):
    return Problem(lambda name, data: Share(costs[int(name)], costs[0].size or 1), lambda m: functions.Consensus(2))


@pytest.fixture(scope="module")
def plain_reports():
    async def run():
        scenario = load({"run": {"tolerance": 1e-12}, "algorithm": {"metric": "scalar"}})  # whose γ can be disguised
        async with Session(Plan(scenario, PATH, problem=agreeing())) as session:
            assert (await session.finish()).converged
            return await session.runtime.reports(True)

    return asyncio.run(run())


def disguised(report, x, unit, origin, factor):
    """The agent's state in other coordinates, with x and y at this plain point."""
    point = (unit * (x + origin)).tobytes()
    held = [
        msgspec.structs.replace(each, y=point, u=(factor * np.frombuffer(each.u) / unit).tobytes())
        for each in report.held
    ]
    gamma = {"gamma": factor * report.parameters["gamma"] / np.min(unit) ** 2}
    return msgspec.structs.replace(report, x=point, held=held, parameters=gamma)


CHANGES = {
    "none": (1.0, 0.0, 1.0),
    "one large unit": (np.array([1e6, 1.0]), 0.0, 1.0),
    "one small unit": (np.array([1e-6, 1.0]), 0.0, 1.0),
    "far origins": (1.0, np.array([3e7, -1e7]), 1.0),
    "tiny costs": (1.0, 0.0, 1e-12),
    "all": (np.array([1e-3, 1e3]), np.array([1e5, 1e4]), 1e9),
}


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize(("bare", "centralised"), [(False, True), (False, False), (True, True)])
def test_a_point_is_judged_alike_in_any_coordinates(plain_reports, change, bare, centralised):
    model = Plan(load({}), PATH, problem=agreeing(*CHANGES[change], bare)).whole
    judge = Judge(model, 1e-6, False, centralised)

    def assess(x):
        return judge.assess({name: disguised(each, x, *CHANGES[change]) for name, each in plain_reports.items()})

    assert assess(BEST).optimal
    for way in ([0.5, 0.0], [0.0, -0.5], [0.0, 0.5]):
        found = assess(BEST + way)
        assert found.optimal is not True and (found.optimal is False or bare or not centralised)
        assert found.error is None or 0.03 < found.error < 0.2
    assert not found.feasible and found.violation[1] == "agent 2"


def test_a_given_optimum_is_held_to_each_entrys_own_length(plain_reports):
    unit = np.array([1e-6, 1.0])
    model = Plan(load({}), PATH, problem=agreeing(unit, optimum=dict.fromkeys("012", unit * BEST))).whole
    judge = Judge(model, 1e-6, False, known=True)
    for way, is_right in (([0.0, 0.0], True), ([0.5, 0.0], False)):
        found = judge.assess({n: disguised(each, BEST + way, unit, 0.0, 1.0) for n, each in plain_reports.items()})
        assert found.optimal is is_right and (found.error > 0.02) is not is_right


@pytest.mark.parametrize("origin", [1e3, 1e7])
def test_agents_do_not_stop_because_x_is_large(origin):
    result = testbed.run(
        {"agents": {name: {"gamma": 1.0} for name in "012"}}, graph=PATH, problem=agreeing(origin=origin)
    )
    assert result.converged and np.abs(result.x["0"] - origin - BEST).max() < 5e-3


@pytest.mark.parametrize("centralised", [True, False])
@pytest.mark.parametrize("unit", [1.0, 1e-7])
def test_constraints_that_contradict_each_other_in_an_entry_with_no_cost(unit, centralised):
    def cost(k, low, high):
        return OnlyProx(functions.LeastSquares([[1.0, 0.0]], [k]) + functions.Box([-9, unit * low], [9, unit * high]))

    problem = Problem(lambda name, data: Share(cost(int(name), int(name), int(name) + 0.5), 2), agreeing().coupling)
    result = testbed.run({"run": {"max_rounds": 200, "centralised": centralised}}, graph=PATH, problem=problem)
    assert not result.converged and not result.feasible and result.optimum is None and result.error is None
    assert result.violation >= 0.5 * unit and result.violated_at.startswith("clique")
    assert "contradict" in result.reason and "max_rounds." not in result.reason


def test_a_slight_slope_with_no_end_is_not_converged():
    costs = [OnlyProx(functions.Quadratic(np.diag([1.0, 0.0]), [-k, -1e-7])) for k in range(3)]
    problem = Problem(lambda name, data: Share(costs[int(name)], 2), agreeing().coupling)
    result = testbed.run({"run": {"max_rounds": 300}}, graph=PATH, problem=problem)
    assert result.status in ("wrong", "limit") and result.optimum is None and "unbounded" in result.reason


def test_a_cost_that_slides_along_its_own_constraint_is_at_an_optimum():
    slope = np.array([0.3, 0.7])
    cost = functions.Quadratic(np.zeros((2, 2)), slope / 3) + functions.Box(-1.0, 1.0)
    cost += functions.Inequalities([-slope], [0.1])
    result = testbed.run({"run": {"centralised": False}}, graph=PATH, problem=agreeing_on(cost, cost, cost))
    assert result.converged and slope @ result.x["0"] == pytest.approx(-0.1)


@pytest.mark.parametrize("centralised", [True, False])
def test_a_tiny_row_counts_as_much_as_any(centralised):
    def coupling(members):
        return Coupling(functions.Zero(), A=[[1, 1], [1e-7, -1e-7]], B=np.zeros((2, 0)), c=[4, 0])

    problem = Problem(lambda name, data: Share(functions.LeastSquares([[1.0]], [1.0 + 4 * int(name)]), 1), coupling)
    scenario = {"run": {"max_rounds": 200, "centralised": centralised}}
    result = testbed.run(scenario, graph=nx.path_graph(2), problem=problem)
    assert result.converged and result.x["0"] == pytest.approx([2.0])
    result = testbed.run(scenario, graph=nx.path_graph(2), problem=problem, settings={"algorithm.metric": "scalar"})
    assert not result.converged and not result.feasible and "rows of A differ in length by 1e+07" in result.reason


def test_advice_names_the_entries_whose_units_differ_and_following_it_helps():
    scenario = {"algorithm": {"metric": "scalar"}, "run": {"max_rounds": 300}}
    result = testbed.run(scenario, graph=PATH, problem=agreeing(np.array([1e5, 1.0]), bare=True))
    assert (
        not result.converged
        and "x[0] of agent" in result.reason
        and re.search(r"[1-9]e\+0[45] times that of x.1.", result.reason)
    )
    assert "Rescale" in result.reason
    assert testbed.run(scenario, graph=PATH, problem=agreeing(bare=True)).converged


def test_what_cannot_be_checked_is_unverified_and_says_what_to_try(plain_reports):
    model = Plan(load({}), PATH, problem=agreeing()).whole
    with_no_duals = {name: msgspec.structs.replace(each, held=None) for name, each in plain_reports.items()}
    assert Judge(model, 1e-6, False, False).assess(with_no_duals).optimal is None
    assert Judge(model, 1e-6, False, True).assess(with_no_duals).optimal
    scenario = {"problem": {"loss": "huber"}, "algorithm": {"name": "pg-extra"}, "run": {"centralised": False}}
    result = testbed.run(scenario, graph=PATH)
    assert result.status == "unverified" and "run.centralised = true" in result.reason and result.error is None


def test_the_summary_names_the_owner_of_the_worst_constraint(capsys):
    result = testbed.run({"run": {"max_rounds": 2}}, graph=PATH, problem=agreeing())
    pairs = {f"clique {{{a}, {b}}}": np.abs(result.x[a] - result.x[b]).max() for a, b in ("01", "12")}
    assert result.violated_at == max(pairs, key=pairs.get) and result.violation == pytest.approx(max(pairs.values()))
    rich.print(summary(result))
    assert f"at {result.violated_at}" in capsys.readouterr().out


def test_the_summary_tells_apart_answers_that_differ_only_in_their_later_digits(capsys):
    def share(name, data):
        return Share(functions.LeastSquares([[1.0]], [1.8e9 + 600 * int(name)]), 1)

    rich.print(summary(testbed.run(graph=PATH, problem=Problem(share, lambda members: functions.Zero()))))
    assert "1: [1800000600.0]" in capsys.readouterr().out


SPARSE, ROWS = np.array([1.0, 0.0, 0.0, -2.0]), np.random.default_rng(0).normal(size=(5, 6, 4))


@pytest.mark.parametrize("centralised", [True, False])
@pytest.mark.parametrize("stated", [lambda cost: cost, OnlyProx], ids=["library", "prox"])
@pytest.mark.parametrize(("rows", "answer"), [(6, SPARSE), (2, SPARSE), (6, 0.0 * SPARSE)], ids=["all", "few", "zero"])
def test_costs_that_agree_exactly_converge_though_nothing_has_a_reach(rows, answer, stated, centralised):
    def share(name, data):
        own = ROWS[int(name), :rows]
        return Share(stated(functions.LeastSquares(own, own @ answer)), 4, start=np.full(4, float(name)))

    problem = Problem(share, agreeing().coupling)
    result = testbed.run({"run": {"centralised": centralised}}, graph=nx.cycle_graph(5), problem=problem)
    assert result.converged and np.abs(result.x["0"] - answer).max() < 1e-8


@pytest.mark.parametrize("centralised", [True, False])
def test_one_outlier_does_not_make_the_others_disagreement_look_small(centralised):
    readings = [1.8e9 + 10, 1.8e9 + 250, 1.8e9 + 400, 1.8e9 + 900, 0.0]
    problem = agreeing_on(*(functions.L1(1.0, [reading]) for reading in readings))
    scenario = {"run": {"max_rounds": 300, "centralised": centralised}}
    result = testbed.run(scenario, graph=nx.cycle_graph(5), problem=problem)
    is_right = all(abs(x[0] - readings[1]) < 5.0 for x in result.x.values())
    assert result.converged == is_right and bool(result.feasible) == is_right


@pytest.mark.parametrize("centralised", [True, False])
def test_a_cost_that_is_nearly_linear_does_not_make_a_broken_constraint_look_small(centralised):
    now = 1.8e9
    costs = [
        functions.L1(5.0, [now + 100]) + functions.Box(lower=now),
        functions.Quadratic([[0.0]], [1.0]) + functions.LeastSquares([[1e-5]], [1e-5 * now]),
        functions.L1(3.0, [now + 900]),
    ]
    apart = functions.Difference(functions.Box(upper=-600.0))
    problem = Problem(lambda name, data: Share(costs[int(name)], 1), lambda members: apart, pairwise=True)
    result = testbed.run({"run": {"max_rounds": 300, "centralised": centralised}}, graph=PATH, problem=problem)
    is_right = all(abs(result.x[str(k)][0] - now - 100 - 600 * k) < 5.0 for k in range(3))
    assert result.converged == is_right and result.feasible == is_right


def test_a_cost_that_falls_ever_more_slowly_has_no_optimum():
    def share(name, data):
        x = cp.Variable()
        return Share(functions.Convex(x, -cp.log(x)), 1)

    result = testbed.run(
        {"run": {"max_rounds": 5}}, graph=nx.path_graph(2), problem=Problem(share, agreeing().coupling)
    )
    assert result.optimum is None and result.error is None


def test_quadratics_with_a_flat_direction_that_slopes_are_unbounded():
    costs = [functions.Quadratic(np.diag([1.0, 0.0]), [-1.0, slope]) for slope in (30.0, -10.0, -21.0)]
    result = testbed.run({"run": {"max_rounds": 20}}, graph=PATH, problem=agreeing_on(*costs))
    assert result.status == "diverged" and "unbounded" in result.reason


@pytest.mark.parametrize("centralised", [True, False])
def test_an_agent_alone_may_have_a_coupling_with_no_rows(centralised):
    def coupling(members):
        rows = np.diff(np.eye(len(members)), axis=0)
        return Coupling(functions.Zero(), A=rows, B=np.zeros((len(rows), 0)), c=np.zeros(len(rows)))

    problem = Problem(lambda name, data: Share(functions.L1(1.0, [int(name) + 0.5]), 1), coupling)
    graph = nx.disjoint_union(PATH, nx.empty_graph(1))
    result = testbed.run({"run": {"centralised": centralised}}, graph=graph, problem=problem, history=True)
    assert result.converged and (result.x["0"][0], result.x["3"][0]) == pytest.approx((1.5, 3.5), abs=1e-4)


@pytest.mark.parametrize("centralised", [True, False])
def test_a_prox_need_not_bear_the_observers_extreme_steps(centralised):
    class Fragile(OnlyProx):
        def prox(self, v, step):
            if not 1e-3 < step < 1e3:
                raise ValueError("no such step")
            return super().prox(v, step)

    problem = agreeing_on(*(Fragile(functions.LeastSquares([[1.0]], [float(k)])) for k in range(3)))
    result = testbed.run({"run": {"centralised": centralised}}, graph=PATH, problem=problem)
    assert result.converged and result.x["0"] == pytest.approx([1.0], abs=1e-4)
    assert result.violation is None and result.violated_at is None  # which takes a projection


def test_agents_that_hold_only_equations_solve_them():
    rows, answer = np.array([[1.0, 0.8, 0.0], [0.0, 1.0, 0.9], [-0.3, 0.2, 1.0]]), np.array([1.0, 2.0, 3.0])
    result = testbed.run(graph=PATH, problem=agreeing_on(*(functions.AffineSet([a], [a @ answer]) for a in rows)))
    assert result.converged and result.x["0"] == pytest.approx(answer, abs=1e-8)
