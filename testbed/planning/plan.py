"""From a scenario to all that a run needs. Whatever can be refused is refused here, before any agent starts."""

from __future__ import annotations

import copy
import dataclasses
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import msgspec
import networkx as nx
import numpy as np

from protocols import wire
from protocols.algorithms.building import announcement_of, profile_of
from protocols.algorithms.plugin import AlgorithmFactory
from protocols.errors import ProblemError
from protocols.participant import Participant
from protocols.problem import Share
from protocols.problem.costs import tried_out
from protocols.problem.totals import check_rows
from protocols.programs.agent import agent_for
from protocols.programs.program import is_program
from protocols.settings import Settings
from testbed import plugins
from testbed.garbage import collecting_seldom
from testbed.network import faults
from testbed.network.conditions import LinkTable
from testbed.network.world import World
from testbed.planning.blueprint import Blueprint, lent
from testbed.planning.directions import neighbours_by_agent, topology_for
from testbed.planning.global_facts import Facts
from testbed.planning.later_data import later_general, later_rows
from testbed.planning.link_values import link_values
from testbed.planning.memory import check_memory, check_memory_early, is_for_workers
from testbed.planning.needs import check_needs
from testbed.planning.on_demand import OnDemand
from testbed.planning.own_algorithm import is_importable
from testbed.planning.plant import Plant, Stage, graph_at
from testbed.planning.settings import (
    Briefing,
    check_handshake,
    check_pins,
    check_total,
    choose_cliques,
    full_settings,
    stated_settings,
)
from testbed.planning.shared_variables import shared_variable_notes
from testbed.plugins.reference import IN_MEMORY
from testbed.problems import registry
from testbed.problems.data.arrays import stored_arrays
from testbed.problems.problem import Data, Problem
from testbed.problems.whole import Model
from testbed.scenario.catalogue import listing_of
from testbed.scenario.graphs import agents_move
from testbed.scenario.schema import Scenario
from topologies.errors import InputError, located, quoted

_UNTUNED = Settings(parameters="local")  # under which no cost is probed
_SAME_GRAPH = ("slow", "lie", "data")  # kinds of fault. Any other may cost an agent a neighbour


@contextmanager
def refusing(source: str) -> Iterator[None]:
    """Turn what the protocols object to into a refusal that names the scenario."""
    try:
        yield
    except ProblemError as error:
        raise InputError(f"{source}: {error}") from error.__cause__


class Plan:
    """`graph`, `data`, `problem` and `algorithm` are a Python caller's own, in place of what the scenario names."""

    def __init__(
        self,
        scenario: Scenario,
        graph: Any = None,
        data: Any = None,
        problem: Problem | None = None,
        algorithm: AlgorithmFactory | None = None,
    ) -> None:
        self.scenario = scenario
        self.own_problem = problem is not None
        self.own_algorithm = algorithm is not None and not is_importable(algorithm)
        """Whether only this process has its class."""
        self._factory, self._listing = algorithm, listing_of(scenario.algorithm.name)
        with refusing(scenario.source), collecting_seldom():
            with located(scenario.source):
                self._find_algorithm()
            if graph is None:
                check_memory_early(scenario)
            self.topology = topology_for(scenario, graph, self._factory)
            self.graph = self.topology.graph
            check_memory(scenario, self.graph)
            self.is_for_workers = is_for_workers(scenario, len(self.graph))
            """If so, the costs and couplings are left to Dask's workers, which check them before any agent starts."""
            self.notes = list(self.topology.notes)
            if self.is_program and scenario.algorithm.schedule == "async":
                self.notes.append("algorithm.schedule has no effect, since a program chooses when it waits.")
            self._read_problem(data, problem)
            with located(scenario.source):
                self._read_plant()
                self._read_network()
                self._read_later_data()
                self._build_whole()
            if not self.is_for_workers:
                self.shares.update(registry.shares_at_once(self.problem_keys, self.data))
                self.briefing  # noqa: B018 (working it out is the check)

    def _read_network(self) -> None:
        scenario, graph = self.scenario, self.graph
        faults.check_agents(scenario.agents, graph, "[agents]")
        faults.check_faults(scenario.faults, self.topology, scenario.relinks)
        added = faults.added_links(scenario.faults, self.topology)
        for k, link in enumerate(scenario.network.links):
            faults.check_link(link.between, graph, added, f"network.links.{k}.between")
        drawn = faults.draw_faults(scenario.random_faults, graph, scenario.seed) if scenario.random_faults else []
        self.faults = [*scenario.faults, *drawn, *faults.presences(self.topology, scenario.faults)]
        if self.is_program and self.problem.holds and self._may_change:
            raise InputError(
                'a program cannot hold the couplings of a neighbour that it loses. Use on_loss = "drop", or no faults '
                "that change the graph."
            )
        self.links = LinkTable(scenario, self.topology)
        self.notes += self.links.notes

    def _read_problem(self, data: Any, problem: Problem | None) -> None:
        scenario, names = self.scenario, list(self.graph)
        keys = scenario.problem
        if problem is not None:
            if not isinstance(problem, Problem):
                raise InputError(f"problem must be a testbed.Problem, not {type(problem).__name__}.")
            if scenario.run.runtime != "tasks":
                raise InputError(
                    f"a Problem object cannot travel to the {scenario.run.runtime} runtime. Put it in a module, "
                    'and name it as problem.kind = "module:function".'
                )
            keys = {"kind": IN_MEMORY, "data": keys.get("data")}
        self.problem_keys = keys
        self.coefficients: list[str] = []
        self.problem = problem or registry.build_problem(keys)
        self.is_for_workers &= not self.problem.total  # which is judged over a whole group at once
        data = stored_arrays(keys.get("data")) if data is None else data
        if data is None:
            self.data = registry.deal(keys, names, scenario.seed, self.notes, self.coefficients)
        else:
            self.data = registry.adopt(keys, names, data, scenario.seed, self.notes, self.coefficients)
        self._link_values = link_values(self.topology, keys, self.problem, self.notes)
        self.shares = OnDemand(self.graph, lambda name: self.share_of(name, self.data[name]))

    def _read_plant(self) -> None:
        """Its first measurement is the agents' first data, and its positions are those of the map."""
        self.stage: Stage | None = None
        if (keys := self.scenario.control) is None:
            return
        self.stage = Stage(self.scenario, keys, self.graph, self.problem_keys, self.data)
        with located("control.plant, at tick 0"):
            self._plant = plant = Plant(self.stage)
            self.data = plant.measure()
        if plant.places:
            graph = graph_at(list(self.graph), plant.places, keys.radius) if keys.radius else self.graph.copy()
            nx.set_node_attributes(graph, plant.places, "pos")
            self.graph, self.topology = graph, dataclasses.replace(self.topology, graph=graph, geographic=False)
            self.stage = dataclasses.replace(self.stage, graph=graph)

    def take_plant(self) -> Plant:
        """One that has given its first measurement. A plant may drive real things, so the first run builds no other."""
        assert self.stage
        if (plant := vars(self).pop("_plant", None)) is None:
            with located("control.plant, at tick 0"):
                (plant := Plant(self.stage)).measure()
        return plant

    def checked_update(self, data: Any) -> dict[str, Data]:
        """A caller's new data, if every agent that it names can take it."""
        rows = registry.adopt_later(self.problem_keys, self.data, data, self.scenario.seed)
        try:
            for name, own in rows.items():
                share = tried_out(name, self.share_of(name, own), np.zeros(self.shares[name].dimension))
                announcement_of(name, share)
        except ProblemError as error:
            raise InputError(str(error)) from error.__cause__
        return rows

    def share_of(self, name: str, data: Data) -> Share:
        return self.problem.share_of(name, data, self._link_values.get(name, {}))

    def _build_whole(self) -> None:
        scenario, listing = self.scenario, self._listing
        self.cliques = choose_cliques(scenario, self.graph, self.problem.pairwise, listing, self.notes)
        check_handshake(self.graph, self.cliques)
        directed = neighbours_by_agent(self.topology, self.faults)
        stated = stated_settings(scenario, listing, self.cliques, self._link_values, directed)
        self.stated = stated = stated.given(holds=self.problem.holds, in_loop=bool(scenario.control))
        """The settings that follow from the scenario's keys alone."""
        self.profiles = OnDemand(self.graph, lambda name: profile_of(name, self.shares[name], stated.of(name)))
        self._later_profiles = {key: profile_of(key[0], share, stated.of(key[0])) for key, share in self._later.items()}
        self.whole = self.model(self.graph)
        """The problem with every agent present and no fault."""
        check_total(self.whole)
        registry.check_cliques(self.problem_keys, self.whole.cliques, self.data)

    @cached_property
    def briefing(self) -> Briefing:
        """The settings of all agents."""
        scenario, listing, whole = self.scenario, self._listing, self.whole
        with refusing(scenario.source):
            with located(scenario.source):
                whole.check()
            general_later = self._general_later()
            check_needs(scenario, listing, whole, general_later)
            with located(scenario.source):
                stated = self.stated.given(general=bool(general_later))
                briefing = full_settings(stated, scenario, listing, whole, self._facts(), self.notes)
                check_pins(briefing, whole, self.notes)
            if not whole.is_shared_out:
                self.notes += shared_variable_notes(whole.shares, list(whole.graph))
        return briefing

    @property
    def general(self) -> bool:
        return self.briefing.common.general

    def _general_later(self) -> str | None:
        """All agents must follow one theorem, so a run in which a coupling will need Theorem 1 starts with it."""
        by_time: dict[float, dict[str, wire.Profile]] = {}
        for (name, number), profile in self._later_profiles.items():
            by_time.setdefault(self.faults[number].at, {})[name] = profile
        return later_general(self.whole, self.profiles, by_time)

    @property
    def _may_change(self) -> bool:
        """Whether an agent may lose or gain a neighbour."""
        is_mobile = agents_move(self.scenario) or self.scenario.relinks
        return is_mobile or any(fault.kind not in _SAME_GRAPH for fault in self.faults)

    def _facts(self) -> Facts:
        later_shares = [(name, share) for (name, _), share in self._later.items()]
        may_change = self._may_change
        is_steady = self.scenario.virtual and not (may_change or self.faults or self.scenario.agents)
        links = self.links.uniform if is_steady and not self.scenario.algorithm.step_time else None
        added, arcs = faults.added_links(self.faults, self.topology), faults.arcs_of(self.topology, self.faults)
        return Facts(self.whole, added, later_shares, may_change, arcs, links)

    def _find_algorithm(self) -> None:
        self.algorithm, runtime = self._listing.plugin, self.scenario.run.runtime
        if self.own_algorithm and runtime != "tasks":
            raise InputError(
                f"a class that was defined in a notebook, a script or a function cannot travel to the {runtime} "
                "runtime. Put it in a module, and import it from there."
            )
        if self.algorithm and self._factory is None:
            self._factory = plugins.load(self.algorithm, self.scenario.folder)
        self.is_program = is_program(self._factory)

    def settings(self, name: str) -> Settings:
        return self.briefing.of(name)

    def told(self, **settings: Any) -> Plan:
        """The same run, with other `Settings` for every agent. They are not checked."""
        other = copy.copy(self)
        other.briefing = self.briefing.given(**settings)
        return other

    def _read_later_data(self) -> None:
        names, seed = list(self.graph), self.scenario.seed
        self._rows: dict[int | None, dict[str, Data]] = {None: self.data}
        self._later: dict[tuple[str, int], Share] = {}
        for number, fault in enumerate(self.faults):
            if fault.kind != "data":
                continue
            with located(f"faults.{number}" if number < len(self.scenario.faults) else "random_faults"):
                self._rows[number] = rows = later_rows(
                    fault, self.problem_keys, names, seed, self.notes, self.coefficients
                )
                self.faults[number] = msgspec.structs.replace(fault, agents=tuple(rows))
                for name, data in rows.items():
                    self._later[name, number] = share = self.share_of(name, data)
                    first, _ = (profile_of(name, each, _UNTUNED) for each in (self.shares[name], share))
                    size = first.dimension
                    if share.dimension != size:
                        raise InputError(
                            f"the new data would give agent {quoted(name)} {share.dimension} unknowns in place of "
                            f"{size}. Give it data of the same shape."
                        )
                    if share.total:
                        other = next((each for each in names if each != name), name)
                        check_rows(f"{name} with new data", len(share.total.b), other, len(self.shares[other].total.b))

    def model(
        self, graph: nx.Graph, rows: Mapping[str, int] | None = None, given: Mapping[str, Data] | None = None
    ) -> Model:
        """`rows` has the agents that have the data of a fault, each with its number. Others may be `given` theirs."""
        if not rows and not given:
            return Model(graph, self.cliques, self.problem, self.data, self.shares, self.profiles)
        later = {**(given or {}), **{name: self._rows[number][name] for name, number in (rows or {}).items()}}
        shares = OnDemand(self.graph, lambda n: self.share_of(n, later[n]) if n in later else self.shares[n])
        profiles = OnDemand(
            self.graph, lambda n: profile_of(n, shares[n], self.stated.of(n)) if n in later else self.profiles[n]
        )
        shares.update({name: self._later[name, number] for name, number in (rows or {}).items()})
        return Model(graph, self.cliques, self.problem, self.data | later, shares, profiles)

    def world(self) -> World:
        step_times = {name: self.stated.of(name).step_time for name in self.graph}
        return World(self.links, self.faults, self._rows, step_times, self.scenario.relinks)

    def build_agent(self, name: str, links: Iterable[str], life: int, now: float) -> Participant:
        share = lent(self.shares[name]) or self.share_of(name, self.data[name])
        settings = self.settings(name)
        return agent_for(name, share, self.problem.coupling, settings, links, now, life, self._factory)

    @cached_property
    def _keys_without_data(self) -> dict[str, Any]:
        return {key: value for key, value in self.problem_keys.items() if key != "data"}

    def blueprint(self, name: str, briefing: Briefing | None = None) -> Blueprint:
        """The same agent, to be built in another process."""
        return Blueprint(
            name=name,
            problem=self._keys_without_data,
            data=wire.pack_announcement(self.data[name]),
            settings=(briefing or self.briefing).of(name),
            algorithm=self.algorithm,
            folder=self.scenario.folder if self.algorithm else None,
        )
