"""One model for all: minimise Σ loss_i(x) + l1 ‖x‖₁ + l2/2 ‖x‖².

f_i is the loss and the l2 term. As in the paper, each agent's l1 term is spread over its |Q_j| cliques:
g_l makes its members equal, at a cost of Σ_j l1_j / |Q_j| · ‖x‖₁.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from protocols.functions import Consensus, Function, Vector
from protocols.problem import Member, Share
from testbed.problems.applications import regression
from testbed.problems.options import RegressionOptions
from testbed.problems.problem import Data, Problem
from testbed.problems.sparse_features import is_sparse, restored


def problem(options: RegressionOptions) -> Problem:
    def share(name: str, data: Data) -> Share:
        return _share(options, regression.loss(options, data))

    def optimum(everyone: Sequence[Data]) -> Vector:
        from testbed.problems.applications.pooled import minimise  # loads scipy, which no agent needs

        if is_sparse(first := restored(everyone[0])["features"]):
            return np.zeros(first.shape[1] + options.intercept)  # from where the observer's own Newton steps go on
        features = regression.design(options, np.concatenate([data["features"] for data in everyone]))
        target = np.concatenate([data["target"] for data in everyone])
        count = len(everyone)
        return minimise(options.loss, features, target, count * options.l1, count * options.l2)

    return Problem(share, _coupling, optimum=optimum if options.loss in ("squares", "logistic") else None)


def shares_at_once(options: RegressionOptions, data: Mapping[str, Data]) -> dict[str, Share]:
    return {name: _share(options, cost) for name, cost in regression.losses_at_once(options, data).items()}


def _share(options: RegressionOptions, cost: regression.Loss) -> Share:
    return Share(cost, cost.size, announce={"l1": options.l1})


def _coupling(members: Sequence[Member]) -> Function:
    return Consensus(len(members), sum([member.announced["l1"] / member.clique_count for member in members]))


def generate(options: RegressionOptions, count: int, random: np.random.Generator) -> list[Data]:
    """The paper's Ψ = I + 0.1 Ω and b, with Ω and b standard normal. Labels come from one true model."""
    features = regression.random_features(options, count, random)
    _, rows, dimension = features.shape
    if options.loss in regression.CLASSIFIERS:
        model = 2.0 * random.standard_normal(dimension) / np.sqrt(dimension)
        return regression.observe(options, features, np.tile(model, (count, 1)), random)
    features *= 0.1
    # The ones run on from agent to agent, so that few rows each still cover every feature.
    pooled = np.arange(count * rows)
    features.reshape(-1, dimension)[pooled, pooled % dimension] += 1.0
    return regression.rescale(options, features, random.standard_normal((count, rows)), random)
