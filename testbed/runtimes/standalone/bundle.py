"""A bundle: all that one standalone agent needs, as one JSON file. docs/deployment.md describes the format."""

from __future__ import annotations

import os
import shlex
from pathlib import Path
from typing import Annotated

import msgspec
import numpy as np
from msgspec import Meta, Struct

from protocols.algorithms.building import LAYOUTS
from protocols.settings import Settings
from protocols.wire.hook import FULL_BITS
from testbed.network.bottleneck import Deliveries
from testbed.network.link import Conditions
from testbed.planning.blueprint import Blueprint
from testbed.runtimes.standalone.hosts import read_place
from testbed.runtimes.transport.security import Keys, is_key
from topologies.errors import InputError, located, quoted
from topologies.reading.text import read_text

FORMAT = 1

ModulePath = Annotated[str, Meta(pattern=r"\A(\w+/)*\w+\.py\Z")]
_AGAIN = "Use a file that `testbed deploy` wrote."
_LARGEST = 1e100


class Neighbour(Struct, frozen=True, forbid_unknown_fields=True):
    address: str
    key: str
    link: Conditions = Conditions()
    """What is emulated on the way there."""


class Bundle(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    format: int = FORMAT
    address: str
    keys: Keys
    neighbours: dict[str, Neighbour]
    seed: Annotated[int, Meta(ge=0)]
    max_time: Annotated[float, Meta(gt=0)] | None = None
    modules: dict[ModulePath, str] = {}
    """The source of a user's own problem or algorithm."""
    agent: Blueprint


class _Head(Struct):
    format: int


def encode_bundle(bundle: Bundle) -> bytes:
    """Refuses options that JSON would change."""
    try:
        text = msgspec.json.encode(bundle)
        kept = msgspec.json.decode(text, type=Bundle).agent
        options = [msgspec.msgpack.encode((each.problem, each.settings.options)) for each in (kept, bundle.agent)]
    except (TypeError, OverflowError, msgspec.ValidationError) as error:
        raise InputError(f"agent {quoted(bundle.agent.name)} cannot be written as a bundle: {error}.") from None
    if options[0] != options[1]:
        raise InputError("a bundle cannot hold inf, nan or a date among the options. Use a finite number or a string.")
    return msgspec.json.format(text, indent=2) + b"\n"


def read_bundle(path: Path) -> Bundle:
    text = read_text(path)
    with located(str(path)):
        try:
            if (found := msgspec.json.decode(text, type=_Head).format) != FORMAT:
                raise InputError(
                    f"this bundle has format {found}, and this release reads {FORMAT}. Deploy it again with this one."
                )
            bundle = msgspec.json.decode(text, type=Bundle)
        except (msgspec.DecodeError, RecursionError) as error:
            raise InputError(f"this is not an agent's bundle ({error}). {_AGAIN}") from None
        if os.name == "posix" and path.stat().st_mode & 0o077:
            raise InputError(
                f"it holds a secret key, but other users have access to it. Run: chmod 600 {shlex.quote(str(path))}"
            )
        _check(bundle)
    return bundle


def _check(bundle: Bundle) -> None:
    if not bundle.keys.match():
        raise InputError(f"keys.secret does not belong to keys.public. {_AGAIN}")
    keys = [bundle.keys.public, *(neighbour.key for neighbour in bundle.neighbours.values())]
    if len(set(keys)) < len(keys) or bundle.agent.name in bundle.neighbours:
        raise InputError(f"two of its agents have the same key or name. {_AGAIN}")
    addresses = {f"neighbours.{name}.address": each.address for name, each in bundle.neighbours.items()}
    for key, address in {"address": bundle.address, **addresses}.items():
        with located(key):
            if read_place(address).port is None:
                raise InputError(f'{quoted(address)} has no port. Write it as in "10.0.0.7:27100".')
    if unfit := _first_unfit(_settings_fit(bundle.agent.settings)):
        raise InputError(f"agent.settings.{unfit} is out of range. Set it in the scenario, and deploy.")
    if stranger := next((name for name in bundle.agent.settings.links if name not in bundle.neighbours), None):
        raise InputError(f"agent.settings.links names {quoted(stranger)}, which is not a neighbour. {_AGAIN}")
    for name, neighbour in bundle.neighbours.items():
        if not is_key(neighbour.key):
            raise InputError(f"neighbours.{name}.key is not a CURVE key. {_AGAIN}")
        if unfit := _first_unfit(_link_fits(neighbour.link)):
            raise InputError(f"neighbours.{name}.link.{unfit} is out of range. Set it in the scenario, and deploy.")


def _first_unfit(fits: dict[str, bool]) -> str | None:
    return next((key for key, fit in fits.items() if not fit), None)


def _settings_fit(settings: Settings) -> dict[str, bool]:
    return {
        "state": settings.state in LAYOUTS,
        "metric": settings.metric in ("auto", "scalar", "matrix"),
        "cliques": settings.cliques in ("maximal", "edges", "listed"),
        "relaxation": 0 < settings.relaxation < 2,
        "tolerance": 0 <= settings.tolerance < 1,
        "bits": 1 <= settings.bits <= 32 or settings.bits == FULL_BITS,
        "step_time": 0 <= settings.step_time <= _LARGEST,
        "period": settings.period is None or settings.period > 0,
        **{key: getattr(settings, key) > 0 for key in ("heartbeat", "grain", "silence", "patience", "max_rounds")},
    }


def _link_fits(link: Conditions) -> dict[str, bool]:
    return {
        **{key: 0 <= getattr(link, key) <= 1 for key in ("loss", "duplicate", "corrupt")},
        **{key: 0 <= (getattr(link, key) or 0) <= _LARGEST for key in ("latency", "jitter", "bandwidth", "noise")},
        **{key: (getattr(link, key) or 1) >= 1 for key in ("tail", "burst")},
        "queue": link.queue >= 1,
        "deliveries": link.deliveries is None or _can_deliver(link.deliveries),
    }


def _can_deliver(deliveries: Deliveries) -> bool:
    if not deliveries.times or len(deliveries.times) % 8 or not 0 <= deliveries.start <= _LARGEST:
        return False
    times = np.frombuffer(deliveries.times, "<f8")
    return bool(times[0] >= 0 and 1e-9 <= times[-1] <= _LARGEST and (times[1:] >= times[:-1]).all())
