"""From a plan to a folder of bundles."""

from __future__ import annotations

import os
import re
import sys
import tokenize
import unicodedata
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from msgspec.structs import replace

from testbed.output.files import writing
from testbed.plugins.reference import own_code
from testbed.plugins.sources import OWN_PACKAGES
from testbed.runtimes.standalone.bundle import Bundle, Neighbour, encode_bundle
from testbed.runtimes.standalone.hosts import Place
from testbed.runtimes.transport.security import new_keys
from testbed.scenario.schema import Scenario
from topologies.errors import InputError, located

if TYPE_CHECKING:
    from testbed.planning.plan import Plan

PATIENCE = 3600.0  # seconds that an agent waits for a neighbour to be started by hand
SILENCE = 5.0  # seconds, at least. An agent that has ended stays for a share of this
_SILENCE_IN_DELAYS = 200
_LONGEST_STEM = 60  # characters


def as_deployed(scenario: Scenario) -> Scenario:
    """Standalone agents have a real clock, and their memory is not ours."""
    return replace(scenario, is_deployed=True, run=replace(scenario.run, clock="real", runtime="tasks"))


def make_bundles(plan: Plan, places: Mapping[str, Place]) -> dict[str, Bundle]:
    """The plan must be one for a real clock."""
    scenario, graph = plan.scenario, plan.graph
    keys = {name: new_keys() for name in graph}
    links = {name: {other: plan.links.conditions((name, other)) for other in graph[name]} for name in graph}
    delay = max((link.latency + link.jitter for own in links.values() for link in own.values()), default=0.0)
    silence = max(SILENCE, scenario.algorithm.silence or 0.0, _SILENCE_IN_DELAYS * delay)
    is_own = own_code(plan.problem_keys["kind"]) or own_code(scenario.algorithm.name)
    modules = _local_modules([Path.cwd(), Path(scenario.folder)]) if is_own else {}
    bundles = {}
    for name in graph:
        blueprint = plan.blueprint(name)
        settings = replace(blueprint.settings, patience=scenario.algorithm.patience or PATIENCE, silence=silence)
        problem = {key: value for key, value in blueprint.problem.items() if key != "folder"}
        bundles[name] = Bundle(
            address=places[name].address,
            keys=keys[name],
            neighbours={
                other: Neighbour(places[other].address, keys[other].public, link) for other, link in links[name].items()
            },
            seed=scenario.seed,
            max_time=scenario.run.max_time,
            modules=modules,
            agent=replace(blueprint, problem=problem, settings=settings, folder=None),
        )
    return bundles


def _local_modules(folders: Iterable[Path]) -> dict[str, str]:
    """The source of the modules that have been imported from these folders. Installed ones are left out."""
    sources = {}
    for folder in folders:
        for name, module in list(sys.modules.items()):
            file, stem = getattr(module, "__file__", None), name.replace(".", "/")
            if isinstance(file, str) and name.partition(".")[0] not in OWN_PACKAGES:
                for path in (f"{stem}.py", f"{stem}/__init__.py"):
                    if os.path.abspath(folder / path) == os.path.abspath(file):
                        with tokenize.open(file) as source:
                            sources[path] = source.read()
    return sources


def file_names(names: Iterable[str]) -> dict[str, str]:
    """Names that every file system takes and keeps apart. The prefix disarms such as CON and -rf."""
    files, taken = {}, set()
    for name in names:
        letters = "".join(c for c in unicodedata.normalize("NFKD", name) if not unicodedata.combining(c))
        stem = choice = re.sub(r"[^A-Za-z0-9-]+", "_", letters)[:_LONGEST_STEM]
        copy = 1
        while choice.lower() in taken:
            copy += 1
            choice = f"{stem}+{copy}"
        taken.add(choice.lower())
        files[name] = f"agent-{choice}.json"
    return files


def write_bundles(plan: Plan, places: Mapping[str, Place], folder: Path, force: bool) -> dict[str, Path]:
    """Gives each agent's file. Only their owner can read them."""
    paths = {name: folder / file for name, file in file_names(plan.graph).items()}
    if not force and (taken := next((path for path in paths.values() if os.path.lexists(path)), None)):
        raise InputError(f"{taken} exists already. Choose another folder, or pass --force to make new keys for all.")
    with located(plan.scenario.source):
        texts = {name: encode_bundle(bundle) for name, bundle in make_bundles(plan, places).items()}
    with writing(folder):
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        for name, path in paths.items():
            path.unlink(missing_ok=True)  # a file that exists would keep its permissions, and a link be followed
            with open(path, "xb", opener=lambda file, flags: os.open(file, flags, 0o600)) as file:
                file.write(texts[name])
    return paths
