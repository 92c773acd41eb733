"""The `adaptive` rule: each agent retunes its own γ from its residuals and its neighbours' notes."""

import math
from collections.abc import Sequence

NOTE_SIZE = 3
TUNING_ROUNDS = 200
_FLOOR = 1e-300


class Tuner:
    """One agent's γ and φ while they are being tuned."""

    def __init__(self, gamma: float, curvature: float, lockstep: bool) -> None:
        self.gamma = gamma
        self.phi = 1.6 if lockstep else 1.0
        self.restart()

    def restart(self) -> None:
        """Tune again from the present γ, because the graph changed."""
        self.active = True
        self.note: tuple[float, ...] = (math.log(self.gamma), math.log(_FLOOR), math.log(_FLOOR))
        self._rounds = 0
        self._primal = self._change = 0.0

    def update(
        self, primal: float, change: float, size: float, dual: float, notes: Sequence[Sequence[float]]
    ) -> None:
        """Take in one round's squared norms and the notes that came in that round."""
        self._rounds += 1
        if primal + change > 1e-26 * size:
            self._primal += primal
            self._change += change
        sound = [note for note in notes if all(abs(value) < 700 for value in note)]
        mean = (self.gamma + sum(math.exp(note[0]) for note in sound)) / (1 + len(sound))
        self.gamma *= (mean / self.gamma) ** 0.2
        sums = math.log(self._primal + _FLOOR), math.log(self._change + _FLOOR)
        if self._rounds % 5 == 0:
            primal = self._primal + sum(math.exp(note[1]) for note in sound)
            change = self._change + sum(math.exp(note[2]) for note in sound)
            if min(primal, change) > 1e-200:
                self.gamma *= math.exp(max(-1.0, min(1.0, math.log(primal / change) / 4)))
            self._primal = self._change = 0.0
        self.note = (math.log(self.gamma), *sums)
        self.active = self._rounds < TUNING_ROUNDS
