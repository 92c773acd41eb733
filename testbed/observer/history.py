"""Listens to a run, and keeps its course as columns, with the numbers that a caller's own metrics give."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from protocols.functions.base import Vector
from protocols.report import Report
from testbed.observer.samples import Entry, Sample
from testbed.problems.whole import Model
from testbed.result import HISTORY_COLUMNS, ByAgent
from testbed.result.answer import agent_result
from testbed.result.control import CENTRALISED, Tick
from topologies.errors import InputError, quoted

Metrics = Mapping[str, Callable[[dict[str, Vector]], float]]
_TICK_COLUMNS = ("tick", "time", "rounds", "bytes")
LOOP_COLUMNS = (*HISTORY_COLUMNS, "tick", "miss")
"""What no metric of a closed loop may be called."""


def checked_metrics(metrics: Any, taken: tuple[str, ...] = HISTORY_COLUMNS) -> Metrics:
    if metrics is None:
        return {}
    if not isinstance(metrics, Mapping):
        raise InputError(f'metrics must be a dict such as {{"accuracy": function}}, not {type(metrics).__name__}.')
    for name, metric in metrics.items():
        if not isinstance(name, str) or name in taken:
            raise InputError(f"metrics: {quoted(name)} cannot name a metric. Use any text but {', '.join(taken)}.")
        if not callable(metric):
            raise InputError(f"metrics: {quoted(name)} must be a function of the agents' x, not {quoted(metric)}.")
    return dict(metrics)


def evaluate(metrics: Metrics, model: Model, reports: Mapping[str, Report]) -> dict[str, float]:
    """Each metric gets arrays of its own, so it may change them."""
    if not metrics:
        return {}
    living = {name: reports[name] for name in model.graph if name in reports}
    if model.problem.report:
        x: dict[str, Any] = {n: agent_result(model.problem, model.data[n], report).x for n, report in living.items()}
    else:
        x = {name: np.frombuffer(report.x) for name, report in living.items()}
    values = dict.fromkeys(metrics, math.nan)
    for name, metric in metrics.items() if x else ():
        try:
            value = metric(ByAgent({agent: np.array(own, dtype=float) for agent, own in x.items()}))
        except Exception as error:
            raise InputError(f"the metric {quoted(name)} raised {type(error).__name__}: {error}") from error
        try:
            values[name] = math.nan if value is None else float(np.asarray(value).item())
        except (TypeError, ValueError):
            raise InputError(f"the metric {quoted(name)} gave {quoted(value)}. Make it return one number.") from None
    return values


class History:
    """`model` gives the problem on the network as it is."""

    def __init__(self, metrics: Metrics, model: Callable[[], Model]) -> None:
        self._metrics, self._model = metrics, model
        self._columns: dict[str, list[float]] = {name: [] for name in (*HISTORY_COLUMNS, *metrics)}

    def sample(self, sample: Sample, reports: Mapping[str, Report]) -> None:
        row = {name: getattr(sample, name) for name in HISTORY_COLUMNS}
        for name, value in (row | evaluate(self._metrics, self._model(), reports)).items():
            self._columns[name].append(math.nan if value is None else value)

    def entry(self, entry: Entry) -> None:
        pass

    def arrays(self) -> dict[str, np.ndarray]:
        return {name: np.array(values) for name, values in self._columns.items()}


class TickHistory(History):
    """Of a closed loop: a row for each tick, with the plant's numbers."""

    def __init__(self, metrics: Metrics, model: Callable[[], Model]) -> None:
        super().__init__(metrics, model)
        self._columns = {name: [] for name in _TICK_COLUMNS}
        self._tick: Tick | None = None

    def tick(self, tick: Tick) -> None:
        self._tick = tick

    def sample(self, sample: Sample, reports: Mapping[str, Report]) -> None:
        tick, self._tick = self._tick, None
        if tick is None:
            return
        row = dict(zip(_TICK_COLUMNS, (tick.tick, tick.time, sample.rounds, sample.bytes), strict=True))
        row |= evaluate(self._metrics, self._model(), reports) if self._metrics else {}
        names = {name: f"plant.{name}" if name in row or name == "miss" else name for name in tick.numbers}
        row |= {names[name]: value for name, value in tick.numbers.items()}
        row |= {CENTRALISED + names.get(name, name): value for name, value in tick.centralised.items()}
        row |= {} if tick.miss is None else {"miss": tick.miss}
        for name in [name for name in row if name not in self._columns]:
            self._columns[name] = [math.nan] * tick.tick
        for name, column in self._columns.items():
            column.append(row.get(name, math.nan))
