"""Communication-censored ADMM, or COCA (Liu, Xu, Wu, Tian and Ling, 2019, arXiv 1909.06724).

    x   ← argmin of f_i(x) + x·(λ − c Σ_j (x̂_i + x̂_j)) + c d ‖x‖²           for d neighbours
    x̂_i ← x, which is sent, only if ‖x − x̂_i‖ ≥ α ρᵏ                        in round k
    λ   ← λ + c Σ_j (x̂_i − x̂_j)

c is `penalty`, α is `threshold` and ρ is `decay`. Silence means that nothing has changed, so it must be told from loss
and delay. With a `period` that every message arrives in, a silent agent sends nothing. With a period of 0 it sends a
message with no numbers, and all are resent until they arrive.
"""

from __future__ import annotations

from itertools import count

import numpy as np

from protocols.algorithms.baselines.parts.residual import Residual, squared
from protocols.algorithms.baselines.parts.terms import smooth_and_rough
from protocols.algorithms.node import Node
from protocols.algorithms.plugin import Context
from protocols.functions.base import Vector


class CensoredAdmm:
    needs_links_both_ways = True

    def __init__(self, context: Context) -> None:
        self.x, self._options, self._residual = context.x, context.options, Residual()
        self._heard = {name: np.zeros(len(self.x)) for name in context.neighbours}
        self.parameters = {key: self._options[key] for key in ("penalty", "threshold", "decay")}
        self.update(context)

    def update(self, context: Context) -> None:
        smooth, rough = smooth_and_rough(context)
        self._cost = smooth + rough

    async def run(self, node: Node) -> None:
        penalty, threshold, decay = self.parameters.values()
        degree = len(self._heard) or 1  # a lone agent is its own neighbour
        public, dual, spread = np.zeros((3, len(self.x)))  # x̂_i, λ, and Σ_j (x̂_i − x̂_j)
        for k in count(1):
            x = self.x
            self.x = self._cost.prox(public - (spread + dual / penalty) / (2 * degree), 1 / (2 * penalty * degree))
            speaks = squared(self.x - public) >= (threshold * decay**k) ** 2
            rounding = await self._share(node, self.x if speaks else None)
            public = self.x + rounding if speaks else public
            spread = len(self._heard) * public - sum(self._heard.values())
            dual = dual + penalty * spread
            node.step(self._residual.of(self.x, self.x, self.x - x, squared(self.x - public) + squared(spread)))

    async def _share(self, node: Node, news: Vector | None) -> Vector | float:
        """Gives what rounding added to the news, if that is known."""
        if not (period := self._options["period"]):
            inbox = await node.exchange(np.zeros(0) if news is None else news)
            self._heard |= {name: theirs for name, theirs in inbox.items() if len(theirs)}
            return inbox.rounding
        if news is not None:
            node.send(news)
        await node.sleep(period)
        while arrived := await node.receive(timeout=0):
            self._heard[arrived[0]] = arrived[1]
        return 0.0
