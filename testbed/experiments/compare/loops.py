"""A comparison in closed loop. There is no error to reach, so it is a sweep over the algorithms."""

from __future__ import annotations

from dataclasses import replace

from testbed.experiments.compare.grid import ComparisonGrid
from testbed.experiments.sweep.loops import LoopFindings
from testbed.experiments.sweep.run import Job, OwnInput, Study

_NO_SEARCH = "In closed loop no setting is searched for. List an algorithm more than once, with different options."


class LoopComparison(Study):
    def __init__(self, design: ComparisonGrid, own: OwnInput, progress: bool) -> None:
        from testbed.planning.needs import UnfitError

        grid, unfit = design.grid, design.unfit
        for k, point in enumerate(grid.points):
            try:
                if k not in unfit:
                    Job(k, grid.scenario(k, grid.seeds[0]), point.algorithm).plan(own)
            except UnfitError as error:
                unfit[k] = error.cause
        design.check_some_fit()
        self._notes = design.refusals()
        if any(each.tunable for k, each in enumerate(design.candidates) if k not in unfit):
            self._notes.append(_NO_SEARCH)
        super().__init__(replace(grid, points=[p for k, p in enumerate(grid.points) if k not in unfit]), own, progress)

    def findings(self) -> LoopFindings:
        found = LoopFindings(self._grid, list(self.runs.values()), self.folder)
        found.notes = self._notes
        return found
