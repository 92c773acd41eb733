"""Imports the compiled copies of the busiest modules, if the installer could make them.

Cython compiles each of these modules as it stands, with the C types of the `.pxd` file beside it. Only a module
with a `.pyx` file has a second form. The copies lie in a folder that is named after a digest of their sources, so
once any of those is edited, the sources run. They also do under TESTBED_COMPILED=0.
"""

from __future__ import annotations

import os
import sys
from importlib.machinery import EXTENSION_SUFFIXES, ExtensionFileLoader, ModuleSpec
from importlib.util import spec_from_file_location
from zlib import crc32

MODULES = (
    "protocols.agent",
    "protocols.algorithms.admm.batched",
    "protocols.algorithms.admm.clique_rounds",
    "protocols.algorithms.admm.matrices.clique",
    "protocols.algorithms.admm.matrices.member",
    "protocols.algorithms.admm.matrices.parcels",
    "protocols.algorithms.admm.matrices.sliced",
    "protocols.algorithms.admm.member",
    "protocols.algorithms.admm.penalty.gauge",
    "protocols.algorithms.admm.penalty.matrix_kernels",
    "protocols.algorithms.admm.penalty.matrix_step",
    "protocols.algorithms.admm.penalty.number",
    "protocols.algorithms.admm.penalty.root",
    "protocols.algorithms.admm.penalty.steering",
    "protocols.algorithms.admm.penalty.tuning",
    "protocols.algorithms.admm.penalty.weight",
    "protocols.algorithms.admm.residuals",
    "protocols.algorithms.admm.sliced",
    "protocols.algorithms.admm.stacked",
    "protocols.algorithms.admm.step_sizes",
    "protocols.algorithms.admm.weighing",
    "protocols.algorithms.admm.y_step",
    "protocols.algorithms.solver",
    "protocols.arrays",
    "protocols.envelope",
    "protocols.functions.dense",
    "protocols.functions.dual_kernels",
    "protocols.functions.loops",
    "protocols.functions.springs.base",
    "protocols.functions.springs.face",
    "protocols.functions.springs.faces",
    "protocols.kernels",
    "protocols.links.attachments",
    "protocols.links.discovery",
    "protocols.links.neighbourhood",
    "protocols.links.outbox",
    "protocols.links.peer",
    "protocols.links.schedules",
    "protocols.links.timers",
    "protocols.participant",
    "protocols.programs.agent",
    "protocols.programs.messages",
    "protocols.programs.two_way",
    "protocols.states",
    "protocols.termination",
    "protocols.wire.frames",
    "testbed.network.bottleneck",
    "testbed.network.link",
    "testbed.network.seeding",
    "testbed.runtimes.engine.queues",
    "testbed.runtimes.engine.scheduler",
    "testbed.runtimes.engine.timetable",
    "testbed.runtimes.engine.waker",
    "testbed.runtimes.transport.mesh",
    "testbed.runtimes.transport.post",
    "testbed.runtimes.wired",
)
ROOT = os.path.dirname(os.path.dirname(os.path.abspath(__file__)))


def is_wanted() -> bool:
    return os.environ.get("TESTBED_COMPILED") != "0" and sys.byteorder == "little"


def source_of(module: str) -> str:
    stem = os.path.join(ROOT, *module.split("."))
    return stem + (".pyx" if os.path.exists(stem + ".pyx") else ".py")


def folder() -> str:
    """Where the copies of today's sources belong, for this interpreter."""
    digest = crc32(EXTENSION_SUFFIXES[0].encode())
    for module in MODULES:
        stem, suffix = os.path.splitext(source_of(module))
        for each in dict.fromkeys((".py", ".pxd", suffix)):
            with open(stem + each, "rb") as file:
                digest = crc32(file.read(), digest)
    return os.path.join(ROOT, "protocols", "_compiled", f"{sys.implementation.cache_tag}-{digest:08x}")


class _Finder:
    def __init__(self, paths: dict[str, str]) -> None:
        self._paths = paths

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        copy = self._paths.get(name)
        return spec_from_file_location(name, copy, loader=ExtensionFileLoader(name, copy)) if copy else None


def install() -> None:
    """All of the copies or none, since they reach into each other's objects."""
    if not is_wanted():
        return
    try:
        place = folder()
    except OSError:
        return
    paths = {module: os.path.join(place, *module.split(".")) + EXTENSION_SUFFIXES[0] for module in MODULES}
    if all(map(os.path.isfile, paths.values())):
        sys.meta_path.insert(0, _Finder(paths))


def is_active() -> bool:
    return any(isinstance(finder, _Finder) for finder in sys.meta_path)
