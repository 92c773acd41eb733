"""Equations which say that a slack s is in its cone, λ is in the dual cone, and s · λ = 0, with their derivatives.

Each kind of cone takes a table with one cone in each row.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from protocols.functions.base import Vector
from protocols.functions.program import Kind, Mask


class Equations(NamedTuple):
    """A cone that is not `active` has λ = 0. Its `miss` is then how far s is outside, and its derivatives are void."""

    active: Mask
    miss: Vector
    sizes: Vector
    by_slack: Vector
    by_multipliers: Vector


def second_order(multipliers: Vector, slack: Vector, slack_sizes: Vector) -> Equations:
    """λ − Π(λ − s) = 0, where Π projects on the cone."""
    point, size = multipliers - slack, slack.shape[1]
    height, length = point[:, :1], lengths(point[:, 1:])
    direction, inside, active = point[:, 1:] / np.where(length, length, 1.0), length <= height, length > -height
    ray = np.column_stack((np.ones(len(point)), direction))
    miss = np.where(inside, slack, multipliers - (height + length) / 2 * ray)
    miss = np.where(active, miss, np.maximum(lengths(slack[:, 1:]) - slack[:, :1], 0.0))
    ratio = (height / np.where(length, length, 1.0))[:, :, None]
    blocks = np.empty((len(point), size, size))
    blocks[:, 1:, 1:] = (1.0 + ratio) * np.eye(size - 1) - ratio * direction[:, :, None] * direction[:, None]
    blocks[:, 0], blocks[:, :, 0] = ray, ray
    blocks = np.where(inside[:, :, None], np.eye(size), blocks / 2)
    sizes = (slack_sizes + np.abs(multipliers)).max(axis=1, keepdims=True)
    return Equations(active, miss, sizes, blocks, np.eye(size) - blocks)


def exponential(multipliers: Vector, slack: Vector, slack_sizes: Vector) -> Equations:
    """h(s) = 0 and λ = μ ∇h(s), which hold away from the cone's edge at b = 0.

    For s = (a, b, c), h is c − b exp(a / b) where a < 0, and b log(c / b) − a elsewhere, so that neither overflows. One
    entry of ∇h is ±1. It gives μ, and its equation makes way for h = 0.
    """
    a, b, c = slack.T
    b = np.where(b > 0.0, b, np.nan)
    low, ratio, log, ones = (a < 0.0)[:, None], a / b, np.log(c / b), np.ones(len(a))
    power = np.exp(np.minimum(ratio, 0.0))
    normal = np.where(low, np.array([-power, power * (ratio - 1.0), ones]).T, np.array([-ones, log - 1.0, b / c]).T)
    bent = np.where(low, np.array([ones, -ratio, 0.0 * ones]).T, np.array([0.0 * ones, ones, -b / c]).T)
    pivot = np.where(low, (0.0, 0.0, 1.0), (-1.0, 0.0, 0.0))
    height, force = (normal * slack).sum(axis=1, keepdims=True), (pivot * multipliers).sum(axis=1, keepdims=True)
    by_slack = _outer(force * (power / b)[:, None] * bent, bent) + _outer(pivot, normal)
    active = ~(force <= height)
    miss = np.where(active, multipliers - force * normal + pivot * height, pivot * np.minimum(height, 0.0))
    sizes = np.einsum("kij,kj->ki", np.abs(by_slack), slack_sizes) + np.abs(multipliers) * (pivot == 0.0)
    return Equations(active, miss, sizes, by_slack, np.eye(3) - _outer(normal, pivot))


CURVED: dict[Kind, Callable[[Vector, Vector, Vector], Equations]] = {
    "second-order": second_order,
    "exponential": exponential,
}


def lengths(rows: Vector) -> Vector:
    return np.sqrt(np.einsum("ij,ij->i", rows, rows))[:, None]


def _outer(left: Vector, right: Vector) -> Vector:
    return left[:, :, None] * right[:, None]
