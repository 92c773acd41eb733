"""The disguised problem that a scenario names. Agents see only this, and never the twin."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np

from protocols.functions import Function
from protocols.problem import Coupling, Member, Share
from testbed.experiments.campaign.disguised.applications import Applications
from testbed.experiments.campaign.disguised.disguise import Coordinates, row_factors
from testbed.experiments.campaign.disguised.keys import PROGRAMS, Keys
from testbed.experiments.campaign.disguised.programs import Programs
from testbed.experiments.campaign.disguised.statements import stated
from testbed.experiments.campaign.disguised.terms import NORMS, Formula
from testbed.problems.problem import Data, Problem

PAIRWISE = ("network-lasso", "formation")


def plain_model(keys: Keys) -> Programs | Applications:
    if keys.model in PROGRAMS:
        return Programs(keys)
    if keys.flaw:
        raise ValueError(f"{keys.model} cannot be made {keys.flaw}. Set problem.model to linear or quadratic.")
    return Applications(keys)


def problem(**table: Any) -> Problem:
    keys = Keys.of(table)
    model = plain_model(keys)

    @cache
    def coordinates(name: str, size: int) -> Coordinates:
        return Coordinates.drawn(keys, name, size)

    def share(name: str, data: Data) -> Share:
        formula = model.cost(name)
        own = coordinates(name, len(formula.D))
        cost = stated(keys, name, formula, own, keys.constant)
        return Share(cost, len(formula.D), start=own.origin if keys.warm else None)

    def coupling(members: Sequence[Member]) -> Coupling | Function:
        formula = model.coupling({member.name: member.clique_count for member in members})
        owner = repr([member.name for member in members])
        theirs = Coordinates.joined([coordinates(member.name, member.dimension) for member in members])
        return _general(keys, owner, formula, theirs) if keys.general else stated(keys, owner, formula, theirs)

    return Problem(share, coupling, pairwise=keys.model in PAIRWISE)


def _general(keys: Keys, owner: str, formula: Formula, x: Coordinates) -> Coupling:
    """y is D x, in coordinates of its own. Under a norm it has one unit and no origin, as the library needs."""
    size, draw = len(formula.D), keys.stream("general", owner)
    y = Coordinates.drawn(keys, owner, size)
    if any(term.kind in NORMS for term in formula.terms):
        y = Coordinates(np.full(size, y.unit[0] * draw.uniform(0.5, 2)), np.zeros(size))
    else:
        y = Coordinates(y.unit * draw.uniform(0.5, 2, size), y.disguised(draw.uniform(-1, 1, size)))
    rows = row_factors(keys, owner, size)
    A, B = rows[:, None] * formula.D / x.unit, np.diag(-rows / y.unit)
    return Coupling(stated(keys, owner, Formula.on(size, *formula.terms), y), A, B, A @ x.origin + B @ y.origin)
