"""Each baseline against its paper's matrix form, which is written here on whole stacked arrays."""

import itertools

import networkx as nx
import numpy as np
import pytest

import testbed
from protocols.seeds import stream_of
from testbed import Problem, Share, functions
from testbed.scenario.catalogue import CATALOGUE, Need
from tests.support import L1 as SUPPORTS_L1
from tests.support import aggregated_consensus, lasso_optimum, random_rows

GRAPH = nx.Graph([(0, 1), (0, 2), (1, 2), (1, 3), (2, 3), (3, 4), (4, 5), (1, 5), (1, 4), (5, 6)])
ROWS = random_rows(GRAPH, 0)
N, D, L1, STEP, ROUNDS, SEED = len(GRAPH), 3, 0.1, 0.07, 9, 5
HESSIANS = np.array([ROWS[i][0].T @ ROWS[i][0] for i in range(N)])
PULLS = np.array([ROWS[i][0].T @ ROWS[i][1] for i in range(N)])
ADJACENT = nx.to_numpy_array(GRAPH, nodelist=range(N))
DEGREES = ADJACENT.sum(axis=1)
W = ADJACENT / (1 + np.maximum.outer(DEGREES, DEGREES))
W += np.diag(1 - W.sum(axis=1))
BASELINES = [name for name, listing in CATALOGUE.items() if not listing.is_admm and Need.TOTAL not in listing.needs]
EXACT = [name for name in BASELINES if name not in ("dgd", "bridge", "dsgd", "choco-sgd")]
RESENDING = [name for name in BASELINES if name != "timeout-admm"]
WITHOUT_L1 = ("gradient-tracking", "push-pull")


def gradient(x):
    return np.einsum("nij,nj->ni", HESSIANS, x) - PULLS


def shrink(x, by):
    return np.sign(x) * np.maximum(np.abs(x) - by, 0)


def dgd(l1):
    x = np.zeros((N, D))
    while True:
        yield x
        x = shrink(W @ x - STEP * gradient(x), STEP * l1)


def bridge(l1):
    x = np.zeros((N, D))
    for step in (STEP / (1 + k) for k in itertools.count()):
        yield x
        mixed = np.zeros_like(x)
        for i, k in itertools.product(range(N), range(D)):
            values = [x[j, k] for j in GRAPH[i]]
            if len(values) >= 3:
                values.remove(max(values))
                values.remove(min(values))
            mixed[i, k] = np.mean([x[i, k], *values])
        x = shrink(mixed - step * gradient(x), step * l1)


def tracking(l1):
    """With g eliminated: x⁺ = 2W x − W² x⁻ − s (∇f(x) − ∇f(x⁻))."""
    former = np.zeros((N, D))
    yield former
    x = -STEP * gradient(former)
    while True:
        yield x
        former, x = x, 2 * W @ x - W @ W @ former - STEP * (gradient(x) - gradient(former))


def nids(l1, c=0.8):
    """In primal and dual form, which the paper's analysis uses. Its first x takes no exchange."""
    x, dual = shrink(-STEP * gradient(np.zeros((N, D))), STEP * l1), np.zeros((N, D))
    z = -STEP * gradient(np.zeros((N, D)))
    while True:
        yield x
        dual = dual + c / STEP * (np.eye(N) - W) @ (2 * x - z - STEP * gradient(x) - STEP * dual)
        z = x - STEP * gradient(x) - STEP * dual
        x = shrink(z, STEP * l1)


def pg_extra(l1):
    w = np.eye(N) - 0.15 * (np.diag(DEGREES) - ADJACENT)
    former = np.zeros((N, D))
    yield former
    z = -STEP * gradient(former)
    while True:
        yield (x := shrink(z, STEP * l1))
        z = z + w @ x - (former + w @ former) / 2 - STEP * (gradient(x) - gradient(former))
        former = x


def relaxed_admm(l1, rho=0.7, a=0.8):
    """z⁺ = (1 − a) z − a P z + 2 a ρ P A x, where P swaps a link's ends. With l1, the reflection takes its prox."""
    arcs = [*GRAPH.edges, *((j, i) for i, j in GRAPH.edges)]
    A, P = np.eye(N)[[i for i, _ in arcs]], np.eye(len(arcs))[[arcs.index((j, i)) for i, j in arcs]]
    weights = np.array([[l1 / DEGREES[i] + l1 / DEGREES[j]] for i, j in arcs])
    z = np.zeros((len(arcs), D))
    while True:
        x = np.linalg.solve(HESSIANS + rho * DEGREES[:, None, None] * np.eye(D), (PULLS + A.T @ z)[..., None])[..., 0]
        yield x
        q = 2 * rho * A @ x - z
        z = (1 - a) * z + a * (shrink(q + P @ q, weights) - q if l1 else -P @ z + 2 * rho * P @ A @ x)


def cd_dys(l1):
    """Davis and Yin's iteration on z = D x, with the clique-wise duplication matrix D."""
    cliques = list(nx.find_cliques(GRAPH))
    duplicate = np.eye(N)[[i for clique in cliques for i in clique]]
    counts, inverse = duplicate.sum(axis=0), np.linalg.pinv(duplicate)
    z = np.zeros((len(duplicate), D))
    while True:
        yield (x := inverse @ z)
        reflected = 2 * duplicate @ x - z - STEP * inverse.T @ gradient(x)
        parts = np.split(reflected, np.cumsum([len(clique) for clique in cliques])[:-1])
        y = [shrink(v.mean(axis=0), STEP * l1 * np.mean(1 / counts[c])) for v, c in zip(parts, cliques, strict=True)]
        z = z + np.repeat(y, [len(clique) for clique in cliques], axis=0) - duplicate @ x


def push_pull(l1, adjacent=ADJACENT):
    hears = adjacent.T + np.eye(N)
    R, C = hears / hears.sum(axis=1, keepdims=True), hears / hears.sum(axis=0)
    x = np.zeros((N, D))
    y = gradient(x)
    while True:
        yield x
        former, x = x, R @ (x - STEP * y)
        y = C @ y + gradient(x) - gradient(former)


def batches():
    """Each round's step, and its gradient on two rows of each agent, which the agent's own generator draws."""
    draws = [stream_of("algorithm", SEED, i) for i in range(N)]

    def estimate(x):
        chosen = [draws[i].choice(len(ROWS[i][1]), 2, replace=False) for i in range(N)]
        parts = [(ROWS[i][0][rows], ROWS[i][1][rows], len(ROWS[i][1]) / 2) for i, rows in enumerate(chosen)]
        return np.array([scale * a.T @ (a @ own - b) for (a, b, scale), own in zip(parts, x, strict=True)])

    return ((STEP / (1 + k / 4), estimate) for k in itertools.count())


def dsgd(l1):
    x = np.zeros((N, D))
    for step, estimate in batches():
        yield x
        x = shrink(W @ x - step * estimate(x), step * l1)


def choco_sgd(l1):
    """Two of the three entries are kept."""
    x, public = np.zeros((2, N, D))
    for step, estimate in batches():
        yield x
        half = shrink(x - step * estimate(x), step * l1)
        sizes = np.abs(half - public)
        public = public + (half - public) * (sizes > sizes.min(axis=1, keepdims=True))
        x = half + 0.6 * (W - np.eye(N)) @ public


def censored_admm(l1, c=0.7):
    """With the signed and the unsigned Laplacian. Each agent's lasso is solved by proximal gradients."""
    signed, unsigned = np.diag(DEGREES) - ADJACENT, np.diag(DEGREES) + ADJACENT
    x, public, dual = np.zeros((3, N, D))
    for k in itertools.count(1):
        yield x
        for _ in range(400):
            x = shrink(x - 0.1 * (gradient(x) + dual - c * unsigned @ public + 2 * c * DEGREES[:, None] * x), 0.1 * l1)
        public = np.where(np.linalg.norm(x - public, axis=1, keepdims=True) >= 0.3 * 0.8**k, x, public)
        dual = dual + c * signed @ public


SGD = {"step": STEP, "batch": 2, "halving": 4}
CENSORED = {"penalty": 0.7, "threshold": 0.3, "decay": 0.8}
FORMS = {
    "push-pull": (push_pull, {"step": STEP}),
    "dsgd": (dsgd, SGD),
    "choco-sgd": (choco_sgd, SGD | {"keep": 0.6, "gossip": 0.6}),
    "censored-admm": (censored_admm, CENSORED | {"period": 0}),
    "dgd": (dgd, {"step": STEP}),
    "bridge": (bridge, {"step": STEP, "halving": 1}),
    "gradient-tracking": (tracking, {"step": STEP}),
    "nids": (nids, {"step": STEP, "weight": 0.8}),
    "pg-extra": (pg_extra, {"step": STEP, "weight": 0.15}),
    "relaxed-admm": (relaxed_admm, {"penalty": 0.7, "relaxation": 0.8}),
    "cd-dys": (cd_dys, {"step": STEP}),
}


def run(name, l1=0.0, graph=GRAPH, **settings):
    settings = {key.replace("__", "."): value for key, value in settings.items()}
    data = {node: ROWS[node] for node in graph}
    return testbed.run({"seed": SEED, "problem": {"l1": l1}}, graph=graph, data=data, algorithm=name, settings=settings)


@pytest.mark.parametrize(
    ("name", "l1"), [(name, l1) for name in RESENDING for l1 in (0.0, L1) if not (l1 and name in WITHOUT_L1)]
)
def test_the_iterates_are_those_of_the_papers_matrix_form(name, l1):
    form, options = FORMS[name]
    result = run(name, l1, algorithm__options=options, run={"tolerance": 0, "max_rounds": ROUNDS}, network__loss=0.2)
    expected = next(itertools.islice(form(l1), ROUNDS, None))
    np.testing.assert_allclose([result.x[i] for i in range(N)], expected, atol=1e-12)
    assert not any("handed" in note for note in result.notes)


def test_admm_with_a_timeout_is_algorithm_1_while_nothing_is_lost_and_goes_on_when_much_is():
    limits, names = {"tolerance": 0, "max_rounds": ROUNDS}, nx.relabel_nodes(GRAPH, str)
    result = run("timeout-admm", SUPPORTS_L1, algorithm__options={"penalty": 1.0}, run=limits)
    expected = aggregated_consensus(names, {str(node): rows for node, rows in ROWS.items()}, ROUNDS)
    np.testing.assert_allclose([result.x[name] for name in names], list(expected.values()), atol=1e-12)
    lossy = run("timeout-admm", graph=nx.path_graph(3), network__loss=0.3)
    assert lossy.converged and lossy.messages.dropped > 3 * lossy.messages.resent


def test_push_pull_has_its_matrix_form_on_a_directed_graph_that_loses_messages():
    graph = nx.DiGraph([*nx.cycle_graph(N, nx.DiGraph).edges, (0, 3), (0, 5), (4, 1), (1, 0)])
    limits = {"tolerance": 0, "max_rounds": ROUNDS}
    result = run("push-pull", graph=graph, algorithm__options={"step": STEP}, run=limits, network__loss=0.2)
    expected = next(itertools.islice(push_pull(0.0, nx.to_numpy_array(graph, range(N))), ROUNDS, None))
    np.testing.assert_allclose([result.x[i] for i in range(N)], expected, atol=1e-12)
    assert result.messages.resent > 0


def test_a_censored_agent_sends_nothing_where_messages_take_a_known_time():
    def sent(**options):
        result = run("censored-admm", algorithm__options=CENSORED | options, run={"tolerance": 0, "max_rounds": 30})
        return result.messages, [result.x[i] for i in range(N)]

    (censored, x), (plain, _) = sent(), sent(threshold=0)
    np.testing.assert_allclose(x, next(itertools.islice(censored_admm(0.0), 30, None)), atol=1e-12)
    assert (
        censored.values < 0.6 * plain.values and censored.sent < 0.7 * plain.sent and censored.bytes < 0.7 * plain.bytes
    )


def test_censored_admm_is_exact_with_few_bits_where_its_messages_are_resent():
    result = run("censored-admm", algorithm__options=CENSORED | {"period": 0}, algorithm__bits=4)
    assert result.converged
    np.testing.assert_allclose(result.x[0], lasso_optimum(list(ROWS.values()), 0.0), atol=1e-4)


def test_choco_sgd_with_few_bits_goes_where_it_does_with_all():
    settings = {"algorithm__options": {"keep": 0.6}, "run__max_rounds": 300}
    full, few = (run("choco-sgd", algorithm__bits=bits, **settings).x[0] for bits in (64, 4))
    assert np.linalg.norm(few - full) < 1e-3 * np.linalg.norm(full)


def test_nids_takes_its_authors_weight():
    weight = run("nids", run__max_rounds=1).agents["0"].parameters["weight"]
    assert weight == pytest.approx(1 / (1 - np.linalg.eigvalsh(W)[0]))


@pytest.mark.parametrize("name", EXACT)
def test_the_default_reaches_the_optimum_of_what_a_crash_leaves_and_is_said_to_be_global(name):
    l1, crash = L1 * (name not in WITHOUT_L1), {"at": "8ms", "kind": "crash", "agents": ["1"]}
    result = run(name, l1, nx.complete_graph(4), faults=[crash, {"at": "0s", "kind": "cut", "links": [["0", "2"]]}])
    assert result.converged and "handed" in result.notes[0]
    np.testing.assert_allclose(result.x[3], lasso_optimum([ROWS[i] for i in (0, 2, 3)], l1), atol=1e-4)


@pytest.mark.parametrize("name", ["nids", "relaxed-admm", "cd-dys"])
@pytest.mark.parametrize("graph", [nx.path_graph(3), nx.empty_graph(1)], ids=["path", "alone"])
def test_an_optimum_of_zero_is_found_and_so_is_one_that_x_leaves_zero_for_only_late(name, graph):
    assert run(name, 50.0, graph).converged
    edge = np.abs(PULLS[: len(graph)].sum(axis=0)).max() / len(graph)  # the least l1 for which the optimum is zero
    result = run(name, 0.97 * edge, graph)
    assert result.converged and result.x[0].any()


def test_dgd_stops_short_and_the_verdict_says_so():
    assert run("dgd", graph=nx.path_graph(3), algorithm__options={"step": 0.2}).status == "wrong"


def test_relaxed_admm_is_exact_under_async_loss_where_gradient_tracking_is_not():
    lossy = {"algorithm__schedule": "async", "network": {"loss": 0.3, "jitter": "1ms"}, "run__max_rounds": 300}
    assert run("relaxed-admm", L1, nx.cycle_graph(4), **lossy).converged
    assert run("gradient-tracking", 0.0, nx.cycle_graph(4), **lossy).error > 1e-3


def test_bridge_withstands_a_liar_that_ruins_dgd():
    def error(name, size):
        lie = {"at": "0s", "kind": "lie", "agents": ["0"], "how": "bias", "size": size}
        return run(name, graph=nx.complete_graph(5), faults=[lie], run__max_rounds=20).error

    assert error("bridge", 1e2) == error("bridge", 1e6) < 2 and error("dgd", 1e6) > 1e5
    assert "2 of the 7 agents have fewer" in run("bridge", run__max_rounds=1).notes[-1]


@pytest.mark.parametrize("name", BASELINES)
def test_each_runs_under_every_kind_of_fault_with_few_bits(name):
    kinds = ["crash", "pause", "slow", "partition", "join", "cut", "link", "degrade", "lie", "data"]
    faults = {"rate": 300, "until": "100ms", "duration": "10ms", "kinds": kinds}
    scenario = {"problem": {"dimension": 2}, "random_faults": faults, "run": {"max_rounds": 80}}
    scenario["algorithm"] = {"name": name, "bits": 6, "schedule": "async"}
    result = testbed.run(scenario, graph=nx.cycle_graph(4))
    assert len({fault.fault["kind"] for fault in result.faults}) >= 8
    assert result.rounds > 20 and (not result.converged or result.error < 1e-3)


def own_problem(extra=None, l1=0.0):
    def share(name, data):
        cost = functions.LeastSquares(*ROWS[int(name)])
        return Share(cost + extra if extra else cost, D)

    return Problem(share, lambda members: functions.Consensus(len(members), l1))


@pytest.mark.parametrize("name", ["pg-extra", "nids", "relaxed-admm", "cd-dys"])
def test_a_users_own_consensus_is_taken_with_an_l1_term_for_each_clique_or_a_constraint(name):
    result = testbed.run(graph=nx.path_graph(3), problem=own_problem(l1=0.3), algorithm=name)
    np.testing.assert_allclose(result.x[0], lasso_optimum([ROWS[i] for i in range(3)], 0.3 * 2 / 3), atol=1e-4)
    boxed = testbed.run(graph=nx.path_graph(3), problem=own_problem(functions.Box(-0.1, 0.1)), algorithm=name)
    assert boxed.converged and np.abs(boxed.x[0]).max() == pytest.approx(0.1, abs=1e-4)


@pytest.mark.parametrize("kind", ["network-lasso", "multi-task"])
def test_cd_dys_takes_other_couplings(kind):
    scenario = {"problem": {"kind": kind, "dimension": 2, "samples": 6, "l1": 0.05}, "run": {"tolerance": 1e-4}}
    assert testbed.run(scenario, graph=nx.lollipop_graph(3, 1), algorithm="cd-dys").converged


BOX = functions.Box(0.0, 1.0)
APART = Problem(own_problem().share, lambda members: functions.L2Norm(), pairwise=True)
GENERAL = Problem(own_problem().share, lambda members: testbed.Coupling(functions.Zero(), c=np.ones(D * len(members))))


@pytest.mark.parametrize(
    ("name", "arguments", "words"),
    [
        ("gradient-tracking", {"settings": {"problem.l1": 0.1}}, "l1 term"),
        ("gradient-tracking", {"problem": own_problem(functions.L1(0.1))}, "l1 term"),
        ("dgd", {"problem": own_problem(BOX)}, "Box of agent '0' has no gradient"),
        ("nids", {"problem": own_problem(BOX, 0.1)}, "both the l1 term and the term Box"),
        ("nids", {"settings": {"problem.kind": "formation"}}, "solves only"),
        ("relaxed-admm", {"problem": APART}, "solves only consensus"),
        ("cd-dys", {"problem": GENERAL}, "no A, B or c"),
        ("nids", {"settings": {"algorithm.cliques": [[0, 1]]}}, "every link"),
        ("nids", {"settings": {"algorithm.options.stepp": 1}}, "Did you mean 'step'"),
        ("nids", {"settings": {"algorithm.options.step": 0}}, "options.step = 0 is out of range"),
        ("bridge", {"settings": {"algorithm.options.trim": 0.5}}, "whole number"),
        ("relaxed-admm", {"settings": {"algorithm.options.relaxation": 1.5}}, "at most 1"),
        ("cl-admm", {"settings": {"algorithm.options.step": 1}}, "Remove it"),
    ],
)
def test_what_it_cannot_take_is_refused_with_the_reason(name, arguments, words):
    with pytest.raises(testbed.InputError, match=words):
        testbed.run(graph=nx.path_graph(3), algorithm=name, **arguments)


def test_the_default_step_is_safe_for_data_that_comes_later(tmp_path):
    (tmp_path / "first.csv").write_text("agent,a,target\n0,1,1\n1,1,2\n")
    (tmp_path / "later.csv").write_text("agent,a,target\n0,3,1\n")
    fault = {"at": "10ms", "kind": "data", "data": tmp_path / "later.csv"}
    scenario = {"problem": {"data": tmp_path / "first.csv"}, "faults": [fault]}
    result = testbed.run(scenario, graph=nx.path_graph(2), algorithm="nids")
    assert result.converged and result.x[1] == pytest.approx([0.5], abs=1e-4)
