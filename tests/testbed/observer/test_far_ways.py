"""Costs that would carry x far, on Unix time: the way there is no measure of an error."""

import msgspec
import networkx as nx
import numpy as np
import pytest

import testbed
from testbed import Problem, Share, functions
from testbed.observer.verdict import Judge
from testbed.planning.plan import Plan
from testbed.scenario.files import load
from testbed.session import Session
from tests.totals import OnlyProx

NOW, PATH = 1.7e9, nx.path_graph(6)


def early(bound):
    return functions.Quadratic([[0.0]], [1.0]) + functions.Box(lower=bound)


def problem_of(costs, coupling, stated=lambda f: f, **keys):
    return Problem(lambda name, data: Share(stated(costs[int(name)]), 1), lambda members: stated(coupling), **keys)


APART, SAME = functions.Difference(functions.Box(upper=-60.0)), functions.Consensus(2)
CASES = {
    "jobs": ([early(NOW), *[early(0.0)] * 5], APART, NOW + 60.0 * np.arange(6)),
    "no bounds": ([early(NOW), *[functions.L1()] * 5], APART, NOW + 60.0 * np.arange(6)),
    "one square": ([functions.LeastSquares([[1.0]], [NOW + 5]), *[early(0.0)] * 5], SAME, np.full(6, NOW)),
    "one near bound": ([early(NOW), early(NOW - 5), *[early(0.0)] * 4], SAME, np.full(6, NOW)),
}


@pytest.mark.parametrize("case", CASES)
async def test_an_error_is_held_against_what_lies_near_the_optimum(case):
    *stated, best = CASES[case]
    plan = Plan(load({"run": {"max_rounds": 1, "centralised": False}}), PATH, problem=problem_of(*stated))
    async with Session(plan) as session:
        await session.finish()
        reports = await session.runtime.reports(True)
    judge = Judge(plan.whole, 1e-6, False)

    def assess(x):
        at = {n: msgspec.structs.replace(r, x=x[int(n)].tobytes(), held=None) for n, r in reports.items()}
        return judge.assess(at).optimal

    assert assess(best) and assess(best + 0.01)
    assert assess(best - 30.0) is False and assess(best + 30.0) is False


@pytest.mark.parametrize("stated", [lambda f: f, OnlyProx], ids=["library", "prox"])
@pytest.mark.parametrize("centralised", [True, False])
def test_agents_that_stop_minutes_off_have_not_converged(stated, centralised):
    scenario = {"algorithm": {"metric": "scalar"}, "run": {"centralised": centralised, "max_rounds": 400}}
    result = testbed.run(scenario, graph=PATH, problem=problem_of(*CASES["one square"][:2], stated))
    assert result.converged == all(abs(x[0] - NOW) < 1.0 for x in result.x.values())


def test_a_long_first_job_does_not_excuse_the_short_ones():
    gaps = [14400.0, 30.0, 30.0, 30.0, 30.0]
    best = np.cumsum([0.0, *gaps])

    def share(name, data):
        return Share(early(0.0 if int(name) else NOW), 1)

    def apart(members):
        return functions.Difference(functions.Box(upper=-gaps[int(members[0].name)]))

    def status(off):
        class Fixed:
            def __init__(self, context):
                self.x = np.array([NOW + best[int(context.name)] - off * (context.name == "5")])

            def send(self):
                return self.x

            def receive(self, inbox):
                return 0.0

        return testbed.run(graph=PATH, problem=Problem(share, apart, pairwise=True), algorithm=Fixed).status

    assert (status(0.1), status(60.0)) == ("converged", "wrong")


def test_nor_where_the_optimum_is_given():
    problem = problem_of(*CASES["one square"][:2], optimum={name: [NOW] for name in PATH})
    result = testbed.run({"algorithm": {"metric": "scalar"}}, graph=PATH, problem=problem)
    assert result.converged == all(abs(x[0] - NOW) < 1.0 for x in result.x.values())
    assert "give the Problem its optimum" not in result.reason


def test_the_noise_in_a_given_optimum_is_no_length():
    costs = [early(1.0), *[early(0.0)] * 5]
    problem = problem_of(costs, SAME, optimum={name: [1.0 + 1e-7] for name in PATH})
    assert testbed.run(graph=PATH, problem=problem).converged
