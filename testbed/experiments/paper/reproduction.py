"""The curves of the paper's experiment, and what is made of them: the claims, the tables and the figures."""

from __future__ import annotations

import math
import statistics
from collections.abc import Iterator, Sequence
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Any

from testbed.experiments.paper import claims as paper
from testbed.experiments.paper.claims import CLAIMS, FIGURES, SETTINGS, Claim, FigurePanel, Method, Trial
from testbed.experiments.paper.curves import Curve, follow, rounds_needed
from testbed.experiments.pool import Failure, run_all
from testbed.output.files import write_csv
from testbed.output.formatting import size
from testbed.output.progress import progress_of
from testbed.output.tables import aligned
from topologies.errors import counted

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MEASURES = {"residual": "by objective", "error": "by x"}


class Reproduction:
    def __init__(self, seeds: Sequence[int]) -> None:
        self._seeds = seeds
        self.curves: dict[Trial, Curve] = {}
        self.failures: dict[Trial, Failure] = {}

    def run(self, workers: int | None, scheduler: str | None) -> None:
        trials = [trial for seed in self._seeds for trial in _trials(seed)]
        with (
            progress_of("runs", len(trials)) as advance,
            closing(run_all(_follow, trials, workers, scheduler)) as outcomes,
        ):
            for trial, outcome in outcomes:
                if isinstance(outcome, Failure):
                    self.failures[trial] = outcome
                else:
                    self.curves[trial] = outcome
                advance()

    @property
    def seeds(self) -> list[int]:
        """Those on which every run is done. Only they are reported, so that all methods meet the same problems."""
        return [seed for seed in self._seeds if all(trial in self.curves for trial in _trials(seed))]

    def _rounds(self, trial: Trial, measure: str) -> float:
        return rounds_needed(getattr(self.curves[trial], measure))

    def held(self, claim: Claim, measure: str) -> int:
        """On how many seeds."""

        def holds(seed: int) -> bool:
            losers = [self._rounds(Trial(claim.setting, method, seed), measure) for method in claim.losers]
            if claim.winner is None:
                return max(losers) < math.inf
            return claim.factor * self._rounds(Trial(claim.setting, claim.winner, seed), measure) < min(losers)

        return sum(map(holds, self.seeds))

    def _bytes(self, trial: Trial) -> float:
        rounds = self._rounds(trial, "error")
        return self.curves[trial].bytes[int(rounds)] if rounds < math.inf else math.inf

    def __str__(self) -> str:
        seeds = self.seeds
        parts = [
            f"Median rounds over {counted(len(seeds), 'seed')}, until the relative objective residual, or the "
            f"relative\nerror in x, stays below {paper.TARGET:g}. The bytes are those sent until x does."
        ]
        width = max(len(claim.text) for claims in CLAIMS.values() for claim in claims)
        for name, setting in SETTINGS.items():
            rows = [[setting.title.ljust(width), *MEASURES.values(), "bytes"]]
            for method in setting.methods:
                trials = [Trial(name, method, seed) for seed in seeds]
                rounds = [statistics.median(self._rounds(trial, measure) for trial in trials) for measure in MEASURES]
                sent = statistics.median(map(self._bytes, trials))
                shown = (f"{count:g}" if count < math.inf else f">{paper.MOST_ROUNDS}" for count in rounds)
                rows.append([method.label, *shown, size(sent) if sent < math.inf else "-"])
            parts.append(aligned(rows, left=1))
        parts.append("The seeds on which each claim held. To beat is to need fewer rounds.")
        for title, claims in CLAIMS.items():
            rows = [[claim.text, *(f"{self.held(claim, key)}/{len(seeds)}" for key in MEASURES)] for claim in claims]
            parts.append(aligned([[title.ljust(width), *MEASURES.values()], *rows], left=1))
        return "\n\n".join(parts)

    def write(self, folder: Path) -> list[str]:
        """Gives the names of the files."""
        from testbed.output.style import save

        tables = {"curves.csv": self._curve_rows(), "rounds.csv": self._round_rows(), "claims.csv": self._claim_rows()}
        for name, rows in tables.items():
            write_csv(folder / name, rows)
        for name, panels in FIGURES.items():
            save(self._figure(panels), folder / name)
        return [*FIGURES, *tables]

    def _named_trials(self) -> Iterator[tuple[dict[str, Any], Trial]]:
        for seed in self.seeds:
            for trial in _trials(seed):
                yield {"setting": trial.setting, "method": trial.method.label, "seed": seed}, trial

    def _curve_rows(self) -> Iterator[dict[str, Any]]:
        for names, trial in self._named_trials():
            for k, (residual, error, sent) in enumerate(zip(*self.curves[trial], strict=True)):
                yield names | {"round": k, "residual": residual, "error": error, "bytes": sent}

    def _round_rows(self) -> Iterator[dict[str, Any]]:
        for names, trial in self._named_trials():
            counts = {f"rounds_by_{key}": self._rounds(trial, key) for key in MEASURES} | {"bytes": self._bytes(trial)}
            yield names | {key: count if count < math.inf else None for key, count in counts.items()}

    def _claim_rows(self) -> Iterator[dict[str, Any]]:
        for title, claims in CLAIMS.items():
            for claim in claims:
                held = {f"held_by_{key}": self.held(claim, key) for key in MEASURES}
                yield {"group": title, "claim": claim.text, "setting": claim.setting, "seeds": len(self.seeds)} | held

    def _figure(self, panels: Sequence[FigurePanel]) -> Figure:
        from testbed.experiments.paper.figure import draw

        def residuals(setting: str, method: Method) -> list[list[float]]:
            return [self.curves[Trial(setting, method, seed)].residual for seed in self.seeds]

        drawn = {panel.setting: {m: residuals(panel.setting, m) for m in panel.methods} for panel in panels}
        return draw(drawn, len(self.seeds))


def _trials(seed: int) -> list[Trial]:
    return [Trial(name, method, seed) for name, setting in SETTINGS.items() for method in setting.methods]


def _follow(trial: Trial) -> Curve:
    return follow(trial.scenario(), SETTINGS[trial.setting].start)
