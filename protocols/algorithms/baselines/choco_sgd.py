"""CHOCO-SGD (Koloskova, Stich and Jaggi, 2019, arXiv 1902.00340), with top-k.

    v   = x − s_k g                                   as in `dsgd`
    q_i = the k largest entries of v − x̂_i             is sent, with their places
    x̂_j ← x̂_j + q_j                                   for this agent and each neighbour
    x   ← v + γ Σ_j w_ij (x̂_j − x̂_i)

k is the share `keep` of the entries, γ is `gossip`, and the w_ij are Metropolis weights.
"""

from __future__ import annotations

import math

import numpy as np

from protocols.algorithms.baselines.parts.batches import Descent
from protocols.algorithms.baselines.parts.mixing import Metropolis
from protocols.algorithms.node import Node
from protocols.algorithms.plugin import Context


class ChocoSgd:
    needs_links_both_ways = True

    def __init__(self, context: Context) -> None:
        self.x, self._descent, self._gossip = context.x, Descent(context), context.options["gossip"]
        self._kept = math.ceil(context.options["keep"] * len(self.x))
        self.parameters = {"step": context.options["step"], "gossip": self._gossip}
        self.regroup(context)

    def update(self, context: Context) -> None:
        self._descent.update(context)

    def regroup(self, context: Context) -> None:
        """All public copies start from zero, which a new neighbour knows too."""
        self._weights = Metropolis(context).by_name
        self._public, self._mixed = np.zeros((2, len(self.x)))  # x̂_i, and Σ_j w_ij x̂_j
        self.update(context)

    async def run(self, node: Node) -> None:
        while True:
            stepped = self._descent.step(self.x, self.x)
            gap = stepped - self._public
            places = np.argpartition(-np.abs(gap), self._kept - 1)[: self._kept].astype(np.min_scalar_type(len(gap)))
            inbox = await node.exchange({"at": places, "q": gap[places]})
            self._public[places] += gap[places] + inbox.rounding
            for name, message in inbox.items():
                self._mixed[message["at"]] += self._weights[name] * message["q"]
            self.x = stepped + self._gossip * (self._mixed - sum(self._weights.values()) * self._public)
            node.step()
