"""Relative objective residual against rounds, as the paper draws it, with the spread over seeds."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from testbed.experiments.paper.claims import FLOOR, MOST_ROUNDS, SETTINGS, Method
from testbed.output.style import PALETTE, new_figure
from topologies.errors import counted

Curves = Sequence[Sequence[float]]
"""One a seed."""

_COLOURS = {
    ("cl-admm", "paper"): PALETTE[0],
    ("cl-flip-admm", "paper"): PALETTE[1],
    ("pg-extra", "paper"): PALETTE[6],
    ("cl-admm", "uniform"): PALETTE[5],
    ("cl-flip-admm", "uniform"): PALETTE[4],
    ("cl-admm", "adaptive"): PALETTE[2],
}


def draw(settings: Mapping[str, Mapping[Method, Curves]], seeds: int) -> Figure:
    """A panel for each setting."""
    alone = len(settings) == 1
    figure, panels = new_figure(1, len(settings), size=(7, 4.2) if alone else (11, 4), sharey=True)
    lines: dict[str, Line2D] = {}
    for axes, (setting, methods) in zip(panels, settings.items(), strict=True):
        last, top = 1, 1.0
        for method, curves in methods.items():
            low, middle, high = _quartiles(curves)
            colour = _COLOURS[method.name, method.parameters]
            dashed = method.cliques == "edges" and method.name != "pg-extra"
            (lines[method.label],) = axes.plot(middle, color=colour, linestyle="--" if dashed else "-", linewidth=1.4)
            axes.fill_between(range(len(low)), low, high, color=colour, alpha=0.15, linewidth=0)
            last = max(last, int(np.flatnonzero(middle > FLOOR).max(initial=0)))
            top = max(top, float(middle[0])) if SETTINGS[setting].start else top
        axes.set(yscale="log", ylim=(FLOOR, top), xlim=(0, min(1.1 * last, MOST_ROUNDS)), xlabel="rounds")
        axes.set_title(SETTINGS[setting].title, fontsize=10)
    panels[0].set_ylabel(f"relative objective residual\n(median and quartiles of {counted(seeds, 'seed')})")
    if alone:
        panels[0].legend(lines.values(), lines, loc="upper right", frameon=False, fontsize=9)
    else:
        figure.legend(lines.values(), lines, loc="outside lower center", ncols=len(lines), frameon=False, fontsize=9)
    return figure


def _quartiles(curves: Curves) -> np.ndarray:
    """Taken on the logarithmic axis. A run that has ended keeps its last value, which lies below the axis."""
    longest = max(map(len, curves))
    padded = [np.pad(curve, (0, longest - len(curve)), mode="edge") for curve in curves]
    return 10 ** np.percentile(np.log10(np.maximum(padded, FLOOR**2)), [25, 50, 75], axis=0)
