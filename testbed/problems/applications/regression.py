"""What consensus, network lasso and multi-task learning share: a loss over the agent's own rows."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from protocols.functions import L1, Function, Hinge, Huber, LeastSquares, Logistic, Softmax, Vector
from protocols.functions.linear_models import LinearModel, sigmoid
from protocols.problem import Share
from testbed.problems.data.form import Form, check_generated
from testbed.problems.options import RegressionOptions
from testbed.problems.problem import Data
from testbed.problems.sparse_features import is_sparse
from topologies.errors import InputError

Loss = LeastSquares | Logistic | Hinge | Huber | LinearModel

_LOSSES: dict[str, Any] = {"squares": LeastSquares, "logistic": Logistic, "hinge": Hinge, "huber": Huber}

CLASSIFIERS = ("logistic", "hinge", "softmax")
"""The losses whose targets are labels, which reach them as numbers from 0."""

_STACKED = 1024  # numbers in an agent's rows, up to which numpy's cost for each call counts

_CLASSES = 3  # of generated labels, by default

_NOISE = 0.3
"""The standard deviation of a generated target around its true model's prediction."""


def form(options: RegressionOptions) -> Form:
    if options.threshold is not None and options.loss != "huber":
        raise InputError('problem.threshold is for the Huber loss. Set problem.loss = "huber", or remove it.')
    if options.classes is not None and options.loss != "softmax":
        raise InputError('problem.classes is for the softmax loss. Set problem.loss = "softmax", or remove it.')
    return Form(
        ("target",),
        rest="features",
        labels="target" if options.loss in CLASSIFIERS else None,
        classes=_classes(options) if options.loss == "softmax" else None,
        takes_sparse=options.loss != "hinge",
    )


def _classes(options: RegressionOptions) -> tuple[str, ...]:
    from testbed.problems.data.labels import listed_classes  # no agent needs the readers

    return listed_classes(options.classes)


def design(options: RegressionOptions, features: Any) -> Any:
    """The features, and then a column of ones if the model has an intercept."""
    if options.intercept and is_sparse(features):
        from scipy import sparse

        return sparse.hstack((features, sparse.csr_array(np.ones((features.shape[0], 1)))), "csr")
    return np.column_stack((features, np.ones(len(features)))) if options.intercept else features


def loss(options: RegressionOptions, data: Data) -> Loss:
    """loss_i(x) + l2/2 ‖x‖²."""
    own = {} if options.threshold is None else {"threshold": options.threshold}
    features = design(options, data["features"])
    if options.loss == "softmax":
        return Softmax(features, data["target"], int(data["classes"][0]), options.l2)
    kind = _LOSSES[options.loss]
    return (kind.sparse if is_sparse(features) else kind)(features, data["target"], options.l2, **own)


def losses_at_once(options: RegressionOptions, data: Mapping[str, Data]) -> dict[str, Loss]:
    """Of those agents for which that is quicker. Bad rows are left to `loss`, whose error names the agent."""
    alike: dict[tuple[int, ...], list[str]] = {}
    for name, own in data.items() if options.loss == "squares" else ():
        if type(features := own.get("features")) is np.ndarray and features.size <= _STACKED and "target" in own:
            alike.setdefault(features.shape, []).append(name)
    losses: dict[str, Loss] = {}
    for names in alike.values():
        with suppress(ValueError):
            rows = [design(options, data[name]["features"]) for name in names]
            costs = LeastSquares.several(rows, [data[name]["target"] for name in names], options.l2)
            losses.update(zip(names, costs, strict=True))
    return losses


def own_model(options: RegressionOptions, data: Data) -> Share:
    """The share of an agent that fits a model of its own, and so bears its l1 term itself."""
    fit = loss(options, data)
    cost: Function = fit + L1(options.l1) if options.l1 else fit
    return Share(cost, fit.size)


def random_features(options: RegressionOptions, count: int, random: np.random.Generator) -> Vector:
    """Standard normal features, as an array of agents by rows by columns."""
    shape = (count, options.samples or options.dimension, options.dimension)
    check_generated(shape[0] * shape[1] * shape[2], "problem.samples or problem.dimension")
    return random.standard_normal(shape)


def observe(options: RegressionOptions, features: Vector, models: Vector, random: np.random.Generator) -> list[Data]:
    """Each agent's rows, with noisy targets from its own true model."""
    if options.loss == "softmax":
        return _observe_classes(options, features, models, random)
    predictions = np.einsum("ard,ad->ar", features, models)
    if options.loss in CLASSIFIERS:
        targets = (random.random(predictions.shape) < sigmoid(predictions)).astype(np.float64)
    else:
        targets = predictions + _NOISE * random.standard_normal(predictions.shape)
    return rescale(options, features, targets, random)


def _observe_classes(
    options: RegressionOptions, features: Vector, models: Vector, random: np.random.Generator
) -> list[Data]:
    """Each class weighs the entries of the true model in its own way. Gumbel noise gives the softmax's chances."""
    count = len(_classes(options)) or _CLASSES
    check_generated(features.shape[0] * features.shape[1] * count, "problem.samples or problem.classes")
    margins = (features * models[:, None]) @ random.standard_normal((features.shape[2], count))
    targets = (margins + random.gumbel(size=margins.shape)).argmax(axis=2).astype(np.float64)
    return [{**own, "classes": np.array([float(count)])} for own in rescale(options, features, targets, random)]


def rescale(options: RegressionOptions, features: Vector, targets: Vector, random: np.random.Generator) -> list[Data]:
    """Applies the keys that distort generated data, in place, and splits the arrays among the agents."""
    _make_raw(options, features)
    count = len(features)
    powers = random.permutation(np.linspace(-0.5, 0.5, count)) if count > 1 else np.zeros(count)
    factors = np.sqrt(options.scale * options.spread**powers)
    features *= factors[:, None, None]
    if options.loss not in CLASSIFIERS:
        targets *= factors[:, None]
    return [{"features": own, "target": target} for own, target in zip(features, targets, strict=True)]


def _make_raw(options: RegressionOptions, features: Vector) -> None:
    """Makes the columns like those of a table that nobody has standardised."""
    dimension, correlation = features.shape[2], options.correlation
    if correlation:
        # The symmetric root of (1 − ρ) I + ρ 11ᵀ, which is invertible for ρ < 1, so no true model is lost.
        own, common = np.sqrt(1 - correlation), np.sqrt(1 + (dimension - 1) * correlation)
        means = features.mean(axis=2, keepdims=True)
        features *= own
        features += (common - own) * means
    if options.offset:
        features += options.offset
    if dimension > 1:
        features *= options.units ** np.linspace(-0.5, 0.5, dimension)
