"""Estimates the agents' error from the optimality conditions of the true problem, with no centralised solution.

    0 ∈ ∂f_i(x_i) + Σ_l [A_lᵀ u_l]_i        0 ∈ ∂g_l(y_l) + B_lᵀ u_l        A_l x_C + B_l y_l = c_l

A slope that is left is only an error once it is divided by the curvature, which may differ by 10¹² between
directions. For consensus on costs with Hessians, one Newton step on the whole problem does that exactly. Any other
problem is checked on the agents' y and u, with one prox a function.
"""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from protocols.functions.base import Vector
from protocols.functions.curvature import SOFTEST, Spectrum
from protocols.functions.newton import sparse_step, unit_diagonal
from protocols.report import Report
from testbed.problems.component import Component, Distance, Point, farthest
from testbed.problems.piece import Duals as Duals
from testbed.problems.piece import Piece
from testbed.problems.whole import Model

_NEWTON_STEPS = 100
_SIGNIFICANT = 1e3  # duals count as a force once they are this many times their last move
_SOFT_FILL = 1e-3  # of the fill that the agents would use, so that a slight slope shows


def point_of(reports: Mapping[str, Report]) -> dict[str, Vector]:
    return {name: np.frombuffer(report.x) for name, report in reports.items()}


def gather(model: Model, reports: Mapping[str, Report], whole: bool) -> Duals | None:
    """None unless the agents hold y and u for exactly the true cliques. `whole` is for Theorem 1's form.

    Where members hold copies, each slice comes from the agent that acts on it.
    """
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


def takes_newton_step(part: Component) -> bool:
    return part.is_consensus and part.curved


def needs_duals(model: Model) -> bool:
    return not all(map(takes_newton_step, model.components))


def estimate(part: Component, x: Point, duals: Duals | None, gamma: float) -> Distance | None:
    """The error of x, or None if that needs the duals. `gamma` is that of the iteration which moved them."""
    if takes_newton_step(part):
        return part.error(x, newton_point(part, x))
    return None if duals is None else _from_duals(part, x, duals, gamma)


def newton_optimum(part: Component, x: Point) -> Point | None:
    """Where damped Newton steps lead from x, or None if they do not come to rest."""
    l1 = _l1_of(part)

    def objective(point: Vector) -> float:
        return sum(part.ask(Piece.smooth_value, point)) + l1 * float(np.abs(point).sum())

    point, last = part.mean(x), math.inf
    for _ in range(_NEWTON_STEPS):
        here = dict.fromkeys(part.names, point)
        ahead = newton_point(part, here)
        length, step = max(part.error(here, ahead)), ahead[part.names[0]] - point
        if length < 1e-13 or (length < 1e-5 and length > 0.5 * last):  # what is left is rounding
            return ahead
        ceiling, last = objective(point), length
        while length > 1e-7 and not objective(point + step) <= ceiling + 1e-13 * abs(ceiling):
            step, length = 0.5 * step, 0.5 * length
        point = point + step
    return None


def _l1_of(part: Component) -> float:
    return part.form.cost_l1 + part.form.coupling_l1


def newton_point(part: Component, x: Point) -> Point:
    """One proximal Newton step from the agents' mean. For squares, it ends at the nearest optimum."""
    mean, l1 = part.mean(x), _l1_of(part)
    slope, spectrum = np.sum(part.ask(Piece.slope, mean), axis=0), Spectrum(part.root(mean))
    # In flat directions there is only the l1 term to decide, or a slope that no Hessian holds back.
    fill = max(_SOFT_FILL * spectrum.fill_for(l1, mean), SOFTEST) if l1 else _SOFT_FILL
    if l1:
        step = sparse_step(*unit_diagonal(spectrum.root(fill)), slope, mean, l1)
    else:
        inverse = spectrum.inverse(fill)
        step = -inverse @ (slope @ inverse)
    return dict.fromkeys(part.names, mean + step)


def _from_duals(part: Component, x: Point, duals: Duals, gamma: float) -> Distance:
    size = part.size(x)
    force, violated = map(max, zip(*part.ask(Piece.forces, x, duals), strict=True))

    # A step turns a slope into a length. The long one shows slopes that only the couplings' weak pull holds back.
    # Where the duals are next to nothing, their noise must not become a length.
    curvature = part.form.curvature / len(part.names)
    short = 1.0 / curvature if curvature else min(30.0 / gamma, size.plain / force if force else math.inf)
    long = max(short, size.plain / force) if force > _SIGNIFICANT * gamma * violated else short
    short = max(short, 1e-6 * long)  # or rounding in y would swamp the subgradient

    answers = part.ask(Piece.residuals, x, duals, short, long, part.units, size, part.hops)
    gaps, steps, sums = map(list, zip(*answers, strict=True))
    if part.curved:  # all agents may be off together, in a direction that is flat for all
        inverse = Spectrum(part.root(x)).inverse(math.inf)
        steps.append(inverse @ (np.sum(sums, axis=0) / long @ inverse))
    along_path = np.sort(np.concatenate(gaps), axis=0)[-part.hops :].sum(axis=0)  # gaps between neighbours add up
    return farthest((part.distance(steps, x), Distance(*along_path.tolist())))


def infeasibility(part: Component, x: Point, duals: Duals | None) -> Distance:
    """How far x is from meeting the constraints."""
    if takes_newton_step(part):
        return farthest([part.distance([part.spread(x)], x)])
    answers = part.ask(Piece.outside, x, duals, part.form.dimension if part.curved else None, part.is_consensus)
    differences, violations = map(list, zip(*answers, strict=True))
    if part.is_consensus:
        differences.append(part.spread(x))
    general = max(violations) / part.size(x).plain
    return farthest((part.distance(differences, x), Distance(general, general)))
