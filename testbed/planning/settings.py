"""Works out what each agent is told. Every function gives new settings, and changes nothing that it is handed."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import msgspec
import networkx as nx

from protocols.algorithms.admm.member import CliqueMember
from protocols.algorithms.admm.step_sizes import RELAXATION, UNIT_RULES
from protocols.algorithms.building import make_layout
from protocols.problem import Clique
from protocols.settings import Pins, Settings
from protocols.termination import TerminationDetector
from testbed.network.faults import check_agents
from testbed.planning.directions import Neighbours
from testbed.planning.global_facts import Facts
from testbed.planning.metric_choice import choose_metric
from testbed.problems.piece import Piece
from testbed.problems.whole import Model
from testbed.scenario.catalogue import Listing
from testbed.scenario.convert import join
from testbed.scenario.schema import Scenario
from topologies.errors import InputError, quoted

MOST_NAMES = 10**8  # a complete graph of 464 agents
REAL_SILENCE = 3.0  # seconds. A busy computer can hold a process up for a good part of this
PATIENT_TICKS = 4
REAL_GRAIN = 2e-3  # seconds


@dataclass(frozen=True)
class Briefing:
    """The settings of all agents."""

    common: Settings
    pins: Mapping[str, Pins]
    step_times: Mapping[str, float]
    listed: Mapping[str, Sequence[Clique]]
    links: Mapping[str, dict[str, dict[str, float]]]
    directed: Mapping[str, Neighbours]

    @cached_property
    def _with_own(self) -> set[str]:
        return {*self.pins, *self.step_times, *self.listed, *self.links, *self.directed}

    def of(self, name: str) -> Settings:
        if name not in self._with_own:
            return self.common
        incoming, outgoing = self.directed.get(name, (None, None))
        return msgspec.structs.replace(
            self.common,
            pins=self.pins.get(name, Pins()),
            step_time=self.step_times.get(name, self.common.step_time),
            listed=tuple(self.listed.get(name, ())),
            links=self.links.get(name, {}),
            incoming=incoming,
            outgoing=outgoing,
        )

    def beyond(self, former: Briefing) -> dict[str, Any]:
        """The common settings that differ from those."""
        known = msgspec.structs.asdict(former.common)
        return {key: value for key, value in msgspec.structs.asdict(self.common).items() if value != known[key]}

    def given(self, **settings: Any) -> Briefing:
        return replace(self, common=msgspec.structs.replace(self.common, **settings))


def check_handshake(graph: nx.Graph, cliques: str | Sequence[Clique]) -> None:
    """Each link carries a list of neighbours, which on a dense graph takes time in the cube of the agents."""
    degrees = {name: len(near) for name, near in graph.adjacency()}
    if cliques == "edges" or sum(degree * degree for degree in degrees.values()) <= MOST_NAMES:
        return
    if (names := sum(2 * min(degrees[a], degrees[b]) for a, b in graph.edges)) > MOST_NAMES:
        raise InputError(
            f"the graph is so dense that the handshake would carry {names:,} names, and the limit is {MOST_NAMES:,}. "
            'Use fewer links, or algorithm.cliques = "edges".'
        )


def check_total(whole: Model) -> None:
    """Transfers stay within cliques, so listed ones must reach as far as the links do."""
    if whole.problem.total and len(whole.groups) > nx.number_connected_components(whole.graph):
        group = {name: k for k, names in enumerate(whole.groups) for name in names}
        a, b = next((a, b) for a, b in whole.graph.edges if group[a] != group[b])
        raise InputError(
            f"algorithm.cliques does not join {quoted(a)} to {quoted(b)}, so the total could not pass between them. "
            "List that link too."
        )


def choose_cliques(
    scenario: Scenario, graph: nx.Graph, pairwise: bool, listing: Listing, notes: list[str]
) -> str | tuple[Clique, ...]:
    choice = scenario.algorithm.cliques
    if choice is None or isinstance(choice, str):
        if pairwise and choice == "maximal":
            notes.append("This problem couples agents link by link, so its cliques are the edges.")
        elif listing.on_edges and choice == "maximal":
            notes.append(f"{listing.title} works link by link, so its cliques are the edges.")
        return "edges" if pairwise or listing.on_edges else choice or "maximal"
    for k, clique in enumerate(choice):
        place = f"algorithm.cliques.{k}"
        check_agents(clique, graph, place)
        if not clique or len(set(clique)) < len(clique) or (pairwise and len(clique) > 2):
            wanted = "one or two agents, since this problem couples pairs" if pairwise else "each member once"
            raise InputError(f"{place} = {quoted(list(clique))} must name {wanted}.")
        for a, b in itertools.combinations(clique, 2):
            if not graph.has_edge(a, b):
                raise InputError(
                    f"{place} is not a clique: {quoted(a)} and {quoted(b)} have no link. For one constraint over an "
                    "agent and all its neighbours, give that agent copies of their variables, put the constraint in "
                    "its own cost, and use Problem(share, functions.Copies, pairwise=True): see docs/own-problems.md."
                )
    return tuple(sorted({tuple(sorted(clique)) for clique in choice}))


def stated_settings(
    scenario: Scenario,
    listing: Listing,
    cliques: str | Sequence[Clique],
    links: Mapping[str, dict[str, dict[str, float]]],
    directed: Mapping[str, Neighbours],
) -> Briefing:
    """What follows from the scenario's keys alone."""
    keys, network, defaults = scenario.algorithm, scenario.network, Settings()
    listed: dict[str, list[Clique]] = {}
    for clique in () if isinstance(cliques, str) else cliques:
        for name in clique:
            listed.setdefault(name, []).append(clique)
    delays = [link.latency for link in (network, *network.links) if isinstance(link.latency, float)]
    usual_patience = defaults.patience
    if (control := scenario.control) and not scenario.is_deployed:  # a plant has no plans meanwhile
        usual_patience = min(
            max(PATIENT_TICKS * control.period, 1.0 if scenario.virtual else REAL_SILENCE), usual_patience
        )
    common = Settings(
        linearise=listing.linearises,
        cliques=cliques if isinstance(cliques, str) else "listed",
        parameters=keys.parameters if listing.is_admm else "local",  # under which no cost is probed
        seed=scenario.seed,
        unsafe=keys.unsafe,
        lockstep=keys.schedule == "lockstep",
        tolerance=scenario.run.tolerance,
        max_rounds=scenario.run.max_rounds,
        options=keys.options,
        bits=keys.bits or defaults.bits,
        step_time=keys.step_time or 0.0,
        period=keys.period,
        patience=keys.patience or max(usual_patience, 10 * max(delays, default=0.0)),  # enough for a handshake
        heartbeat=keys.heartbeat,
        silence=keys.silence if keys.silence is not None else 0.0 if scenario.virtual else REAL_SILENCE,
        grain=defaults.grain if scenario.virtual else REAL_GRAIN,
    )
    step_times = {name: own.step_time for name, own in scenario.agents.items() if own.step_time is not None}
    return Briefing(common, scenario.pins, step_times, listed, links, directed)


def full_settings(
    stated: Briefing,
    scenario: Scenario,
    listing: Listing,
    whole: Model,
    facts: Facts,
    notes: list[str],
) -> Briefing:
    """With what follows from the form of the problem, and the global constants of a baseline."""
    keys = scenario.algorithm
    general = stated.common.general or any(part.form.general for part in whole.components)
    if general and keys.state == "sliced":
        raise InputError('algorithm.state = "sliced" needs couplings with no A, B or c. Use "hosted".')
    state = keys.state or ("hosted" if general else "sliced")
    local = stated.given(
        general=general,
        state=state,
        **choose_metric(scenario, listing, whole, general, notes)._asdict(),
        relaxation=RELAXATION if not general and _may_relax(stated, state, whole) else 1.0,
        options=_options(listing, keys.options, facts, whole, notes),
    )
    if keys.parameters != "uniform" or not listing.is_admm:
        return local
    notes.append("The uniform rule is a baseline: every agent was handed the smallest alpha of all.")
    return local.given(common_alpha=min(_rehearse(name, local, whole).alpha for name in whole.graph))


def _options(listing: Listing, stated: dict[str, Any], facts: Facts, whole: Model, notes: list[str]) -> dict[str, Any]:
    missing = {key: option for key, option in (listing.options or {}).items() if key not in stated}
    options = {key: option.default for key, option in missing.items()} | stated
    if listing.global_options and (note := handed_note(listing, stated)):
        found = listing.global_options(facts)
        options = {key: found[key] if value is None else value for key, value in options.items()}
        notes.append(note)
    if listing.caveat:
        notes += filter(None, [listing.caveat(options, dict(whole.graph.degree))])
    return options


def handed_note(listing: Listing, stated: Mapping[str, Any]) -> str | None:
    """None if the options that are stated leave no global constant to hand out."""
    options = (listing.options or {}).items()
    what = " and ".join(option.noun for key, option in options if key not in stated and option.default is None)
    return f"{listing.title} is a baseline: every agent was handed {what} from the whole graph." if what else None


def _may_relax(stated: Briefing, state: str, whole: Model) -> bool:
    """In lockstep, over-relaxation is for tuned CL-ADMM on smooth consensus: elsewhere φ does about as well.

    Under async it needs φ and β left to the agents, one copy of each dual, and no gradient step on a coupling.
    """
    common = stated.common
    if common.lockstep:
        is_tuned = common.parameters == "adaptive" and not stated.pins
        return is_tuned and not common.linearise and all(part.is_pooled for part in whole.components)
    if state == "replicated" or common.parameters in UNIT_RULES or any(p.phi or p.beta for p in stated.pins.values()):
        return False
    return not (common.linearise and any(any(part.ask(Piece.has_smooth_coupling)) for part in whole.components))


def _rehearse(name: str, briefing: Briefing, whole: Model) -> CliqueMember:
    """The solver that this agent will have after its handshake."""
    detector = TerminationDetector(name, 0.0)
    solver = make_layout(name, whole.shares[name], whole.problem.coupling, briefing.of(name), detector)
    solver.arrange(whole.view(name))
    return solver


def check_pins(briefing: Briefing, whole: Model, notes: list[str]) -> None:
    theorem = "Theorem 1" if briefing.common.general else "Theorem 2"
    for name, pins in briefing.pins.items():
        if broken := _rehearse(name, briefing, whole).violation():
            key, needs = broken
            place, value = join("agents", name), getattr(pins, key)
            subject = f"{place}.{key} = {value:g}" if value else place
            if not briefing.common.unsafe:
                raise InputError(
                    f"{subject} breaks {theorem}, which needs {needs}.\n"
                    "Lower it, or set algorithm.unsafe = true to try it anyway."
                )
            notes.append(f"{subject} breaks {theorem}, so nothing is proved of this run.")
