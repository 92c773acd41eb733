"""The tuner, alone and inside a dense transcription of CL-ADMM on consensus."""

import math

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from protocols.algorithms.admm.penalty.tuning import ASYNC_TUNING_ROUNDS, CYCLES, TUNING_ROUNDS, Tuner
from protocols.algorithms.admm.step_sizes import opening
from protocols.settings import Settings
from protocols.wire.frames import Frame

GRAPHS = {
    "ring": nx.cycle_graph(16),
    "path": nx.path_graph(12),
    "grid": nx.convert_node_labels_to_integers(nx.grid_2d_graph(5, 5)),
    "star": nx.star_graph(11),
    "caveman": nx.connected_caveman_graph(4, 5),
    "small world": nx.connected_watts_strogatz_graph(24, 4, 0.3, seed=1),
}
DIMENSION = 4


class Consensus:
    """Least squares with one common x. Agent i's rows are multiplied by scales[i]."""

    def __init__(self, graph, scales):
        random = np.random.default_rng(0)
        scales = np.broadcast_to(scales, len(graph))
        rows = np.eye(DIMENSION) + 0.1 * random.normal(size=(len(graph), DIMENSION, DIMENSION))
        targets = random.normal(size=(len(graph), DIMENSION))
        self.hessians = np.einsum("n,nri,nrj->nij", scales**2, rows, rows)
        self.slopes = np.einsum("n,nri,nr->ni", scales**2, rows, targets)
        self.curvatures = np.einsum("nii->n", self.hessians) / DIMENSION
        self.optimum = np.linalg.solve(self.hessians.sum(axis=0), self.slopes.sum(axis=0))
        self.graph = graph
        cliques = list(nx.find_cliques(graph))
        self.of_agent = np.eye(len(graph))[[agent for clique in cliques for agent in clique]]
        self.of_clique = np.eye(len(cliques)).repeat([len(clique) for clique in cliques], axis=0)

    def rounds(self, gammas, phi, retune=None, limit=1000):
        """Rounds to a relative error of 1e-6, or the limit."""
        agent, clique = self.of_agent, self.of_clique
        y = u = np.zeros((len(agent), DIMENSION))
        for count in range(1, limit):
            gamma = (agent @ gammas)[:, None]
            matrices = self.hessians + (agent.T @ gamma)[:, :, None] * np.eye(DIMENSION)
            sides = self.slopes + agent.T @ (gamma * y - u)
            x = agent @ np.linalg.solve(matrices, sides[:, :, None])[:, :, 0]
            former, y = y, clique @ (clique.T @ (gamma * x + u) / (clique.T @ gamma))
            u = u + phi * gamma * (x - y)
            if np.abs(x - self.optimum).max() <= 1e-6 * np.abs(self.optimum).max():
                return count
            if retune:
                gammas = retune(np.square([x - y, y - former, y, u]).sum(axis=2) @ agent)
        return limit

    def tuned_rounds(self):
        tuners = [Tuner(curvature or 1.0, curvature, True) for curvature in self.curvatures.tolist()]

        def retune(norms):
            notes = np.float32([tuner.note for tuner in tuners]).tolist()
            for agent, tuner in enumerate(tuners):
                tuner.update(*norms[:, agent].tolist(), as_frames([notes[other] for other in self.graph[agent]]))
            return [tuner.gamma for tuner in tuners]

        return self.rounds([tuner.gamma for tuner in tuners], opening(Settings(), 1.0)[1], retune)

    def best_common_rounds(self):
        best = 1000
        for gamma in self.curvatures.mean() * np.geomspace(10, 0.3, 20):
            best = self.rounds(np.full(len(self.graph), gamma), 1.0, limit=best)
        return best


def as_frames(notes):
    return [Frame(kind=int(kind), first=level, second=curvature) for kind, level, curvature in notes]


def feed(tuner, rounds, primal=0.0, change=0.0, size=1.0, dual=1.0, notes=()):
    for _ in range(rounds):
        tuner.update(primal, change, size, dual, as_frames(notes))
    return tuner.gamma


@pytest.mark.parametrize("decades", [0, 1.5], ids=["even", "uneven"])
@pytest.mark.parametrize("name", GRAPHS)
def test_it_beats_the_best_common_gamma(name, decades):
    graph = GRAPHS[name]
    problem = Consensus(graph, 10 ** np.random.default_rng(1).uniform(-decades, 0, len(graph)))
    assert problem.tuned_rounds() < problem.best_common_rounds() < 1000


def test_the_units_of_the_costs_change_nothing():
    counts = {Consensus(GRAPHS["grid"], scale).tuned_rounds() for scale in (1e-12, 0.1, 1.0, 10.0, 1e12)}
    assert len(counts) == 1


@pytest.mark.parametrize("scale", [1e-3, 1.0, 1e3])
def test_agents_without_data_learn_the_units(scale):
    problem = Consensus(GRAPHS["grid"], scale * (np.arange(25) % 4 == 0))
    assert problem.tuned_rounds() < problem.best_common_rounds()


@pytest.mark.parametrize("lockstep", [True, False])
def test_gamma_follows_the_greater_residual(lockstep):
    assert feed(Tuner(1.0, 1.0, lockstep), 5, primal=1.0, change=0.01) > 1.2
    assert feed(Tuner(1.0, 1.0, lockstep), 5, primal=0.01, change=1.0) < 0.8


@pytest.mark.parametrize("lockstep", [True, False])
def test_phi_meets_theorem_2(lockstep):
    assert 0 < opening(Settings(lockstep=lockstep), 1.0)[1] < (1 + math.sqrt(5)) / 2


@pytest.mark.parametrize(("lockstep", "rounds"), [(True, TUNING_ROUNDS), (False, ASYNC_TUNING_ROUNDS)])
def test_tuning_stops_for_good(lockstep, rounds):
    tuner = Tuner(1.0, 1.0, lockstep)
    feed(tuner, rounds - 1, primal=1.0, change=1.0)
    assert tuner.active
    last = feed(tuner, 1, primal=1.0, change=1.0)
    assert not tuner.active
    assert feed(tuner, 10, change=1.0) == last


@pytest.mark.parametrize(
    "norms",
    [(0.0, 0.0, 0.0, 0.0), (1e-31, 0.0, 1.0, 0.0), (0.0, 1e-31, 1.0, 1.0), (1e-31, 0.0, 0.0, 9.0)],
    ids=["nothing has arrived", "noise in x", "noise in y", "noise at an answer of zero"],
)
def test_silence_and_rounding_noise_leave_gamma_alone(norms):
    tuner = Tuner(3.0, 3.0, True)
    assert feed(tuner, TUNING_ROUNDS, *norms) == 3.0
    assert not tuner.active


@pytest.mark.parametrize(("curvature", "dual", "ceiling"), [(0.0, 4.0, 2e3), (1.0, 4.0, 2e3), (5.0, 4.0, 5e3)])
def test_a_y_that_is_stuck_does_not_send_gamma_away(curvature, dual, ceiling):
    assert feed(Tuner(1.0, curvature, True), TUNING_ROUNDS, primal=1.0, dual=dual) == pytest.approx(ceiling)


def test_a_stiff_neighbour_raises_the_ceiling():
    stiff = [Tuner(50.0, 50.0, True).note]
    assert feed(Tuner(1e-3, 1e-3, True), TUNING_ROUNDS, primal=1.0, dual=1e-9, notes=stiff) > 50


def test_a_constraint_that_is_always_met_does_not_send_gamma_to_zero():
    assert feed(Tuner(2.0, 2.0, True), TUNING_ROUNDS, change=1.0) == pytest.approx(2e-6)


@pytest.mark.parametrize("other", [1e-3, 1e3])
@pytest.mark.parametrize(("curvature", "least", "most"), [(1.0, 2.0, 4.0), (0.0, 1.0, 1.01)])
def test_gamma_is_drawn_near_the_neighbours_and_onto_them_without_curvature(other, curvature, least, most):
    notes = [Tuner(other, curvature * other, True).note]
    ratio = feed(Tuner(1.0, curvature, True), TUNING_ROUNDS, notes=notes) / other
    assert least <= max(ratio, 1 / ratio) <= most


def test_units_spread_from_the_agents_that_have_them():
    blind, informed = Tuner(1.0, 0.0, True), Tuner(1e6, 1e6, True)
    unknown = blind.note
    assert feed(informed, 3, notes=[unknown]) == 1e6
    assert feed(blind, 1, notes=[unknown, informed.note, unknown]) == pytest.approx(1e6)
    assert feed(Tuner(1.0, 0.0, True), 1, notes=[blind.note]) == pytest.approx(1e6)


@pytest.mark.parametrize("bad", [math.nan, math.inf, -math.inf, 3e38, -3e38])
@pytest.mark.parametrize("place", [1, 2])
@pytest.mark.parametrize("curvature", [0.0, 1.0])
def test_a_senseless_note_is_ignored(bad, place, curvature):
    sound = Tuner(30.0, 30.0, True).note
    damaged = (*sound[:place], bad, *sound[place + 1 :])
    exposed, spared = Tuner(1.0, curvature, True), Tuner(1.0, curvature, True)
    feed(exposed, 20, primal=1.0, change=1.0, notes=[damaged, sound])
    feed(spared, 20, primal=1.0, change=1.0, notes=[sound])
    assert (exposed.gamma, exposed.note) == (spared.gamma, spared.note)


NORMS = st.floats(min_value=0.0) | st.just(math.nan)
NOTES = st.lists(st.tuples(st.integers(0, 4), *[st.floats(width=32) | st.floats(-250, 250)] * 2), max_size=3)


@settings(derandomize=True, deadline=None)
@given(
    st.just(0.0) | st.floats(1e-60, 1e60),
    st.booleans(),
    st.lists(st.tuples(NORMS, NORMS, NORMS, NORMS, NOTES), max_size=12),
)
def test_gamma_and_the_note_stay_finite_whatever_comes(curvature, lockstep, rounds):
    tuner = Tuner(curvature or 1.0, curvature, lockstep)
    for *norms, notes in rounds:
        tuner.update(*norms, as_frames(notes))
        assert 0 < tuner.gamma**2 < math.inf
        kind, *numbers = tuner.note
        assert kind in (1, 2, 3) and np.isfinite(np.float32(numbers[: 2 if kind == 3 else 1])).all()


def test_with_no_curvature_gamma_starts_again_from_the_size_of_the_duals_for_a_bounded_time():
    tuner, gammas = Tuner(1.0, 0.0, True), []
    while tuner.active:
        tuner.update(1.0, 1e-6, 1.0, 4.0, as_frames([]))
        gammas.append(tuner.gamma)
    assert gammas[298] > 1000 and gammas[299] == pytest.approx(2.0, rel=0.3)
    assert len(gammas) == 300 * (CYCLES - 1) + TUNING_ROUNDS


def test_with_no_curvature_gamma_is_held_while_the_residuals_fall():
    tuner, gammas = Tuner(1.0, 0.0, True), []
    for k in range(900):
        tuner.update(0.98**k * (1 + k % 2), 0.98**k * 1.5, 1.0, 1.0, [])
        gammas.append(tuner.gamma)
    assert len(set(gammas[:299])) > 100 and len(set(gammas[300:])) == 1


def test_with_no_curvature_a_biased_ratio_does_not_carry_gamma_far_below_the_size_of_the_duals():
    assert 5 < feed(Tuner(100.0, 0.0, True), 290, primal=0.5, change=1.0, dual=1e4) < 100


def test_an_agent_with_no_units_takes_the_gamma_of_one_that_measured_its_cost():
    measured, lost = Tuner(1e5, 0.0, True), Tuner(1e-9, 0.0, True, measured=False)
    assert feed(measured, 3, dual=1e10, notes=[lost.note]) == 1e5
    assert feed(lost, 1, notes=[lost.note, measured.note]) == pytest.approx(1e5)
