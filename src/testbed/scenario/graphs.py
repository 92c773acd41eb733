"""The graph that a scenario's `[topology]` names."""

from __future__ import annotations

import msgspec

from testbed.scenario.checks import TOPOLOGY_SOURCES
from testbed.scenario.schema import Scenario
from topologies.errors import located
from topologies.files import read_graph
from topologies.generators import generate
from topologies.named import load_named
from topologies.topology import Topology


def load_topology(scenario: Scenario) -> Topology:
    keys = scenario.topology
    if keys.file is not None:
        return read_graph(keys.file)
    with located(f"{scenario.source}: topology"):
        if keys.name is not None:
            return load_named(keys.name)
        settings = {key: value for key, value in msgspec.structs.asdict(keys).items() if key not in TOPOLOGY_SOURCES}
        return generate(keys.generator or "erdos-renyi", scenario.seed, **settings)
