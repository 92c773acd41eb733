"""How far the agents' own x, y and u are from the optimality conditions of the true problem.

    x_i = prox of t f_i at  x_i − t Σ_l [A_lᵀ u_l]_i        y_l = prox of t g_l at  y_l − t B_lᵀ u_l
    A_l x_C + B_l y_l = c_l

These hold for any t > 0 exactly at a saddle point. They cost one prox each, so the check grows with the network
and needs no centralised solution. Where members hold copies, each slice comes from the agent that acts on it.
"""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from protocols.functions.base import Vector
from protocols.problem import Clique
from protocols.report import Report
from testbed.observer.model import Model

Duals = dict[Clique, tuple[Vector, Vector]]
"""Each clique's y and u."""


def threshold(tolerance: float) -> float:
    """The agents stop on what they see of their own steps, so the observer allows them some slack."""
    return max(min(100 * tolerance, math.sqrt(tolerance)), 1e-11)


def point_of(reports: Mapping[str, Report]) -> dict[str, Vector]:
    return {name: np.frombuffer(report.x) for name, report in reports.items()}


def gather(model: Model, reports: Mapping[str, Report], whole: bool) -> Duals | None:
    """None unless the agents hold y and u for exactly the true cliques. `whole` is for Theorem 1's form."""
    held = {}
    for name, cliques in model.cliques_of.items():
        report = reports.get(name)
        if report is None or report.held is None or list(report.cliques) != cliques:
            return None
        held[name] = {entry.clique: entry for entry in report.held}
    duals = {}
    for clique in model.cliques:
        entries = [held[name][clique] for name in clique if clique in held[name]]
        if len(entries) < (1 if whole else len(clique)):
            return None
        entries = entries[:1] if whole else entries
        duals[clique] = (
            np.frombuffer(b"".join(e.y for e in entries)),
            np.frombuffer(b"".join(e.u for e in entries)),
        )
    return duals


def distance_from_optimality(model: Model, reports: Mapping[str, Report], duals: Duals) -> float:
    """The worst condition's residual, relative to the size of the variables in its component."""
    return max(_in_component(names, model, reports, duals) for names in model.components)


def _in_component(names: list[str], model: Model, reports: Mapping[str, Report], duals: Duals) -> float:
    x = {name: np.frombuffer(reports[name].x) for name in names}
    cliques = [model.terms[c] for name in names for c in model.cliques_of[name] if c[0] == name]
    slopes = {name: np.zeros(len(x[name])) for name in names}
    dual_size = 0.0
    for terms in cliques:
        u = duals[terms.clique][1]
        pull = terms.A.T @ u if terms.general else u
        dual_size = max(dual_size, _norm(pull))
        for name, block in zip(terms.clique, terms.blocks(), strict=True):
            slopes[name] += pull[block]

    size = max(max(map(_norm, x.values())), 1e-3 * max(reports[name].scale for name in names))
    curvature = float(np.mean([model.costs[name].curvature for name in names]))
    if curvature:
        t = 1 / curvature
    else:
        # t turns a slope into a length. Where the duals are next to nothing, their noise must not become one.
        t = 30 / float(np.median([reports[name].parameters["gamma"] for name in names]))
        t = min(t, size / dual_size) if size and dual_size else t

    residuals = [_norm(x[name] - model.costs[name].prox(x[name] - t * slopes[name], t)) for name in names]
    for terms in cliques:
        y, u = duals[terms.clique]
        x_c = np.concatenate([x[name] for name in terms.clique])
        if terms.general:
            to_x = math.sqrt(terms.norm_b / terms.norm_a)  # from the units of y to those of x
            step = t / to_x**2
            residuals.append(to_x * _norm(y - terms.rough.prox(y - step * (terms.B.T @ u), step)))
            residuals.append(_norm(terms.A @ x_c + terms.B @ y - terms.c) / math.sqrt(terms.norm_a))
        else:
            residuals += [_norm(y - terms.rough.prox(y + t * u, t)), _norm(x_c - y)]
    worst = float(np.max(residuals))
    return worst / (size + t * dual_size) if worst else 0.0


def _norm(v: Vector) -> float:
    return math.sqrt(v.dot(v))
