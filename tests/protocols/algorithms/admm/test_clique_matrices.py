"""A matrix for each agent and clique: any units, every layout, and entries that stay private."""

import cvxpy as cp
import networkx as nx
import numpy as np
import pytest

import testbed
from protocols.algorithms.admm.matrices.note import Note
from protocols.algorithms.admm.matrices.parcels import pack_parcels, read_parcels
from protocols.algorithms.admm.penalty.root import read_root
from protocols.algorithms.admm.penalty.weight import TUNING_ROUNDS, Weight
from protocols.functions.springs.base import Form
from testbed import Coupling, Problem, Share
from testbed import functions as F

RING = nx.cycle_graph(4)
UNITS, ORIGINS = np.array([1e5, 1e-4, 1e3]), np.array([3e11, 0.0, -2e9])
DRAW = np.random.default_rng(3)
MIXING, TARGETS = np.eye(3) + 0.4 * DRAW.normal(size=(4, 3, 3)), 0.6 * DRAW.normal(size=(4, 3))


def program(units=1.0, origins=0.0, factor=1.0, coupling=None, pull=1.0):
    """Agents agree on two entries of three, each within its own box."""
    units, origins = units * np.ones(3), origins * np.ones(3)

    def share(name, data):
        rows = factor**0.5 * MIXING[int(name)] / units
        squares = F.LeastSquares(rows, factor**0.5 * pull * TARGETS[int(name)] + rows @ origins)
        return Share(squares + F.Box(origins - units, origins + units), 3)

    def agree(members):
        rows = np.hstack([np.eye(3)[:2], -np.eye(3)[:2]])
        return F.Zero() if len(members) == 1 else coupling(rows) if coupling else F.AffineSet(rows, np.zeros(2))

    return Problem(share, agree, pairwise=True)


def optimum(agents=range(4), pull=1.0):
    x = cp.Variable((4, 3))
    cost = sum(cp.sum_squares(MIXING[i] @ x[i] - pull * TARGETS[i]) for i in range(4))
    cp.Problem(cp.Minimize(cost), [cp.abs(x) <= 1, *(x[i, :2] == x[0, :2] for i in agents)]).solve(cp.CLARABEL)
    return x.value[list(agents)]


def run(problem, algorithm=None, **tables):
    return testbed.run({"algorithm": algorithm or {}, **tables}, graph=RING, problem=problem)


def table(result):
    return np.array(list(result.x.values()))


@pytest.mark.parametrize(
    "algorithm",
    [
        {},
        {"state": "hosted"},
        {"state": "replicated", "name": "cl-flip-admm"},
        {"schedule": "async"},
        {"schedule": "async", "state": "hosted"},
    ],
    ids=str,
)
def test_units_origins_and_the_costs_scale_change_neither_the_answer_nor_the_rounds(algorithm):
    network = {"latency": "5ms", "jitter": "2ms", "loss": 0.2}
    plain, result = (run(each, algorithm, network=network) for each in (program(), program(UNITS, ORIGINS, 1e-8)))
    assert result.converged and result.rounds <= 1.5 * plain.rounds < 300
    np.testing.assert_allclose((table(result) - ORIGINS) / UNITS, optimum(), atol=1e-3)


def test_the_layouts_give_the_same_iterates():
    states, keys = ("sliced", "hosted", "replicated"), {"tolerance": 0, "max_rounds": 15}
    first, *others = (table(run(program(), {"state": state}, run=keys)) for state in states)
    assert np.abs(first - optimum()).max() > 1e-7
    np.testing.assert_allclose(others, [first, first], atol=1e-10)


class Agree(F.Function):
    """A user's own coupling, which notes what it is shown of the private entries."""

    def __init__(self, shown):
        self.shown = shown

    def value(self, x):
        return 0.0

    def prox(self, v, step):
        return self.weighted_prox(v, np.ones(6))

    def weighted_prox(self, v, steps):
        self.shown.add((v[2], v[5]))
        return F.AffineSet(np.hstack([np.eye(3)[:2], -np.eye(3)[:2]]), np.zeros(2)).weighted_prox(v, steps)

    def named_entries(self, size):
        return [0, 1, 3, 4]


def test_a_users_coupling_is_shown_only_the_entries_that_it_names():
    problem, shown = program(UNITS, coupling=lambda rows: Agree(shown)), set()
    with testbed.Session({"run": {"centralised": False}}, graph=RING, problem=problem) as session:
        session.advance("20ms")
        assert len(shown) < 5 and (0.0, 0.0) in shown
        result = session.finish()
    assert result.converged
    np.testing.assert_allclose(table(result) / UNITS, optimum(), atol=1e-3)


@pytest.mark.parametrize("schedule", ["lockstep", "async"])
def test_a_cost_with_only_a_prox_needs_no_scaling(schedule):
    class Squares(F.Function):
        def __init__(self, rows, targets):
            self.rows, self.targets = rows, targets

        def value(self, x):
            return np.sum((self.rows @ (x / UNITS) - self.targets) ** 2) / 2

        def prox(self, v, step):
            stiffness = np.diag(UNITS**2 / step) + self.rows.T @ self.rows
            return UNITS * np.linalg.solve(stiffness, UNITS * v / step + self.rows.T @ self.targets)

    def share(name, data):
        return Share(Squares(MIXING[int(name)], TARGETS[int(name)]), 3)

    result = run(Problem(share, lambda members: F.Consensus(len(members))), {"schedule": schedule})
    assert result.converged and result.rounds < 100
    pooled = np.linalg.lstsq(MIXING.reshape(-1, 3), TARGETS.ravel(), rcond=None)[0]
    np.testing.assert_allclose(table(result) / UNITS, [pooled] * 4, atol=1e-3)


def test_named_entries_that_are_no_places_are_refused():
    class Wrong(Agree):
        def named_entries(self, size):
            return [0, size]

    with pytest.raises(testbed.InputError, match=r"clique \{0, 1\}: .*named entries must be whole numbers from 0 to 5"):
        run(program(coupling=lambda rows: Wrong(set())))


def test_private_entries_cost_no_bytes():
    def problem(size):
        def share(name, data):
            return Share(F.LeastSquares(np.eye(size), np.full(size, float(name))), size)

        return Problem(share, lambda members: F.Difference(F.LeastSquares(np.eye(size)[:1], [0.0])), pairwise=True)

    small, large = run(problem(2)), run(problem(200))
    assert large.converged and large.messages.bytes < 1.1 * small.messages.bytes


class Origin(F.Function):
    def value(self, x):
        return 0.0

    def prox(self, v, step):
        return 0.0 * v


@pytest.mark.parametrize("cost", [F.Box(0, 0), Origin()], ids=["library", "prox"])
def test_the_rows_of_a_general_coupling_may_have_any_size(cost):
    def coupling(rows):
        factors = np.array([[1e7], [1e-7]])
        return Coupling(cost, A=factors * rows, B=-np.diagflat(factors))

    result = run(program(coupling=coupling), run={"centralised": False})
    assert result.converged and result.rounds < 200
    np.testing.assert_allclose(table(result), optimum(), atol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("schedule", ["lockstep", "async"])
@pytest.mark.parametrize("state", ["sliced", "hosted"])
def test_it_holds_through_a_crash_a_restart_and_a_lie(schedule, state):
    """Every entry ends at a bound, so that the duals are not unique."""
    faults = [
        {"at": "15ms", "kind": "crash", "agents": ["1"], "duration": "2s"},
        {"at": "3s", "kind": "lie", "agents": ["2"], "size": 1e6, "duration": "50ms"},
        {"at": "5s", "kind": "crash", "agents": ["3"]},
    ]
    result = run(
        program(UNITS, pull=3.3), {"schedule": schedule, "state": state}, faults=faults, run={"max_rounds": 1000}
    )
    assert result.converged
    np.testing.assert_allclose([result.x[name] / UNITS for name in "012"], optimum(range(3), 3.3), atol=1e-3)


def test_agents_recover_from_data_that_had_no_solution():
    def share(name, data):
        bounds = F.Box([data["least"].item(), -9], [data["least"].item() + 5, 9])
        return Share(F.LeastSquares(np.diag([1, 1e3]), [int(name), 5]) + bounds, 2)

    data, problem = {name: {"least": [0.0]} for name in "0123"}, Problem(share, lambda members: F.Consensus(2))
    with testbed.Session(graph=nx.path_graph(4), data=data, problem=problem) as session:
        session.update({"0": {"least": [7.0]}})
        session.advance("300ms")
        session.update({"0": data["0"]})
        result = session.finish()
    assert result.converged and result.x["0"] == pytest.approx([1.5, 5e-3], rel=1e-3)


@pytest.mark.parametrize(("origin", "metric"), [(0.0, "scalar"), (1.7e9, "matrix")])
def test_a_number_is_kept_unless_it_proves_slow(origin, metric):
    clocks = {node: ([[1.0]], [origin + 7.0 * node]) for node in range(8)}
    result = testbed.run(graph=nx.cycle_graph(8), data=clocks)
    assert result.converged and result.rounds < 400 and {agent.metric for agent in result.agents.values()} == {metric}


@pytest.mark.parametrize(
    "keys",
    [
        {"loss": "huber"},
        {"loss": "hinge", "l2": 0.1},
        {"kind": "network-lasso"},
        pytest.param({"kind": "multi-task"}, marks=pytest.mark.slow),
    ],
    ids=str,
)
def test_a_raw_table_needs_no_scaling(keys):
    table = {"dimension": 3, "samples": 12, "units": 1e5, "offset": 30, "intercept": True}
    result = testbed.run({"problem": table | keys, "run": {"max_rounds": 500}}, graph=RING)
    assert result.converged and result.error < 1e-3


def test_on_quadratics_the_shape_goes_to_their_geometric_mean_and_then_tuning_ends():
    f, g = np.array([[4.0, 1.0], [1.0, 1.0]]), np.diag([1.0, 1e4])
    weight = Weight(np.eye(2), Form.FULL, np.zeros(2, bool))
    for _ in range(TUNING_ROUNDS + 4):
        root = weight.root.values
        give = sum(root @ np.linalg.solve(each + root.T @ root, root.T) for each in (f, g))
        weight.learn(1.0, 1.0, give if weight.asks() else None)
    assert np.abs(give - np.trace(give) / 2 * np.eye(2)).max() < 1e-6
    weight.learn(1.0, 0.0, None)
    assert weight.root.values is root and not weight.asks()


def test_agents_that_turn_to_matrices_at_once_make_each_coupling_once():
    made = []

    def counted(rows):
        made.append(rows)
        return F.AffineSet(rows, np.zeros(2))

    counts = []
    for metric in ("auto", "matrix"):
        made.clear()
        assert run(program(coupling=counted), {"metric": metric}).status == "converged"
        counts.append(len(made))
    assert counts[0] == counts[1]


def test_malformed_parcels_and_matrices_are_refused():
    payload = pack_parcels([(np.ones(2), Note(1, 0))])
    due = [(0, 0, 2)]
    assert read_parcels(payload, due) and not any(read_parcels(payload[:end], due) for end in range(len(payload)))
    assert read_parcels(payload, [(0, 0, 1), (1, 0, 1)]) is None
    for numbers in ([1.0, 2.0, 0.0], [1.0, np.nan, 1.0], [1.0] * 4, []):
        assert read_root(np.array(numbers).tobytes(), 2) is None


class Bid(F.Function):
    def __init__(self, worth, most):
        self.worth, self.most = worth, most

    def value(self, x):
        return -self.worth * x[0]

    def prox(self, v, step):
        return np.clip(v + step * self.worth, 0, self.most)


@pytest.mark.parametrize("cost", [Bid, lambda worth, most: F.Quadratic([[0.0]], [-worth]) + F.Box(0, most)])
def test_an_agent_with_no_cost_that_a_bound_holds_at_zero_stops_with_the_others(cost):
    worth, most = [0.0, 10.0, 10.0, 0.0, 20.0], [100, 50, 100, 100, 150]

    def share(name, data):
        return testbed.Share(cost(worth[int(name)], most[int(name)]), 1)

    problem = testbed.Problem(share, lambda members: F.Inequalities(np.ones((1, len(members))), [250.0]))
    result = testbed.run({"run": {"max_rounds": 300}}, graph=nx.complete_graph(5), problem=problem)
    assert result.converged and result.optimum == pytest.approx(-4000)
