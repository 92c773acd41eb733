"""What a sweep of closed loops found: the plant's numbers, each beside the centralised controller's."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

from testbed.experiments.sweep.findings import Findings, cells_of, failures, outcomes, spread_cells
from testbed.experiments.sweep.grid import Point
from testbed.experiments.sweep.measures import PointSummary, Run, spread_of
from testbed.output.formatting import size
from testbed.output.tables import Tabulated
from testbed.result.control import CENTRALISED, STATISTICS
from topologies.errors import quoted

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_SHOWN = 6
_PREFIX = "control."


class LoopFindings(Tabulated, Findings):
    notes: Sequence[str] = ()

    @cached_property
    def _names(self) -> list[str]:
        return list(dict.fromkeys(name for run in self._runs for name in run.control))

    @cached_property
    def _shown(self) -> list[str]:
        asked = self._grid.base.sweep.show if self._grid.base.sweep else ()
        own = [name for name in self._names if name.partition(".")[0] in STATISTICS]
        return [name for name in asked if name in self._names] or own[:MOST_SHOWN]

    def _row(self, run: Run) -> dict[str, Any]:
        return super()._row(run) | {_PREFIX + name: run.control.get(name) for name in self._names}

    @cached_property
    def summary(self) -> list[dict[str, Any]]:
        return [
            cells_of(each.point)
            | {"runs": each.statuses.total(), "completed": each.statuses["completed"] / (each.statuses.total() or 1)}
            | spread_cells({_PREFIX * (name in self._names) + name: spread for name, spread in each.spreads.items()})
            for each in self._summaries
        ]

    def _summarise(self, point: Point, runs: list[Run]) -> PointSummary:
        """A sum over fewer ticks cannot be held against the others."""
        whole = [run for run in runs if run.status == "completed"]
        spreads = {name: spread_of(run.control.get(name) for run in whole) for name in self._names}
        spreads |= {field: spread_of(getattr(run, field) for run in whole) for field in ("rounds", "bytes")}
        return PointSummary(point, Counter(run.status for run in runs), spreads)

    def figure(self) -> Figure:
        from testbed.experiments.sweep.loop_figure import draw

        return draw(self._grid, self._summaries, self._shown or ["rounds"])

    def _rows(self) -> list[list[str]]:
        def cell(summary: PointSummary, name: str) -> str:
            own, best = summary.spreads[name], summary.spreads.get(CENTRALISED + name)
            return (f"{own.median:.5g}" if own else "-") + (f" ({best.median:.5g})" if best else "")

        rows = [[*self._grid.keys, "completed", *self._shown, "bytes"]]
        for each in self._summaries:
            labels, traffic = (value.label for value in each.point.values.values()), each.spreads["bytes"]
            numbers = (cell(each, name) for name in self._shown)
            rows.append(
                [*labels, outcomes(each.statuses, "completed"), *numbers, size(traffic.median) if traffic else "-"]
            )
        return rows

    def _footnotes(self) -> list[str]:
        has_best = any(name.startswith(CENTRALISED) for name in self._names)
        lines = ["Medians over the completed runs." + " The centralised controller's are in brackets." * has_best]
        asked = self._grid.base.sweep.show if self._grid.base.sweep and self._names else ()
        if unknown := [name for name in asked if name not in self._names]:
            lines.append(
                f"sweep.show names {quoted(unknown[0])}, which no run has. They have {', '.join(self._names)}."
            )
        return [*lines, *self.notes, *failures(self._grid, self._runs)]

    @property
    def _left(self) -> int:
        return len(self._grid.keys) + 1
