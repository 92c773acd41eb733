"""From a scenario's `[problem]` table, given as plain builtins, to the problem and each agent's data.

`build_problem` reads no data, so an agent's process can call it and then build its share from its own rows.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import msgspec
import numpy as np

from protocols.problem import Share
from testbed.plugins.reference import own_code
from testbed.problems.applications import (
    allocation,
    charging,
    consensus,
    dispatch,
    formation,
    multi_task,
    network_lasso,
    platoon,
    power_flow,
    regression,
    robust_pca,
)
from testbed.problems.data.form import Dealt, Form, unknown_agent
from testbed.problems.data.keys import TableKeys
from testbed.problems.options import OPTIONS
from testbed.problems.problem import Data, Problem
from testbed.problems.sparse_features import flattened
from topologies.errors import InputError, quoted, suggestion

Settings = Mapping[str, Any]

_NOT_OPTIONS = ("kind", "data", "folder")

_DATA_STREAM = 0xDA7A
"""Keeps the data's random numbers apart from those that the graph and the links draw from the same seed."""


@dataclass(frozen=True)
class Application:
    """Each part takes the kind's own options first."""

    problem: Callable[[Any], Problem]
    form: Callable[[Any], Form | None]
    generate: Callable[[Any, int, np.random.Generator], list[Data]]
    check_cliques: Callable[[Any, Iterable[Collection[str]], Mapping[str, Data]], None] | None = None
    read: Callable[[Any, str, Sequence[str], list[str]], dict[str, Data]] | None = None
    """Deals a file that is no table, from its path, the agents' names and the notes."""
    complete: Callable[[Any, Data, int], Data] | None = None
    """Checks one agent's data, and adds what follows from the number of agents."""
    shares: Callable[[Any, Mapping[str, Data]], dict[str, Share]] | None = None
    """Those that are quicker to build together. They equal the problem's own."""


def _deal_case(options: Any, path: str, names: Sequence[str], notes: list[str]) -> dict[str, Data]:
    from testbed.problems.data.from_case import deal_case  # no agent needs the readers

    return deal_case(options, path, names, notes)


APPLICATIONS = {
    "consensus": Application(consensus.problem, regression.form, consensus.generate, shares=consensus.shares_at_once),
    "network-lasso": Application(network_lasso.problem, regression.form, network_lasso.generate),
    "multi-task": Application(multi_task.problem, regression.form, multi_task.generate),
    "allocation": Application(allocation.problem, allocation.form, allocation.generate, allocation.check_cliques),
    "robust-pca": Application(robust_pca.problem, robust_pca.form, robust_pca.generate),
    "formation": Application(formation.problem, formation.form, formation.generate),
    "dispatch": Application(dispatch.problem, dispatch.form, dispatch.generate),
    "charging": Application(charging.problem, charging.form, charging.generate, complete=charging.with_shares),
    "platoon": Application(platoon.problem, platoon.form, platoon.generate),
    "power-flow": Application(
        power_flow.problem,
        lambda options: None,
        power_flow.generate,
        power_flow.check_cliques,
        _deal_case,
        power_flow.with_all_arrays,
    ),
}


def build_problem(settings: Settings) -> Problem:
    """The problem that the settings describe."""
    application, options = _resolve(settings)
    return _users_problem(settings) if application is None else application.problem(options)


def shares_at_once(settings: Settings, data: Mapping[str, Data]) -> dict[str, Share]:
    """Of some of these agents, or of none."""
    application, options = _resolve(settings)
    return application.shares(options, data) if application and application.shares else {}


def deal(
    settings: Settings,
    names: Sequence[str],
    seed: int,
    notes: list[str] | None = None,
    coefficients: list[str] | None = None,
) -> dict[str, Data]:
    """Each agent's data: its rows of the table, or else generated from the seed.

    Remarks are added to `notes`, and the names that a table gives to the entries of x to `coefficients`.
    """
    application, options = _resolve(settings)
    form, keys = _reading(application, options)
    notes = [] if notes is None else notes
    if settings.get("data") is not None:
        if application and application.read:
            return application.read(options, settings["data"], names, notes)
        from testbed.problems.data.from_table import deal_table, open_table  # no agent needs the readers

        dealt, headings = deal_table(open_table(settings["data"], keys), form, keys, names, seed, notes)
        _name_coefficients(coefficients, *headings, options)
        return _marked(_completed(application, options, dealt, names), keys)
    if application is None:
        return {name: {} for name in names}
    if stated := keys.stated():
        notes.append(
            f"The data is generated, so {', '.join(stated)} did not apply to it. Name a table as problem.data."
        )
    random = np.random.default_rng([_DATA_STREAM, seed % 2**64])
    generated = dict(zip(names, application.generate(options, len(names), random), strict=True))
    return _marked(_completed(application, options, generated, names), keys)


def deal_later(
    settings: Settings, path: str, names: Sequence[str], notes: list[str], coefficients: Sequence[str], seed: int = 0
) -> dict[str, Data]:
    """New rows for the agents that this table names. `coefficients` are those that `deal` or `adopt` gave."""
    from testbed.problems.data.from_table import deal_table, open_table

    application, options = _resolve(settings)
    if application and application.read:
        return application.read(options, path, names, notes)
    form, keys = _reading(application, options)
    if form and form.classes is not None and coefficients:
        parts = [name[1:].partition("] ") for name in coefficients]
        form = replace(form, classes=tuple(dict.fromkeys(label for label, _, _ in parts)))
        coefficients = [feature for label, _, feature in parts if label == parts[0][0]]
    features = coefficients[:-1] if coefficients and options.intercept else coefficients
    dealt = deal_table(open_table(path, keys), form, keys, names, seed, notes, features)[0]
    return {name: flattened(own) for name, own in _completed(application, options, dealt, names).items()}


def adopt(
    settings: Settings,
    names: Sequence[str],
    data: Any,
    seed: int = 0,
    notes: list[str] | None = None,
    coefficients: list[str] | None = None,
    former: Mapping[str, Data] | None = None,
) -> dict[str, Data]:
    """Checks a Python caller's data, and returns it as `deal` would. What it returns, it adopts unchanged.

    The data is a dict by agent, or a whole DataFrame or one (features, target), which is dealt as a table is.
    """
    from testbed.problems.data.from_frame import as_table, is_pair
    from testbed.problems.data.from_python import adopt_data
    from testbed.problems.data.from_table import deal_table
    from topologies.reading.frames import is_frame

    application, options = _resolve(settings)
    form, keys = _reading(application, options)
    notes = [] if notes is None else notes
    if is_pair(data):
        form = form or Form(("target",), rest="features", takes_sparse=True)
        if form.rest != "features":
            raise InputError("data: this problem has no features and target. Give a DataFrame, or a dict by agent.")
    elif not is_frame(data):
        own = adopt_data(data, form, keys, names, notes)
        if former and application and application.complete:
            own = {name: {**former[name], **own[name]} for name in own}
        return _marked(_completed(application, options, own, names), keys)
    dealt, headings = deal_table(as_table(data, keys, names, notes), form, keys, names, seed, notes)
    _name_coefficients(coefficients, *headings, options)
    return _marked(_completed(application, options, dealt, names), keys)


def adopt_later(settings: Settings, former: Mapping[str, Data], data: Any, seed: int = 0) -> dict[str, Data]:
    """As `adopt`, but a dict need not name every agent. What their number decided stays as it was."""
    names = list(former)
    if not isinstance(data, Mapping):
        return adopt(settings, names, data, seed)
    if strangers := [str(key) for key in data if str(key) not in former]:
        raise unknown_agent("data", strangers[0], names)
    return adopt(settings, list(dict.fromkeys(map(str, data))), data, seed, former=former) if data else {}


def options_of(settings: Settings) -> Any:
    """Those of a shipped problem, typed."""
    return _resolve(settings)[1]


def check_cliques(settings: Settings, cliques: Iterable[Collection[str]], data: Mapping[str, Data]) -> None:
    """Refuses settings or data that need a clique which is not active at the start."""
    application, options = _resolve(settings)
    if application and application.check_cliques:
        application.check_cliques(options, cliques, data)


def _resolve(settings: Settings) -> tuple[Application | None, Any]:
    """The shipped application with its checked options, or None for a user's own."""
    kind = settings.get("kind", "consensus")
    if own_code(kind):
        return None, None
    if kind not in APPLICATIONS:
        cure = suggestion(kind, APPLICATIONS) or f' Use one of {", ".join(APPLICATIONS)}, or "module:function".'
        raise InputError(f"problem.kind = {quoted(kind)} is not known.{cure}")
    try:
        return APPLICATIONS[kind], msgspec.convert(_options(settings), OPTIONS[kind])
    except msgspec.ValidationError as error:
        raise InputError(f"problem: {str(error).replace('`$.', '`problem.')}.") from None


def _reading(application: Application | None, options: Any) -> tuple[Form | None, TableKeys]:
    form = application.form(options) if application else None
    return form, TableKeys.of(options, has_labels=bool(form and form.labels and form.classes is None))


def _completed(
    application: Application | None, options: Any, data: dict[str, Data], names: Sequence[str]
) -> dict[str, Data]:
    complete = application.complete if application else None
    return {name: complete(options, own, len(names)) for name, own in data.items()} if complete else data


def _marked(data: dict[str, Data], keys: TableKeys) -> dict[str, Data]:
    """Without keys it stays a plain dict, since a stored sweep is recognised by its data's pickle."""
    data = {name: flattened(own) for name, own in data.items()}
    return Dealt(data) if keys.stated() or any("classes" in own for own in data.values()) else data


def _name_coefficients(
    coefficients: list[str] | None, features: list[str], classes: Sequence[str], options: Any
) -> None:
    """A user's own problem has no options, and its x may be anything."""
    if coefficients is not None and features and options is not None:
        names = [*features, "intercept"] if options.intercept else features
        coefficients += [f"[{label}] {name}" for label in classes for name in names] or names


def _options(settings: Settings) -> dict[str, Any]:
    return {key: value for key, value in settings.items() if key not in _NOT_OPTIONS}


def _users_problem(settings: Settings) -> Problem:
    from testbed.plugins import load

    place = f"problem.kind = {quoted(settings['kind'])}"
    builder = load(settings["kind"], settings.get("folder"))
    try:
        problem = builder(**_options(settings))
    except (Exception, SystemExit) as error:
        raise InputError(f"{place} raised {type(error).__name__}: {error}") from error
    if not isinstance(problem, Problem):
        raise InputError(f"{place} returned {type(problem).__name__}. Make it return a Problem.")
    return problem
