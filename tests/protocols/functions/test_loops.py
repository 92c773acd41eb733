"""The compiled loops equal their formulas, and a batch equals its functions one by one."""

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import testbed
from protocols import compiled
from protocols.algorithms.admm import sliced
from protocols.functions import Consensus, Difference, L2Norm, NuclearNorm, formulas, loops
from protocols.functions.batches import batch_of

SIZES = st.tuples(st.integers(1, 4), st.integers(1, 20), st.integers(1, 12))


def same(name, *arguments, within=1e-11):
    assert getattr(loops, name) is not getattr(formulas, name)
    ours, wanted = (getattr(module, name)(*arguments) for module in (loops, formulas))
    for a, b in zip(ours, wanted, strict=True) if isinstance(wanted, tuple) else [(ours, wanted)]:
        assert np.shape(a) == np.shape(b)
        np.testing.assert_allclose(a, b, rtol=0, atol=within * max(np.abs(arguments[0]).max(), np.abs(b).max()))


@pytest.mark.skipif(not compiled.is_active(), reason="uncompiled, the loops are the formulas")
@given(SIZES, st.integers(0, 999), st.sampled_from([1e-8, 1.0, 1e8]), st.integers(1, 12))
def test_the_loops_equal_the_formulas(sizes, seed, scale, rank):
    draw = np.random.default_rng(seed)
    count, members, width = sizes
    points = scale * draw.normal(size=(count, members, rank)) @ draw.normal(size=(rank, width))
    steps, cuts = np.exp(draw.normal(size=(count, members))), scale * draw.uniform(0, 4, (count, 1)) * (seed % 5 > 0)
    points[0, 1:], steps[0, 1:] = 0.0, 0.0
    same("shrink_entries", points[0, 0], points[-1, -1] / 2, float(cuts[0, 0]))
    same("shrink_lengths", points, cuts)
    same("shrink_unevenly", points[0, 0], scale * np.exp(draw.normal(size=width)))
    same("whitened_spring", draw.normal(size=(width, width)), draw.random(width), 0.5, points[0, 0], points[-1, 0])
    same("shrink_singular_values", points, cuts)
    same("onto_simplices", points, steps, cuts.ravel())
    pairs, betas = draw.normal(size=(count, 2, width)), np.exp(draw.normal(size=(count, 2)))
    same("pair_gaps", pairs, betas)
    same("share_moves", pairs, betas, points[:, :1])
    rows, targets = draw.normal(size=(count, rank, width)), draw.normal(size=(count, 1, rank))
    for matrices in (rows, rows[0]):
        same("ridge_steps", pairs[:, :1], betas[:, :1], matrices, targets, targets**2, cuts[:, :, None] / scale)
    same(
        "logistic_newton",
        points[-1] / scale,
        *draw.normal(size=(2, width)),
        np.exp(draw.normal(size=width)),
        within=1e-9,
    )


@pytest.mark.parametrize("shape", [(1, 5), (8, 10), (16, 10), (32, 40)])
@pytest.mark.parametrize("threshold", [1e-7, 5e-3, 0.5, 1.0, 7.0])
@pytest.mark.parametrize("spectrum", ["equal", "clustered", "graded", "low rank"])
def test_singular_values_are_shrunk_however_they_lie(shape, threshold, spectrum):
    draw, size = np.random.default_rng(0), min(shape)
    values = {
        "equal": np.ones(size),
        "clustered": 0.5 * (1 + np.arange(size) % 2) + 1e-10 * draw.random(size),
        "graded": np.geomspace(1, 1e-14, size),
        "low rank": 1.0 * (np.arange(size) < 2),
    }[spectrum]
    for turned in (True, False):
        left, right = (np.linalg.qr(draw.normal(size=(n, size)))[0] if turned else np.eye(n, size) for n in shape)
        shrunk = loops.shrink_singular_values((left * values @ right.T)[None], np.array([threshold]))
        np.testing.assert_allclose(shrunk[0], left * np.maximum(values - threshold, 0) @ right.T, rtol=0, atol=1e-12)


@pytest.mark.parametrize("schedule", ["lockstep", "async"])
@pytest.mark.parametrize("kind", ["network-lasso", "multi-task", "allocation", "robust-pca", "formation"])
def test_a_batch_gives_the_iterates_of_one_clique_at_a_time(kind, schedule, monkeypatch):
    def answer():
        settings = {"problem.kind": kind, "algorithm.schedule": schedule, "network.jitter": "1ms"}
        settings |= {"run.max_rounds": 8, "run.tolerance": 0}
        return np.array(list(testbed.run(graph=nx.lollipop_graph(3, 2), settings=settings).x.values()))

    made, batched = [], sliced.Batched
    monkeypatch.setattr(sliced, "Batched", lambda *arguments: made.append(1) or batched(*arguments))
    together = answer()
    assert len(made) == 5
    monkeypatch.setattr(sliced, "batch_for", lambda cliques: None)
    np.testing.assert_allclose(together, answer(), atol=1e-9)


def test_a_subclass_with_another_prox_has_no_batch():
    class Halving(NuclearNorm):
        def prox(self, v, step):
            return v / 2

    assert (
        batch_of([NuclearNorm(1.0, 2)])
        and not batch_of([Halving(1.0, 2)])
        and not batch_of([Difference(Halving(1.0, 2))])
    )


def test_agents_that_take_their_cliques_in_different_ways_understand_each_other():
    """Agent 0 has only consensus, 2 only a norm, and 1 one of each."""
    problem = testbed.Problem(
        lambda name, data: testbed.Share(testbed.functions.LeastSquares([[3.0]], [3.0 * int(name) ** 2]), 1),
        lambda members: Consensus(2) if members[0].name == "0" else Difference(L2Norm(9.0)),
    )
    result = testbed.run(graph=nx.path_graph(3), problem=problem)
    assert result.converged and np.ravel(list(result.x.values())) == pytest.approx([1.0, 1.0, 3.0], abs=1e-3)
