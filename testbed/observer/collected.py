"""Judges the answers that standalone agents have left, as the observer judges a launched run."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import msgspec
import numpy as np
from msgspec import Struct

from protocols.report import Report
from testbed.network.link import Traffic
from testbed.observer.closing import End, judged
from testbed.observer.outcome import Outcome
from testbed.observer.status import Ending
from testbed.observer.verdict import Judge
from testbed.planning.plan import refusing
from testbed.result import Result
from testbed.result.answer import agent_result
from testbed.runtimes.standalone.answers import FORMAT, Answer, inputs_of
from testbed.runtimes.standalone.hosts import some
from topologies.errors import InputError, located, quoted
from topologies.reading.text import read_text

if TYPE_CHECKING:
    from testbed.planning.plan import Plan

_SAME = "Give the scenario and the --set options that it was deployed with."
_COPY = "Copy it from its host again."


class _Public(Struct):
    public: str


class _Head(Struct):
    """Enough of a JSON file to tell an answer from a bundle, and both from anything else."""

    format: int | None = None
    missing: list[str] | None = None
    keys: _Public | None = None
    agent: dict[str, msgspec.Raw] = {}


def collect(plan: Plan, folder: Path) -> Result:
    """The plan must have no faults, as a deployment has none."""
    notes: list[str] = []
    found = _read_folder(folder, notes)
    answers, reports = {name: answer for name, (_, answer) in found.items()}, {}
    with refusing(plan.scenario.source):
        for name, (path, answer) in found.items():
            with located(str(path)):
                reports[name] = _report_of(answer, plan)
        world = plan.world()
        world.start()
        end = End(
            _ending(plan, answers),
            reports,
            faults=[],
            now=max(answer.wall_time for answer in answers.values()),
            wall_time=0.0,
            traffic=sum((answer.messages for answer in answers.values()), Traffic()),
        )
        result = judged(Outcome(plan, world), end)
        if len(answers) < len(plan.graph):
            result.objective = result.feasible = result.violation = result.violated_at = None
            notes += _without_the_absent(plan, reports)
    cause = _cause(plan, answers)
    if cause and result.status == "wrong":
        result.reason = f"The agents settled on a point that is not optimal. {cause}"
    elif cause:
        notes.insert(0, cause)
    result.notes += notes
    return result


def _read_folder(folder: Path, notes: list[str]) -> dict[str, tuple[Path, Answer]]:
    """By agent. An answer counts by what it holds, since `testbed agent --out` gives it any name."""
    if not os.path.isdir(folder):
        raise InputError(f"{folder}: there is no such folder. Name the one that holds the agents' answers.")
    answers: list[tuple[Path, Answer]] = []
    bundled: set[str] = set()
    keys: set[str] = set()
    for path in sorted(filter(os.path.isfile, folder.glob("*.[jJ][sS][oO][nN]"))):
        if path.name.startswith("._"):  # macOS packs these into archives
            continue
        head = None
        try:
            head = msgspec.json.decode(text := read_text(path), type=_Head)
            if head.keys and "name" in head.agent:
                bundled.add(msgspec.json.decode(head.agent["name"], type=str))
                keys.add(head.keys.public)
            elif head.missing is not None or ".answer." in path.name:
                if head.format not in (FORMAT, None):
                    raise InputError(f"{path}: it has format {head.format}, and this release reads {FORMAT}. Upgrade.")
                answers.append((path, msgspec.json.decode(text, type=Answer)))
        except (msgspec.DecodeError, RecursionError) as error:
            if ".answer." in path.name or (head and head.missing is not None):
                raise InputError(f"{path}: this is not an agent's answer ({error}). {_COPY}") from None
    found: dict[str, tuple[Path, Answer]] = {}
    outdated = []
    for path, answer in answers:
        if answer.state and answer.name in bundled and answer.state.key not in keys:
            outdated.append(path.name)
        elif found.setdefault(answer.name, (path, answer))[1] != answer:
            raise InputError(
                f"{found[answer.name][0]} and {path} are different answers of agent {quoted(answer.name)}. Remove one."
            )
    if outdated:
        notes.append(f"Left out, as of another deployment than the bundles here: {some(outdated)}.")
    if not found:
        cure = notes[0] if notes else "Copy each agent's agent-NAME.answer.json from its host to here."
        raise InputError(f"{folder}: there is no answer to judge. {cure}")
    return found


def _report_of(answer: Answer, plan: Plan) -> Report:
    """The x that is judged is the x that a user reads in the file."""
    name = answer.name
    if name not in plan.graph:
        raise InputError(f"{plan.scenario.source} has no agent {quoted(name)}. {_SAME}")
    size, stated = plan.shares[name].dimension, np.frombuffer(answer.stated_x)
    for variables in (answer.stated_x, answer.state.variables if answer.state else b""):
        if len(variables) == 8 * size:
            report = answer.report(variables)
            with np.errstate(all="ignore"):
                shown = np.array(agent_result(plan.problem, plan.data[name], report).x, dtype=float)
            rounding = 1e-12 * np.nanmax(np.abs(stated), initial=0.0)
            if shown.shape == stated.shape and np.allclose(shown, stated, rtol=0, atol=rounding, equal_nan=True):
                return report if _duals_fit(report, plan) else _without_duals(report)
    cure = _SAME if answer.state or len(stated) != size else "It holds too little to be judged: run the agent again."
    raise InputError(f"its x is not one that agent {quoted(name)} of {plan.scenario.source} could have given. {cure}")


def _without_duals(report: Report) -> Report:
    return msgspec.structs.replace(report, held=None, prices=b"", total_prices=b"")


def _duals_fit(report: Report, plan: Plan) -> bool:
    share = plan.shares[report.name]
    rows = len(share.total.b) if share.total else 0
    if len(report.prices) not in (0, 8 * share.dimension) or len(report.total_prices) not in (0, 8 * rows):
        return False
    for held in report.held or ():
        if (terms := plan.whole.terms.get(held.clique)) is None or report.name not in held.clique:
            return False
        if plan.general:
            sizes = terms.size, len(terms.c) if terms.general else terms.size
        else:
            sizes = (plan.shares[report.name].dimension,) * 2
        if (len(held.y), len(held.u)) != (8 * sizes[0], 8 * sizes[1]):
            return False
    return True


def _ending(plan: Plan, answers: Mapping[str, Answer]) -> Ending:
    def having(*statuses: str) -> list[str]:
        return [name for name, answer in answers.items() if answer.status in statuses]

    if absent := [name for name in plan.graph if name not in answers]:
        return Ending("limit", f"There is no answer from {_agents(absent)}. Run each, and copy its answer here.")
    if diverged := having("diverged"):
        return Ending("diverged", f"The values grew without bound at {_agents(diverged)}.")
    if stopped := having("interrupted"):
        return Ending("interrupted", f"Before settling, {_agents(stopped)} had to stop.")
    if unsettled := sorted(set(answers) - set(having("settled", "partial"))):
        return Ending("limit", f"run.max_rounds or run.max_time came first at {_agents(unsettled)}.")
    return Ending(None)


def _cause(plan: Plan, answers: Mapping[str, Answer]) -> str:
    """What is known to have been otherwise than in the scenario."""
    causes = []
    if other := [n for n, each in answers.items() if each.state and each.state.inputs != inputs_of(plan.blueprint(n))]:
        causes.append(f"The data or the problem's keys differ from the scenario's at {_agents(other)}. {_SAME}")
    if lacked := [f"{name} without {other}" for name, answer in answers.items() for other in answer.missing]:
        causes.append(f"Some agents ended without a neighbour: {some(lacked)}.")
    return " ".join(causes)


def _without_the_absent(plan: Plan, reports: Mapping[str, Report]) -> list[str]:
    model = plan.model(plan.graph.subgraph(reports).copy())
    with np.errstate(all="ignore"):
        is_optimal = Judge(model, plan.scenario.run.tolerance, plan.general).assess(reports).optimal
    return ["These answers are optimal for the network without the agents that gave none."] if is_optimal else []


def _agents(names: list[str]) -> str:
    return f"agent{'s' * (len(names) > 1)} {some(names)}"
