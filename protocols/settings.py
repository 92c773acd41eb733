"""What an agent is told before it starts, beside its own data and its links."""

from __future__ import annotations

from typing import Any

from msgspec import Struct, field


class Pins(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """Values that one agent must use in place of its rule's."""

    alpha: float | None = None
    beta: float | None = None
    gamma: float | None = None
    phi: float | None = None


class Settings(Struct, frozen=True, kw_only=True):
    """The run's settings. Times are in seconds."""

    linearise: bool = False
    """Take gradient steps on smooth parts: Algorithm 2 in place of Algorithm 1."""
    cliques: str = "maximal"
    """`maximal`, `edges` or `listed`."""
    listed: tuple[tuple[str, ...], ...] = ()
    """The listed cliques that hold this agent."""
    parameters: str = "adaptive"
    metric: str = "scalar"
    """`scalar`, `matrix`, or `auto` to let the agents choose. The last two need consensus on costs with Hessians."""
    clique_matrices: str = "never"
    """Whether an agent has a matrix in each clique: `never`, `always`, `auto`, or only if x is `far` from 0."""
    pins: Pins = Pins()
    unsafe: bool = False
    common_alpha: float | None = None
    """The global minimum that the `uniform` baseline is handed."""
    general: bool = False
    """Some coupling has its own A, B or c, so the cliques follow Theorem 1."""
    state: str = "sliced"
    in_loop: bool = False
    """Its data will change at every tick of a plant."""
    holds: bool = False
    """A coupling outlives its link."""
    lockstep: bool = True
    relaxation: float = 1.0
    """The largest r for which the y- and u-steps take r x + (1 − r) y in place of x."""
    tolerance: float = 1e-6
    max_rounds: int = 10_000
    options: dict[str, Any] = field(default_factory=dict)
    """Handed to an algorithm that is plugged in."""
    bits: int = 64
    """For each variable that is sent."""
    seed: int = 0
    """Of a plugged-in algorithm's own random numbers."""
    incoming: tuple[str, ...] | None = None
    outgoing: tuple[str, ...] | None = None
    """On a directed graph, the neighbours that it hears and those that it sends to, of all that it may ever have."""
    links: dict[str, dict[str, float]] = field(default_factory=dict)
    """The attributes of this agent's links by neighbour, if the problem may use them."""

    step_time: float = 0.0
    """What a step takes its computer."""
    period: float | None = None
    """Between asynchronous steps. Without it, the links' median one-way delay, shortened by their loss."""
    patience: float = 30.0
    """How long to wait for a neighbour that has never been heard."""
    silence: float = 0.0
    """The shortest silence that can count as a neighbour's death."""
    heartbeat: float = 1.0
    grain: float = 1e-4
    """The shortest timer worth setting on the clock that drives the agent."""
