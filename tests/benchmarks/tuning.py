"""The adaptive rule beside the best common γ, and beside relaxed ADMM at its best setting.

The agents run for real. The search over γ needs hundreds of runs a setting, so it uses the paper's aggregated form.
"""

import statistics
import tomllib
from importlib.resources import files

import numpy as np
from scipy import sparse

import testbed
from testbed.planning.plan import Plan
from testbed.scenario.files import load
from tests.benchmarks.measure import ACCURACY, rounds_needed, show

GRAPHS = {
    "rings": [{"generator": "ring", "n": n} for n in (12, 30, 60)],
    "paths": [{"generator": "path", "n": n} for n in (10, 25, 50)],
    "grids": [{"generator": "grid", "rows": r, "columns": c} for r, c in ((4, 4), (3, 12), (8, 8))],
    "backbones": [{"name": name} for name in ("sndlib/germany50", "sndlib/nobel-eu", "topozoo/Uninett2010")],
    "random": [{"generator": "erdos-renyi", "n": n, "p": p} for n, p in ((20, 0.25), (50, 0.1), (100, 0.06))],
    "geometric": [{"generator": "geometric", "n": n, "radius": r} for n, r in ((20, 0.4), (50, 0.25), (80, 0.2))],
}
L1 = 0.001


def common_gamma_rounds(plan, gamma, most):
    """Rounds of CL-ADMM with φ = 1 and one γ for all, or `most` if it needs more."""
    names, cliques = list(plan.graph), plan.whole.cliques
    agent, clique = np.array([(names.index(name), k) for k, members in enumerate(cliques) for name in members]).T
    to_agents, to_cliques = (sparse.csr_array((np.ones(len(to)), (to, range(len(to))))) for to in (agent, clique))
    counts, sizes = np.bincount(agent), np.bincount(clique)
    shrink = (to_cliques @ (L1 / counts[agent]) / (gamma * sizes))[:, None]
    f, t = (np.array([plan.data[name][key] for name in names]) for key in ("features", "target"))
    inverse = np.linalg.inv(f.transpose(0, 2, 1) @ f + gamma * counts[:, None, None] * np.eye(f.shape[2]))
    b, best = np.einsum("nij,ni->nj", f, t), plan.problem.optimum(list(plan.data.values()))
    y, u = np.zeros((2, len(agent), f.shape[2]))
    for k in range(1, most):
        x = np.einsum("nij,nj->ni", inverse, b + to_agents @ (gamma * y - u))
        if np.abs(x - best).max() <= ACCURACY * np.abs(best).max():
            return k
        mean = to_cliques @ (x[agent] + u / gamma) / sizes[:, None]
        y = (mean - np.clip(mean, -shrink, shrink))[clique]
        u += gamma * (x[agent] - y)
    return most


def best_common_rounds(plan):
    """A coarse grid over four decades, then one with steps of 4% around its best point."""
    best, centre = 5000, 1.0
    for factors in (np.logspace(-1.5, 2.5, 17), np.logspace(-0.25, 0.25, 31)):
        for gamma in sorted(centre * factors, key=lambda gamma: abs(np.log(gamma / centre))):
            if (rounds := common_gamma_rounds(plan, gamma, best)) < best:
                best, found = rounds, gamma
        centre = found
    return best


def tuning(repeats):
    """Rounds to 1e-6 with `adaptive`, over those of the best common gamma: geometric mean (worst), a seed a repeat"""
    every = []
    for family, graphs in GRAPHS.items():
        cells = []
        for spread in (1, 100):
            ratios = []
            for topology in graphs:
                for seed in range(100, 100 + repeats):
                    problem = {"l1": L1, "dimension": 6, "spread": spread}
                    plan = Plan(load({"seed": seed, "topology": topology, "problem": problem, "run": {"tolerance": 0}}))
                    ratios.append(rounds_needed(plan) / best_common_rounds(plan))
            cells.append(f"{statistics.geometric_mean(ratios):.2f} ({max(ratios):.2f})")
            every += ratios
        print(f"  {family:12} even costs {cells[0]}   uneven costs {cells[1]}", flush=True)
    print(f"  no more rounds on {sum(ratio <= 1 for ratio in every)} of {len(every)}; the worst is {max(every):.2f}")


def rounds(repeats):
    """Rounds and kB to 1e-6 on the shipped comparison's clean network, over its five seeds or one a repeat"""
    scenario = tomllib.loads(files("testbed.scenario").joinpath("examples/comparison.toml").read_text())
    del scenario["sweep"]
    names = "cl-admm", "relaxed-admm"
    runs = testbed.compare(names, scenario, seeds=max(repeats, 5), error=ACCURACY, workers=1, progress=False).runs
    for measure, key, unit in (("rounds", "rounds", 1), ("kB", "bytes", 1000)):
        ours, theirs = ([run[key] / unit for run in runs if run["algorithm"] == name] for name in names)
        show({f"{measure}: CL-ADMM": ours, f"{measure}: tuned relaxed ADMM": theirs})
        show({f"{measure}: the one over the other, seed by seed": np.divide(ours, theirs)})


PARTS = (tuning, rounds)
