"""Finds the code that a scenario names as "module:function", as its files are now."""

from __future__ import annotations

import importlib
import os
import sys
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import ModuleType
from typing import Any, NamedTuple

from testbed.plugins import sources
from testbed.plugins.importer import import_from
from testbed.plugins.reference import Reference
from testbed.plugins.sources import Code
from topologies.errors import InputError, quoted, suggestion

Key = tuple[str, str | None]
"""A module's name, and the folder that it was asked for in."""


class Copy(NamedTuple):
    """A user's module with all of their own that it imports, as another process is to run them."""

    module: str
    folder: str | None
    code: Code


class Pinned:
    """Within `use`, these copies stand for the files. So all parts of one run or sweep have the same code."""

    def __init__(self, copies: Iterable[Copy]) -> None:
        self.code = {(copy.module, copy.folder): copy.code for copy in copies}
        self.modules: dict[Key, ModuleType] = {}

    @contextmanager
    def use(self) -> Iterator[None]:
        token = _pinned.set(self)
        try:
            yield
        finally:
            _pinned.reset(token)


_pinned: ContextVar[Pinned | None] = ContextVar("pinned", default=None)
_loaded: dict[Key, Code] = {}
_lock = threading.RLock()  # a Dask worker may host several runs, and sys.path and sys.modules belong to all


def load(reference: str, folder: str | None) -> Any:
    """Import from the scenario's folder, the current one, or wherever Python finds the module."""
    module_name, attribute = Reference.read(reference)
    try:
        module = _import(module_name, folder)
    except (Exception, SystemExit) as error:
        if isinstance(error, ModuleNotFoundError) and f"{module_name}.".startswith(f"{error.name}."):
            cause = f"there is no module {quoted(module_name)}. Put {module_name}.py beside the scenario."
        else:
            cause = f"importing {quoted(module_name)} raised {type(error).__name__}: {error}"
        raise InputError(f"{quoted(reference)}: {cause}") from error
    found = getattr(module, attribute, None)
    if not callable(found):
        offer = suggestion(attribute, vars(module))
        if sources.is_library(module_name) and os.path.isfile(os.path.join(folder or "", f"{module_name}.py")):
            offer = f" A library has the same name as your {module_name}.py. Rename the file."
        raise InputError(f"{quoted(reference)}: {module_name} has no function or class {quoted(attribute)}.{offer}")
    return found


def as_loaded(references: Iterable[tuple[str, str | None]]) -> list[Copy]:
    """What `load` last ran for each reference and folder. Installed modules have no copy."""
    keys = dict.fromkeys((Reference.read(reference).module, folder) for reference, folder in references)
    return [Copy(*key, _loaded[key]) for key in keys if _loaded.get(key)]


def as_written() -> list[Copy]:
    """What `load` would run now, for all that this process has asked it for."""
    copies = []
    for name, folder in list(_loaded):
        with _looking_in(folder):
            copies.append(Copy(name, folder, sources.read_all(name)))
    return [copy for copy in copies if copy.code]


def _import(name: str, folder: str | None) -> ModuleType:
    if name.partition(".")[0] in sources.OWN_PACKAGES:
        return importlib.import_module(name)
    key, pinned = (name, folder), _pinned.get()
    if pinned and key in pinned.modules:
        return pinned.modules[key]
    with _looking_in(folder):
        code = _placed_here(pinned.code[key]) if pinned and key in pinned.code else sources.read_all(name)
        module = import_from(name, code, pinned)
        _loaded[key] = code
    if pinned:
        pinned.modules[key] = module
    return module


def _placed_here(code: Code) -> Code:
    """Another computer may have the module at another path, beside files that it reads."""
    placed = {}
    for name, source in code.items():
        here = None if os.path.exists(source.path) else sources.read(name)
        is_alike = here and os.path.basename(here.path) == os.path.basename(source.path)
        placed[name] = source._replace(path=here.path) if here and is_alike else source
    return placed


@contextmanager
def _looking_in(folder: str | None) -> Iterator[None]:
    places = [place for place in (folder, os.getcwd()) if place]
    with _lock:
        sys.path[:0] = places
        try:
            importlib.invalidate_caches()
            yield
        finally:
            for place in places:
                sys.path.remove(place)
