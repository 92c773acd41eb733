"""What a comparison found, as rows for pandas and as a table for people."""

from __future__ import annotations

import statistics
from collections import Counter
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from testbed.experiments.compare.goal import AGREED, DISAGREEMENT, OBJECTIVE, Goal
from testbed.experiments.compare.grid import ComparisonGrid
from testbed.experiments.compare.measures import COSTS, ComparisonRun
from testbed.experiments.sweep.findings import RUNS, SUMMARY, cells_of, failures, outcomes, shown_spread, spread_cells
from testbed.experiments.sweep.grid import Grid
from testbed.experiments.sweep.measures import Spread, spread_of
from testbed.output.formatting import small
from testbed.output.tables import Tabulated
from topologies.errors import counted

if TYPE_CHECKING:
    from matplotlib.figure import Figure

CURVES, MARKDOWN, LATEX = "curves.csv", "table.md", "table.tex"
TABLES = (RUNS, SUMMARY, CURVES, MARKDOWN, LATEX)


class Comparison(Tabulated):
    """What `compare` gives. docs/python.md lists its public members."""

    notes: list[str]
    folder: Path | None

    def __init__(
        self,
        design: ComparisonGrid,
        runs: list[ComparisonRun],
        goal: Goal,
        metrics: list[str],
        notes: list[str],
        folder: Path | None,
    ) -> None:
        self._design, self._grid, self._goal, self._success = design, design.grid, goal, goal.success
        self._metrics = metrics if goal.needs_optimum else [*metrics, OBJECTIVE, DISAGREEMENT]
        self.notes, self.folder = notes, folder
        self._runs = sorted(runs, key=lambda run: (run.point, run.seed))
        self._groups: list[list[ComparisonRun]] = [[] for _ in design.grid.points]
        for run in self._runs:
            self._groups[run.point].append(run)
        self._option_keys = list(dict.fromkeys(key for run in self._runs for key in run.options))

    @cached_property
    def runs(self) -> list[dict[str, Any]]:
        """One row for each algorithm and seed, as in runs.csv."""
        fields = ("seed", "status", *(measure.field for measure in COSTS), "error")
        return [
            cells_of(self._grid.points[run.point])
            | {field: getattr(run, field) for field in fields}
            | {name: run.metrics.get(name) for name in self._metrics}
            | {f"options.{key}": run.options.get(key) for key in self._option_keys}
            | {"trials": run.trials, "reason": run.reason}
            for run in self._runs
        ]

    @cached_property
    def summary(self) -> list[dict[str, Any]]:
        """One row an algorithm, under each condition that is varied, as in summary.csv."""
        rows = []
        for k, (point, runs) in enumerate(zip(self._grid.points, self._groups, strict=True)):
            share = sum(run.status == self._success for run in runs) / len(runs) if runs else None
            options = _usual_options(runs)
            rows.append(
                cells_of(point)
                | {"runs": len(runs), "reached": share, "setting": self._setting(k)}
                | spread_cells(self._spreads(runs))
                | {f"options.{key}": options.get(key) for key in self._option_keys}
                | {"reason": self._design.refusal(k) or next((run.reason for run in runs if run.reason), "")}
            )
        return rows

    @cached_property
    def curves(self) -> list[dict[str, Any]]:
        """One row a sample of each run, as in curves.csv."""
        return [
            cells_of(self._grid.points[run.point]) | {"seed": run.seed} | dict(zip(run.curve, values, strict=True))
            for run in self._runs
            for values in zip(*run.curve.values(), strict=True)
        ]

    def figure(self, y: str | None = None, x: str | Sequence[str] | None = None) -> Figure:
        """The error or a metric, against any of `rounds`, `time`, `bytes` and `payload`."""
        from testbed.experiments.compare.figure import draw
        from testbed.result.display import AXES, chosen

        goal, known = self._goal, ["error"] * self._goal.needs_optimum + self._metrics
        levels = {goal.target.metric: goal.target.value} if goal.target else {}
        column = chosen("figure", y, known, [*levels, *known])[0]
        level = goal.error if column == "error" else levels.get(column)
        panels = panels_of(self._grid, self._runs)
        return draw(panels, column, chosen("figure", x, [*AXES, "payload"], list(AXES)), level, len(self._grid.seeds))

    def tables(self) -> dict[str, list[dict[str, Any]] | str]:
        if not self._runs:
            return {}
        return dict(
            zip(TABLES, (self.runs, self.summary, self.curves, self.to_markdown(), self.to_latex()), strict=True)
        )

    def _spreads(self, runs: list[ComparisonRun]) -> dict[str, Spread | None]:
        """A run that did not get there says nothing of what that costs, but its error is of interest."""
        there = [run for run in runs if run.status == self._success]
        spreads = {measure.field: spread_of(getattr(run, measure.field) for run in there) for measure in COSTS}
        spreads["error"] = spread_of(run.error for run in runs)
        return spreads | {name: spread_of(run.metrics.get(name) for run in runs) for name in self._metrics}

    def _setting(self, index: int) -> str:
        if self._design.candidates[index].listing.is_admm:
            return f"{self._grid.points[index].scenario.algorithm.parameters} rule"
        options, tunable = _usual_options(self._groups[index]), self._design.candidates[index].tunable
        shown = (key for key in options if key in tunable or key in self._grid.points[index].scenario.algorithm.options)
        return ", ".join(f"{k} {options[k]:.3g}" if type(options[k]) is float else f"{k} {options[k]}" for k in shown)

    @property
    def _left(self) -> int:
        return len(self._grid.keys) + 2

    def _rows(self) -> list[list[str]]:
        several, good = len(self._grid.seeds) > 1, self._success
        falls_short = self._goal.needs_optimum and any(run.status != good for run in self._runs)
        heads = [*self._grid.keys, "setting", good, *(measure.heading for measure in COSTS)]
        rows = [[*heads, *["error"] * falls_short, *self._metrics]]
        for k, (point, runs) in enumerate(zip(self._grid.points, self._groups, strict=True)):
            spreads, statuses = self._spreads(runs), Counter(run.status for run in runs)
            costs = [(measure, spreads[measure.field]) for measure in COSTS]
            error = spreads["error"] if statuses[good] < len(runs) else None
            rows.append(
                [
                    *(value.label for value in point.values.values()),
                    self._setting(k),
                    "refused" if k in self._design.unfit else outcomes(statuses, good),
                    *("0" if spread and not spread.q3 else shown_spread(m, spread, several) for m, spread in costs),
                    *[small(error.median if error else None)] * falls_short,
                    *(f"{spread.median:.4g}" if (spread := spreads[name]) else "-" for name in self._metrics),
                ]
            )
        return rows

    def _footnotes(self) -> list[str]:
        seeds = len(self._grid.seeds)
        lines = [f"{self._goal.describe()}, on {counted(seeds, 'seed')}."]
        if seeds > 1:
            which = "got there" if self._success == "reached" else "finished"
            lines.append(f"Medians ± half the interquartile range, over the runs that {which}.")
        if any(run.trials > 1 for run in self._runs):
            trials = sum(run.trials for run in self._runs if run.trials > 1)
            median = ", and the median is shown" * (seeds > 1)
            lines.append(f"The settings were searched for each seed, in {trials:,} runs{median}.")
        if not self._goal.needs_optimum and any((run.metrics.get(DISAGREEMENT) or 0) > AGREED for run in self._runs):
            lines.append("Some agents still disagree, so read each objective and metric beside its disagreement.")
        return [*lines, *self._design.refusals(), *self.notes, *failures(self._grid, self._runs)]


def panels_of(grid: Grid, runs: Sequence[ComparisonRun]) -> dict[str, dict[str, list[ComparisonRun]]]:
    """The runs that have a curve, by condition and algorithm."""
    panels: dict[str, dict[str, list[ComparisonRun]]] = {}
    lines = []
    for point in grid.points:
        title = ", ".join(f"{key} = {value.label}" for key, value in point.values.items() if key != "algorithm")
        lines.append(panels.setdefault(title, {}).setdefault(point.values["algorithm"].label, []))
    for run in runs:
        lines[run.point] += [run] if run.curve else []
    return panels


def _usual_options(runs: list[ComparisonRun]) -> dict[str, Any]:
    """For each option, the median of those that were chosen, which is one of them."""
    keys = dict.fromkeys(key for run in runs for key in run.options)
    return {key: statistics.median_low(run.options[key] for run in runs if key in run.options) for key in keys}
