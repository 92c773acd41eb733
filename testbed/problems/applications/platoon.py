"""Cars on one lane plan their next positions. Each wants a speed, and keeps its distance from the others.

f_i = ½ Σ weight (speed − wanted)² + comfort · acceleration², with the acceleration within its limits. On each link,
the car ahead stays `gap` ahead for each place between the two. A step's acceleration changes the speed first, and
the new speed then moves the car.
"""

from __future__ import annotations

import numpy as np

from protocols.functions import Box, Difference, Function, Inequalities, LeastSquares, Vector
from protocols.problem import Member, Share
from testbed.problems.applications.links import on_links
from testbed.problems.data.form import Form
from testbed.problems.options import PlatoonOptions
from testbed.problems.problem import Data, Problem

_CRUISE, _HASTE, _SLACK = 22.0, 1.0, (1.1, 1.3)  # m/s; what followers want beyond that; first gaps, in least gaps


def form(options: PlatoonOptions) -> Form:
    return Form(("place", "position", "speed", "wanted"), rows="one")


def limits_of(options: PlatoonOptions, place: float) -> tuple[float, float]:
    """The weight of its speed, and how hard it may brake."""
    return (options.leader_weight, options.leader_brake) if place == 0 else (1.0, options.brake)


def problem(options: PlatoonOptions) -> Problem:
    size, step = options.horizon, options.step
    first = np.eye(size)[0]
    rate = (np.eye(size) - np.eye(size, k=-1)) / step
    twice, columns = rate @ rate, form(options).columns
    both_ways = np.vstack((twice, -twice))

    def share(name: str, data: Data) -> Share:
        """The speeds are rate · x − start, and the accelerations twice · x − coasting."""
        place, position, speed, wanted = (data[column].item() for column in columns)
        weight, brake = limits_of(options, place)
        start = position * first / step
        coasting = rate @ start + speed * first / step
        roots = np.sqrt([weight, options.comfort])
        rows = np.concatenate((roots[0] * rate, roots[1] * twice))
        targets = np.concatenate((roots[0] * (start + wanted), roots[1] * coasting))
        within = Inequalities(both_ways, np.concatenate((coasting + options.thrust, brake - coasting)))
        rolling = position + speed * step * np.arange(1, size + 1)
        return Share(LeastSquares(rows, targets) + within, size, {"place": place}, rolling)

    def link(one: Member, other: Member, weight: float) -> Function:
        places = other.announced["place"] - one.announced["place"]
        if not places:
            raise ValueError("two cars have the same place. Number them from 0 at the front.")
        return Difference(Box(lower=places * options.gap) if places > 0 else Box(upper=places * options.gap))

    def shift(x: Vector) -> Vector:
        return np.concatenate((x[1:], 2.0 * x[-1:] - x[-2]))

    return Problem(share, on_links(link, None), pairwise=True, shift=shift, on_loss=options.on_loss)


def generate(options: PlatoonOptions, count: int, random: np.random.Generator) -> list[Data]:
    """In the agents' order, with the first in front. The others press on."""
    positions = options.gap * np.append(0.0, random.uniform(*_SLACK, count - 1).cumsum())[::-1]
    rows = [(k, position, _CRUISE, _CRUISE + _HASTE * (k > 0)) for k, position in enumerate(positions)]
    return [dict(zip(form(options).columns, row[:, None], strict=True)) for row in np.array(rows, float)]
