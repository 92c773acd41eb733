"""What travels on the line between a launcher and a host, as MessagePack."""

from __future__ import annotations

from typing import Any

import msgspec
import numpy as np
from msgspec import Struct

from protocols.problem import Clique
from protocols.report import Report
from protocols.wire import Profile
from testbed.network.change import Change
from testbed.network.link import Traffic
from testbed.planning.blueprint import Blueprint
from testbed.plugins import Copy
from testbed.runtimes import Passage, TimedEvent
from testbed.runtimes.transport.security import Contact


class Setup(Struct, tag=True, kw_only=True):
    """The first order. Unless `origin` is given, the host answers once it reaches its peers, and waits for `Go`."""

    node: str
    seed: int
    trace: bool
    blueprints: list[Blueprint]
    contacts: dict[str, Contact]
    code: list[Copy] = []
    """The user's own modules, as the launcher ran them."""
    grouped: bool = False
    """Whether nodes hold groups of agents. Then `Apply` starts them, since it names their neighbours' nodes."""
    change: Change = msgspec.field(default_factory=Change)
    origin: float | None = None


class Go(Struct, tag=True):
    origin: float | None
    """The launcher's `time.monotonic` of time zero. A host on another machine gets None, and counts from now."""


class Meet(Struct, tag=True):
    contacts: dict[str, Contact]


class Apply(Struct, tag=True):
    change: Change
    homes: dict[str, str] = {}
    """Where nodes hold groups: the node of each agent that the change links to."""


class Brief(Struct, tag=True):
    """Fields of `Settings` that all agents share, in place of those in their blueprints."""

    settings: dict[str, Any]


class Describe(Struct, tag=True):
    """Build the agents' shares, and answer with their profiles."""


class Holding(Struct, array_like=True):
    """A host's agents in one component, and the cliques that they are first in."""

    agents: list[str]
    cliques: list[Clique]

    def members(self) -> list[str]:
        return list(dict.fromkeys(name for names in (self.agents, *self.cliques) for name in names))


class Hold(Struct, tag=True):
    """Build the pieces of these components."""

    holdings: dict[int, Holding]
    members: dict[str, tuple[Profile, int]]
    """Of all their cliques, each with its count of cliques."""


class Ask(Struct, tag=True):
    """Call a method of the host's piece of a component."""

    component: int
    method: str
    arguments: bytes


class Answer(Struct, tag=True, array_like=True):
    """To a `Question`, which is not counted among the orders."""

    content: bytes = b""
    refusal: str | None = None


class Poll(Struct, tag=True):
    reports: bool = True
    """Without them, the answer holds only counts."""
    full: bool = False


class Status(Struct, tag=True, array_like=True):
    """A host's answer to orders. It comes unasked when agents fall quiet or wake, or something happens to them."""

    obeyed: int = 0
    """How many orders it has carried out."""
    quiet: bool = False
    steps: int = 0
    traffic: Traffic = msgspec.field(default_factory=Traffic)
    events: list[TimedEvent] = []
    passages: list[Passage] = []
    reports: list[Report] | None = None
    full: bool = False


class HostFailure(Struct, tag=True, array_like=True):
    """A host's last words."""

    detail: str
    refusal: bool
    """The user's problem or algorithm is at fault, and the run must end."""


Order = Setup | Go | Meet | Apply | Brief | Poll
Question = Describe | Hold | Ask


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    raise TypeError(f"a {type(value).__name__} is not plain data")


def write(message: object) -> bytes:
    return msgspec.msgpack.encode(message, enc_hook=_plain)


def _array_out(value: Any) -> Any:
    """An array's code is its number of axes, and its shape comes before its numbers."""
    if isinstance(value, np.generic):
        return value.item()
    return msgspec.msgpack.Ext(value.ndim, np.concatenate((value.shape, value.ravel()), dtype="<f8").tobytes())


def _array_in(axes: int, data: memoryview) -> Any:
    numbers = np.frombuffer(data, "<f8").copy()
    return numbers[1:] if axes == 1 else numbers[axes:].reshape(numbers[:axes].astype(int))


def pack(value: object) -> bytes:
    """The arguments of an `Ask`, or its answer."""
    return msgspec.msgpack.encode(value, enc_hook=_array_out)


unpack = msgspec.msgpack.Decoder(ext_hook=_array_in).decode
read_profiles = msgspec.msgpack.Decoder(dict[str, Profile]).decode
read_setup = msgspec.msgpack.Decoder(Setup).decode
read_order = msgspec.msgpack.Decoder(Order | Question).decode
read_news = msgspec.msgpack.Decoder(Status | Answer | HostFailure).decode
