"""`testbed plot`."""

from __future__ import annotations

import os
from collections.abc import Iterator
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NamedTuple

import typer

from testbed.output.formatting import plain
from topologies.errors import InputError, located
from topologies.reading import units

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from testbed.recording.reader import Recording

Against = StrEnum("Against", ["rounds", "time", "bytes"])
Format = StrEnum("Format", ["png", "svg", "pdf"])
Kind = StrEnum("Kind", ["convergence", "graph", "problem", "timeline"])


class Window(NamedTuple):
    start: float = 0.0
    end: float | None = None
    agents: tuple[str, ...] = ()


def plot(
    folders: Annotated[
        list[Path], typer.Argument(metavar="DIR...", help="Recordings, which are overlaid. Or a sweep or a comparison.")
    ],
    against: Annotated[Against, typer.Option(help="What convergence is drawn against.")] = Against.rounds,
    only: Annotated[Kind | None, typer.Option(help="Draw this figure alone.")] = None,
    start: Annotated[str | None, typer.Option("--from", metavar="TIME", help="Where the timeline begins.")] = None,
    end: Annotated[str | None, typer.Option("--until", metavar="TIME", help="Where it ends, such as 200ms.")] = None,
    agents: Annotated[str | None, typer.Option(metavar="A,B,C", help="The agents that it shows.")] = None,
    kind: Annotated[Format, typer.Option("--format", help="The files' format.")] = Format.png,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="PATH",
            help="A folder, or one figure's file. By default `figures` in the recording, or here for several.",
        ),
    ] = None,
) -> None:
    """Draw a recording's convergence, its graph, its problem's own picture, and a trace's timeline.

    Of a sweep or a comparison, by this release or an earlier one, it prints the table and draws the figure.
    """
    from testbed.experiments.stored import holds_study

    window = _window(start, end, agents)
    if window != Window() and only not in (None, Kind.timeline):
        raise InputError("--from, --until and --agents are for the timeline. Remove them, or --only.")
    only = Kind.timeline if window != Window() else only
    if studies := [folder for folder in folders if holds_study(folder)]:
        if folders[1:] or only:
            raise InputError(f"{studies[0]}: a sweep or a comparison has one figure. Name it alone, with no --only.")
        return _plot_study(studies[0], kind, out or studies[0] / "figures")

    from testbed.recording.reader import Recording

    runs = list(zip(_names(folders), map(Recording, folders), strict=True))

    from testbed.output.style import save

    out = out or (Path() if runs[1:] else runs[0][1].folder) / "figures"
    is_file = _is_file(out)
    kinds = [only] if only else [Kind.convergence] if is_file else list(Kind)
    if is_file and runs[1:] and kinds != [Kind.convergence]:
        raise InputError(f"{out}: each run has its own {only} figure, so one file cannot hold them. Name a folder.")
    drawn = False
    for stem, figure in _figures(runs, kinds, against, window):
        path = out if is_file else out / f"{stem}.{kind}"
        save(figure, path)
        print(plain(f"Wrote {path}"))
        drawn = True
    if not drawn:
        from testbed.monitor.figures.pictures import PICTURES

        raise InputError(f"There is no problem's picture to draw. It takes a finished run of {', '.join(PICTURES)}.")


def _window(start: str | None, end: str | None, agents: str | None) -> Window:
    with located("--from"):
        first = 0.0 if start in (None, "0") else units.duration(start)
    with located("--until"):
        last = None if end is None else units.duration(end)
    if last is not None and last <= first:
        raise InputError("--until must be later than --from.")
    return Window(first, last, tuple(name.strip() for name in agents.split(",")) if agents else ())


def _is_file(out: Path) -> bool:
    return out.suffix[1:].isalpha() and not out.is_dir()


def _plot_study(folder: Path, kind: str, out: Path) -> None:
    from testbed.experiments.stored import show
    from testbed.output.style import save

    stem, table, figure = show(folder)
    print(table)
    save(figure, path := out if _is_file(out) else out / f"{stem}.{kind}")
    print(plain(f"Wrote {path}"))


def _names(folders: list[Path]) -> list[str]:
    """As much of each path's end as tells the runs apart."""
    paths = [Path(os.path.abspath(folder)).parts for folder in folders]
    depth = 1
    while len({path[-depth:] for path in paths}) < len(set(paths)):
        depth += 1
    return [Path(*path[-depth:]).as_posix() for path in paths]


def _figures(
    runs: list[tuple[str, Recording]], kinds: list[Kind], against: str, window: Window
) -> Iterator[tuple[str, Figure]]:
    from testbed.monitor.figures import pictures, plant
    from testbed.monitor.figures import recorded as figures
    from testbed.monitor.figures.timeline import timeline

    if Kind.convergence in kinds and (course := plant.course(runs)):
        yield "plant", course
    elif Kind.convergence in kinds:
        yield f"convergence-{against}", figures.convergence(runs, against)
    for number, (name, run) in enumerate(runs, 1):
        tail = f"-{number}" if runs[1:] else ""
        if Kind.graph in kinds:
            yield f"graph{tail}", figures.graph(name, run)
        if Kind.problem in kinds and (
            figure := (plant.tracks if run.scenario.control else pictures.picture)(name, run)
        ):
            yield f"problem{tail}", figure
        if kinds == [Kind.timeline] or (Kind.timeline in kinds and run.scenario.run.trace and run.topology.graph.edges):
            yield f"timeline{tail}", timeline(name, run, *window)
