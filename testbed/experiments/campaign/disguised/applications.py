"""The six applications as formulas, on data from their own generators."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from testbed.experiments.campaign.disguised.keys import Keys
from testbed.experiments.campaign.disguised.terms import Formula, Term
from testbed.problems.options import OPTIONS
from testbed.problems.problem import Data
from testbed.problems.registry import APPLICATIONS

_GENERATED = 5  # agents, of which one is kept. A generator gives each place in its list another goal or model


class Applications:
    def __init__(self, keys: Keys) -> None:
        self._keys, draw = keys, keys.stream("options")
        dimension = int(draw.integers(1 if keys.model == "consensus" else 2, 4))
        table = {"dimension": dimension, "samples": dimension + 2, "correlation": float(draw.choice((0, 0, 0.9)))}
        weight = float(draw.choice((0.2, 1.0)))
        choices: dict[str, dict[str, Any]] = {
            "consensus": table | {"l1": float(draw.choice((0, 0, 0.05)))},
            "network-lasso": table | {"weight": weight},
            "multi-task": table | {"weight": weight},
            "allocation": {},
            "robust-pca": {"dimension": dimension, "frames": 1, "weight": 0.5 + weight / 2, "spikes": 0.2},
            "formation": {"horizon": dimension - 1, "step": 0.5},
        }
        self.options = choices[keys.model]
        """The keys with which the built-in application is the same problem."""
        self._data: dict[str, Data] = {}

    def data(self, name: str) -> Data:
        if name not in self._data:
            model, draw = self._keys.model, self._keys.stream("data", name)
            generated = APPLICATIONS[model].generate(OPTIONS[model](**self.options), _GENERATED, draw)
            self._data[name] = generated[draw.integers(_GENERATED)]
        return self._data[name]

    def cost(self, name: str) -> Formula:
        data = self.data(name)
        match self._keys.model:
            case "allocation":
                term = Term("squares", np.eye(1), data["target"])
            case "robust-pca":
                term = Term("l1", np.eye(data["frames"].size), data["frames"].ravel())
            case "formation":
                size = 2 * self.options["horizon"]
                term = Term("squares", np.eye(size), np.zeros(size))
            case _:
                term = Term("squares", data["features"], data["target"])
        return Formula.on(term.M.shape[1], term)

    def coupling(self, clique_counts: Mapping[str, int]) -> Formula:
        options, members = self.options, [self.data(name) for name in clique_counts]
        width = len(self.cost(next(iter(clique_counts))).D)
        size = width * len(members)
        one, zero = np.eye(size), np.zeros(size)
        match self._keys.model:
            case "consensus":
                l1 = sum(options["l1"] / count for count in clique_counts.values())
                return Formula.on(size, Term("same", one, zero, l1, width))
            case "multi-task" | "robust-pca":
                return Formula.on(size, Term("nuclear", one, zero, options["weight"], width))
            case "allocation":
                budget = np.sum([data["share"] for data in members], axis=0)
                return Formula.on(size, Term("at most", -one, zero), Term("equal", np.ones((1, size)), budget))
        if len(members) == 1:
            return Formula.on(size)
        difference = one[:width] - one[width:]
        if self._keys.model == "network-lasso":
            return Formula([Term("l2", np.eye(width), np.zeros(width), options["weight"])], difference)
        first, second = (np.concatenate((d["goal_x"] - d["x"], d["goal_y"] - d["y"])) for d in members)
        travel = options["step"] * np.kron(np.tri(options["horizon"]), np.eye(2))
        return Formula([Term("squares", travel, np.tile(first - second, options["horizon"]))], difference)
