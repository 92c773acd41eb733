"""Shared by the tests: a network made by handing bytes across, and the paper's aggregated form."""

import heapq
import itertools
import random

import networkx as nx
import numpy as np
from scipy.linalg import block_diag

from protocols.agent import Agent
from protocols.functions import Consensus, LeastSquares
from protocols.links.outbox import Outbox
from protocols.problem import Share
from protocols.settings import Settings

L1 = 0.05


def named(graph):
    return nx.relabel_nodes(graph, str)


def random_rows(graph, seed, dimension=3):
    draw = np.random.default_rng(seed)
    return {
        name: (np.eye(dimension) + 0.3 * draw.normal(size=(dimension, dimension)), draw.normal(size=dimension))
        for name in graph
    }


def consensus_rule(members):
    return Consensus(len(members), sum(L1 / member.clique_count for member in members))


def consensus_agent(name, rows, links, settings=None, **keys):
    share = Share(LeastSquares(*rows), rows[0].shape[1])
    return Agent(name, share, consensus_rule, settings or Settings(), links, **keys)


def consensus_agents(graph, rows, settings=None):
    each = settings if callable(settings) else lambda name: settings
    return {name: consensus_agent(name, rows[name], graph[name], each(name)) for name in graph}


class Post:
    """Carries frames between agents, and loses, repeats and reorders them. No loop, and nothing of the testbed."""

    def __init__(self, agents, seed=0, loss=0.0, duplicate=0.0, jitter=0.0):
        self.agents, self.now = agents, 0.0
        self.loss, self.duplicate, self.jitter = loss, duplicate, jitter
        self.log = []
        self._draw, self._flying, self._order = random.Random(seed), [], itertools.count()

    def run(self, done=None, until=600.0, after_poll=None):
        done = done or (lambda: all(agent.has_ended() for agent in self.agents.values()))
        while not done():
            agent = min(self.agents.values(), key=lambda agent: agent.deadline())
            arrival = self._flying[0][0] if self._flying else float("inf")
            self.now = max(self.now, min(agent.deadline(), arrival))
            assert self.now < until, "the agents did not get there"
            if arrival <= self.now:
                _, _, source, target, frame = heapq.heappop(self._flying)
                if target in self.agents:
                    self.agents[target].take(self.now, source, frame)
                continue
            agent.poll(self.now, out := Outbox())
            for target, frame in zip(out.neighbours, out.frames, strict=True):
                self._send(agent.name, target, frame)
            if after_poll:
                after_poll(agent)
        return self

    def _send(self, source, target, frame):
        self.log.append((source, target, frame))
        for _ in range(1 + (self._draw.random() < self.duplicate)):
            if self._draw.random() >= self.loss:
                at = self.now + 0.01 + self.jitter * self._draw.random()
                heapq.heappush(self._flying, (at, next(self._order), source, target, frame))


def cliques_of(graph, kind="maximal"):
    found = nx.find_cliques(graph) if kind == "maximal" else [*graph.edges, *([n] for n in nx.isolates(graph))]
    return sorted(tuple(sorted(clique)) for clique in found)


def aggregated_consensus(graph, rows, rounds, kind="maximal", flip=False, gamma=None, phi=None):
    """The paper's equation (7) with Theorem 2's diagonal matrices, on whole stacked vectors."""
    names, cliques = list(graph), cliques_of(graph, kind)
    d = len(next(iter(rows.values()))[1])
    gamma, phi = gamma or dict.fromkeys(names, 1.0), phi or dict.fromkeys(names, 1.0)
    slots = [name for clique in cliques for name in clique]
    count = {name: slots.count(name) for name in names}
    w = np.kron(np.array([[slot == name for name in names] for slot in slots], float), np.eye(d))
    hessians = [rows[name][0].T @ rows[name][0] for name in names]
    h, b = block_diag(*hessians), np.concatenate([rows[name][0].T @ rows[name][1] for name in names])
    smooth = [flip * np.linalg.eigvalsh(hessian)[-1] for hessian in hessians]
    alpha = np.repeat([1 / (gamma[n] * count[n] + s) for n, s in zip(names, smooth, strict=True)], d)
    big_gamma, big_phi = (np.repeat([values[slot] for slot in slots], d) for values in (gamma, phi))
    x, y, u = np.zeros(len(b)), np.zeros(len(w)), np.zeros(len(w))
    for _ in range(rounds):
        v = x - alpha * (w.T @ (u + big_gamma * (w @ x - y)))
        x = v - alpha * (h @ x - b) if flip else np.linalg.solve(h + np.diag(1 / alpha), b + v / alpha)
        points, start = (w @ x + u / big_gamma).reshape(-1, d), 0
        for clique in cliques:
            weights = np.array([gamma[name] for name in clique])
            mean = weights @ points[start : start + len(clique)] / weights.sum()
            shrink = sum(L1 / count[name] for name in clique) / weights.sum()
            common = np.sign(mean) * np.maximum(np.abs(mean) - shrink, 0)
            y[start * d : (start + len(clique)) * d] = np.tile(common, len(clique))
            start += len(clique)
        u = u + big_phi * big_gamma * (w @ x - y)
    return dict(zip(names, x.reshape(-1, d), strict=True))


def lasso_optimum(rows, l1=L1):
    """By CVXPY, over these agents' rows."""
    import cvxpy as cp

    x = cp.Variable(rows[0][0].shape[1])
    cost = sum(0.5 * cp.sum_squares(f @ x - t) + l1 * cp.norm1(x) for f, t in rows)
    cp.Problem(cp.Minimize(cost)).solve(solver=cp.CLARABEL, tol_gap_abs=1e-12, tol_gap_rel=1e-12)
    return x.value


def raw_table(seed, rows, features, units=1e6, offset=1e3, labels=False):
    """Correlated features in units that differ by up to `units`, each up to `offset` deviations from zero."""
    draw = np.random.default_rng(seed)
    round_ones = draw.normal(size=(rows, features)) @ (np.eye(features) + 0.4 * draw.normal(size=(features, features)))
    target = round_ones @ draw.normal(size=features) + draw.normal(size=rows)
    if labels:
        target = (target + draw.normal(size=rows) > 0).astype(float)
    shifts = offset ** draw.random(features) * draw.choice((-1, 1), features)
    return (round_ones + shifts) * units ** (draw.random(features) - 0.5), target


def dealt(graph, features, target):
    return {node: (features[k :: len(graph)], target[k :: len(graph)]) for k, node in enumerate(graph)}


def with_ones(features):
    return np.column_stack((features, np.ones(len(features))))


def least_squares(features, target):
    """By numpy, with an intercept as the last coefficient."""
    design = with_ones(features)
    sizes = np.linalg.norm(design, axis=0) + ~design.any(axis=0)
    return np.linalg.lstsq(design / sizes, target, rcond=1e-13)[0] / sizes


def off_by(x, best, features):
    """The worse of the plain relative error, and that with each coefficient times its feature's size."""
    x, best = np.array(x), np.array(best)
    sizes = np.linalg.norm(with_ones(features), axis=0)
    return max(np.abs((x - best) * weights).max() / np.abs(best * weights).max() for weights in (1.0, sizes))
