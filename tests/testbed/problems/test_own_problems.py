"""Users' problems from end to end, judged by CVXPY."""

import dataclasses

import cvxpy as cp
import networkx as nx
import numpy as np
import pytest

import testbed
from testbed import Coupling, Problem, Share, functions

PRICES, DEMANDS = {"0": 1.0, "1": 4.0, "2": 2.5, "3": 6.0}, {"0": 0.5, "1": 1.0, "2": 0.2, "3": 1.5}


def roads():
    graph = nx.relabel_nodes(nx.cycle_graph(4), str)
    for k, link in enumerate(graph.edges):
        graph.edges[link].update(capacity=0.4 + 0.2 * k, toll=0.1 + 0.15 * k)
    return graph


def opposite_flows(members):
    if len(members) == 1:
        return functions.Zero()
    first, second = members
    row = np.zeros((1, first.dimension + second.dimension))
    row[0, [sorted(first.links).index(second.name), first.dimension + sorted(second.links).index(first.name)]] = 1
    return functions.AffineSet(row, [0.0])


def transport(unit=1.0, most=2.0):
    """A linear program. An agent's x is what it sends on each link, and it makes the rest."""

    def share(name, data, links):
        capacity, toll = (np.array([links[other][key] for other in sorted(links)]) for key in ("capacity", "toll"))
        sent, made = cp.Variable(len(links)), cp.Variable(nonneg=True)
        limits = [made == DEMANDS[name] + cp.sum(sent), made <= most, cp.abs(sent) <= capacity]
        return Share(functions.Convex(sent, unit * (PRICES[name] * made + toll @ cp.pos(sent)), limits), len(links))

    return Problem(share, opposite_flows, pairwise=True)


def cheapest_transport():
    graph, flow = roads(), cp.Variable(4)
    capacity, toll = (np.array([value for *_, value in graph.edges(data=key)]) for key in ("capacity", "toll"))
    made = np.array(list(DEMANDS.values())) - nx.incidence_matrix(graph, oriented=True) @ flow
    cost = np.array(list(PRICES.values())) @ made + toll @ cp.abs(flow)
    return cp.Problem(cp.Minimize(cost), [made >= 0, made <= 2, cp.abs(flow) <= capacity]).solve(cp.CLARABEL)


def test_a_linear_program_needs_no_tuning_in_any_units():
    best, rounds = cheapest_transport(), []
    for unit in (1e-4, 1.0, 1e4):
        result = testbed.run(graph=roads(), problem=transport(unit))
        assert result.converged and result.error < 1e-4
        assert (result.objective, result.optimum) == pytest.approx((unit * best,) * 2, rel=1e-4)
        rounds.append(result.rounds)
    assert max(rounds) < 1.2 * min(rounds) < 400


@pytest.mark.parametrize("where", ["some agents", "couplings", "general couplings"])
def test_units_reach_the_agents_that_have_only_constraints(where):
    def problem(unit):
        def share(name, data):
            if where == "some agents":
                return Share(functions.L1(unit, [3.0]) if name == "0" else functions.Box(upper=5.0 - int(name)), 1)
            return Share(functions.Box(int(name), int(name) + 0.5), 1)

        def coupling(members):
            if where == "general couplings":
                return Coupling(functions.L1(unit), A=[[1.0, -1.0]])
            return functions.Difference(functions.L1(unit)) if where == "couplings" else functions.Consensus(2)

        return Problem(share, coupling)

    small, large = (testbed.run(graph=nx.path_graph(4), problem=problem(unit)) for unit in (1e-4, 1e4))
    assert small.converged and large.converged and 1 / 1.5 < small.rounds / large.rounds < 1.5
    assert large.objective == pytest.approx(1e4 if where == "some agents" else 2.5e4, rel=1e-3)


@pytest.mark.parametrize("listed", [False, True])
def test_a_variable_that_models_share_without_listing_it_is_noted(listed):
    x, level = cp.Variable(), cp.Variable(name="level")

    def share(name, data):
        cost = functions.Convex([x, level][: 1 + listed], cp.square(x - level) + cp.square(level - int(name)))
        return Share(2 * cost, cost.size)

    result = testbed.run(graph=nx.path_graph(3), problem=Problem(share, lambda both: functions.Consensus(2)))
    assert any("agents 0 and 2 others share the CVXPY variable level" in note for note in result.notes) != listed


def test_a_logarithmic_utility_converges():
    def share(name, data):
        rate = cp.Variable(1)
        return Share(functions.Convex(rate, -(1 + int(name)) * cp.log(rate[0])), 1)

    problem = Problem(share, lambda members: functions.Inequalities(np.ones((1, 3)), [12.0]))
    result = testbed.run(graph=nx.complete_graph(3), problem=problem)
    assert result.converged and result.error < 1e-4
    np.testing.assert_allclose([result.x[name][0] for name in "012"], [2, 4, 6], rtol=1e-4)


def test_links_and_cvxpy_models_reach_agents_in_other_processes(tmp_path):
    (tmp_path / "links.csv").write_text("source,target,pull\na,b,0.25\n")
    (tmp_path / "pulled.py").write_text(
        "import cvxpy as cp\n"
        "from testbed import Problem, Share, functions\n"
        "def share(name, data, links):\n"
        "    x, centre = cp.Variable(1), 4 * links['b']['pull'] if name == 'a' else 5\n"
        "    return Share(functions.Convex(x, cp.sum_squares(x - centre) / 2, [x <= 4]), 1)\n"
        "def coupling(members):\n"
        "    return functions.Difference(functions.L1(members[0].links['b']['pull'] + members[1].links['a']['pull']))\n"
        "def problem():\n"
        "    return Problem(share, coupling)\n"
    )
    scenario = 'topology.file = "links.csv"\nproblem.kind = "pulled:problem"\nrun.runtime = "processes"\n'
    (tmp_path / "run.toml").write_text(scenario)
    result = testbed.run(tmp_path / "run.toml")
    assert result.converged and not result.notes
    np.testing.assert_allclose([result.x["a"][0], result.x["b"][0]], [1.5, 4.0], atol=1e-4)


def test_copies_state_a_constraint_over_a_whole_neighbourhood():
    graph, wanted = nx.lollipop_graph(3, 2), np.array([1.0, 0.2, 2.0, 1.5, 0.7])

    def share(name, data, links):
        size = 1 + len(links)
        own = functions.LeastSquares(np.eye(size)[:1], wanted[[int(name)]])
        return Share(own + functions.Inequalities(np.ones((1, size)), [2.0]), size)

    result = testbed.run(graph=graph, problem=Problem(share, functions.Copies, pairwise=True))
    x = cp.Variable(5)
    cp.Problem(cp.Minimize(cp.sum_squares(x - wanted)), [x + nx.to_numpy_array(graph) @ x <= 2]).solve(cp.CLARABEL)
    assert result.converged
    np.testing.assert_allclose([result.x[str(node)][0] for node in graph], x.value, atol=1e-4)
    with pytest.raises(testbed.InputError, match=r"agent 2 has 3 numbers and 3 links"):
        testbed.run(graph=graph, problem=Problem(lambda *_: Share(functions.Zero(), 3), functions.Copies, True))


def test_a_neighbourhood_that_is_no_clique_is_refused_with_the_recipe():
    with pytest.raises(testbed.InputError, match=r"not a clique.*functions\.Copies"):
        testbed.run({"algorithm": {"cliques": [[0, 1, 2]]}}, graph=nx.path_graph(3))


@pytest.mark.parametrize(
    ("cost", "words"),
    [
        (lambda x: functions.Convex(x, cp.sqrt(x[0])), "not convex"),
        (lambda x: functions.Convex(x, 0, [x >= 1, x <= 0]), "infeasible"),
        (lambda x: functions.Convex(x, cp.Variable()), "unbounded"),
        (lambda x: functions.Box(0, 1) + functions.AffineSet([[1.0]], [2.0]), "infeasible"),
    ],
)
def test_a_bad_model_names_its_agent(cost, words):
    def share(name, data):
        return Share(cost(cp.Variable(1)) if name == "1" else functions.L1(), 1)

    with pytest.raises(testbed.InputError, match=f"agent 1: .*{words}"):
        testbed.run(graph=nx.path_graph(3), problem=Problem(share, lambda members: functions.Consensus(2)))


def test_a_whole_problem_with_no_solution_ends_at_once_and_names_agents():
    short = testbed.run(graph=roads(), problem=transport(most=0.7))
    assert short.status == "diverged" and "infeasible: the constraints of agent" in short.reason and short.rounds < 100
    slope = Problem(
        lambda name, data: Share(functions.Quadratic([[0.0]], [1.0]) + functions.Box(upper=1.0), 1),
        lambda members: functions.Consensus(2),
    )
    falling = testbed.run(graph=nx.path_graph(2), problem=slope)
    assert falling.status == "diverged" and "unbounded" in falling.reason and "agent 0, agent 1" in falling.reason


MEAN = Problem(
    lambda name, data: Share(functions.LeastSquares([[1.0]], [float(name)]) + functions.Box(upper=9.0), 1),
    lambda members: functions.Consensus(len(members)),
)


def run_mean(optimum, **tables):
    scenario = {"run": {"centralised": False}} | tables
    return testbed.run(scenario, graph=nx.path_graph(3), problem=dataclasses.replace(MEAN, optimum=optimum))


def test_the_centralised_solution_can_be_turned_off():
    result = run_mean(None)
    assert result.converged and result.error is result.optimum is None and "was asked for" in result.reason


def test_a_known_optimum_is_believed_until_a_fault_changes_the_problem():
    assert run_mean(dict.fromkeys(range(3), 1.0)).error < 1e-5
    assert (right := run_mean(1.0)).converged and right.optimum == 1.0
    for mistaken in (dict.fromkeys(range(3), 1.1), 1.1):
        result = run_mean(mistaken)
        assert result.status == "wrong" and "Check the optimum" in result.reason
    assert run_mean(dict.fromkeys(range(3), 1.0), faults=[{"at": "1ms", "kind": "crash", "agents": [2]}]).converged


@pytest.mark.parametrize(
    ("optimum", "words"),
    [({0: 1.0}, "agent 1: .* no x"), (dict.fromkeys(range(3), (1, 2)), "shape"), ("1", "must be a dict")],
)
def test_a_senseless_optimum_is_refused(optimum, words):
    with pytest.raises(testbed.InputError, match=words):
        run_mean(optimum)
