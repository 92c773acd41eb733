"""Generated graphs. Each is connected, and has the agents "0" to "n-1"."""

import inspect
import math
from collections.abc import Callable
from itertools import combinations, pairwise
from numbers import Real
from random import Random
from typing import Any

import networkx as nx

from topologies import limits
from topologies._draft import check_size
from topologies.errors import InputError, located, quoted, suggestion
from topologies.reading import units
from topologies.topology import Topology

_AGENTS = 50
_REDRAW_BUDGET = 300_000  # agents and links drawn before giving up, which takes about a second


def generate(name: str, seed: int, **settings: object) -> Topology:
    """Generate a graph. A setting that is left out, or None, takes its default."""
    kind = "-".join(name.lower().replace("_", " ").split())
    if kind not in GENERATORS:
        offer = suggestion(kind, GENERATORS) or f" Choose from {', '.join(GENERATORS)}, or in a scenario waypoints."
        raise InputError(f"There is no generator {quoted(name)}.{offer}")
    build = GENERATORS[kind]
    known = list(inspect.signature(build).parameters)[1:]
    given = {key: value for key, value in settings.items() if value is not None}
    with located(kind):
        if unknown := [key for key in given if key not in known]:
            raise InputError(f"{quoted(unknown[0])} is not one of its settings. It takes {', '.join(known)}.")
        drawn = build(Random(seed), **{key: _checked(key, value) for key, value in given.items()})
    graph, names = nx.Graph(), {node: str(node) for node in drawn}  # one object a name is quicker to look up
    for node, pos in sorted(drawn.nodes(data="pos")):
        graph.add_node(names[node], **({} if pos is None else {"pos": (float(pos[0]), float(pos[1]))}))
    later = ((a, b) for a, near in sorted(drawn.adjacency()) for b in sorted(near) if a < b)
    graph.add_edges_from((names[a], names[b]) for a, b in later)
    return Topology(graph, source=kind)


def _checked(key: str, value: object) -> float:
    if key == "p":
        with located(key):
            return units.probability(value)
    number: Any = value if isinstance(value, Real) and not isinstance(value, bool) else math.nan
    if key == "radius":
        _require(number > 0, f"radius = {quoted(value)}", "a number above 0")
        return float(min(number, 2))  # longer than the unit square's diagonal
    whole = 1 <= number <= limits.AGENTS and number % 1 == 0
    _require(whole, f"{key} = {quoted(value)}", f"a whole number from 1 to {limits.AGENTS:,}")
    return int(number)


def _require(holds: bool, setting: str, wanted: str) -> None:
    if not holds:
        raise InputError(f"{setting} is out of range. Give {wanted}.")


def _check_size(n: int, links: float) -> None:
    check_size(n, links, f"n = {n}")


def _connected(draw: Callable[[], nx.Graph], n: int, links: float, cure: str) -> nx.Graph:
    """Draw until the graph is connected. Adding links instead would change the distribution."""
    _check_size(n, links)
    draws = min(max(int(_REDRAW_BUDGET / (n + links)), 3), 1000)
    for _ in range(draws):
        if nx.is_connected(graph := draw()):
            return graph
    raise InputError(f"none of {draws} draws was connected, at {2 * links / n:.2g} links an agent on average. {cure}.")


def _on_circle(graph: nx.Graph, nodes: range) -> nx.Graph:
    for node in nodes:
        angle = math.tau * node / len(nodes)
        graph.nodes[node]["pos"] = (math.cos(angle), math.sin(angle))
    return graph


def _erdos_renyi(random: Random, n: int = _AGENTS, p: float | None = None) -> nx.Graph:
    # The paper's 0.1 at 50 agents, scaled like the threshold of connectivity, ln(n)/n.
    enough = float(f"{min(1.0, 0.1 * (math.log(n) / n) / (math.log(_AGENTS) / _AGENTS)):.2g}")
    chance = enough if p is None else p
    links = chance * n * (n - 1) / 2
    return _connected(lambda: nx.fast_gnp_random_graph(n, chance, random), n, links, f"Raise p to about {enough}")


def _geometric(random: Random, n: int = _AGENTS, radius: float | None = None) -> nx.Graph:
    enough = float(f"{1.15 * math.sqrt((math.log(n) + 2) / (math.pi * n)):.2g}")
    reach = enough if radius is None else radius
    r = min(reach, 1.0)
    share = math.pi * r**2 - 8 * r**3 / 3 + r**4 / 2  # of the pairs of points in a unit square that are within r
    cure = f"Raise radius to about {enough}"
    return _connected(lambda: nx.random_geometric_graph(n, reach, seed=random), n, share * n * (n - 1) / 2, cure)


def _ring(_: Random, n: int = _AGENTS) -> nx.Graph:
    return _on_circle(nx.cycle_graph(n) if n > 2 else nx.path_graph(n), range(n))


def _path(random: Random, n: int = _AGENTS) -> nx.Graph:
    return _grid(random, n, rows=1)


def _star(_: Random, n: int = _AGENTS) -> nx.Graph:
    graph = _on_circle(nx.star_graph(n - 1), range(1, n))
    graph.nodes[0]["pos"] = (0, 0)
    return graph


def _complete(_: Random, n: int = _AGENTS) -> nx.Graph:
    _check_size(n, n * (n - 1) / 2)
    return _on_circle(nx.complete_graph(n), range(n))


def _grid(_: Random, n: int | None = None, rows: int | None = None, columns: int | None = None) -> nx.Graph:
    """Filled row by row, so that the last row may be short."""
    if n is None:
        side = rows or columns or math.isqrt(_AGENTS)
        n = (rows or side) * (columns or side)
    columns = columns or math.ceil(n / (rows or math.isqrt(n)))
    if rows and rows != math.ceil(n / columns):
        raise InputError(f"n = {n} does not fill {rows} rows of {columns}. Give rows and columns, or n alone.")
    _check_size(n, 2 * n)
    graph = nx.Graph()
    graph.add_nodes_from((node, {"pos": (node % columns, -(node // columns))}) for node in range(n))
    graph.add_edges_from((node - 1, node) for node in range(n) if node % columns)
    graph.add_edges_from((node - columns, node) for node in range(columns, n))
    return graph


def _small_world(random: Random, n: int = _AGENTS, k: int | None = None, p: float = 0.1) -> nx.Graph:
    _require(n >= 3, f"n = {n}", "at least 3 agents")
    k = k or (4 if n > 4 else 2)
    _require(k < n and k % 2 == 0, f"k = {k}", f"an even number below n = {n}")
    graph = _connected(lambda: nx.watts_strogatz_graph(n, k, p, random), n, n * k / 2, "Raise k, or lower p")
    return _on_circle(graph, range(n))


def _scale_free(random: Random, n: int = _AGENTS, m: int | None = None) -> nx.Graph:
    _require(n >= 2, f"n = {n}", "at least 2 agents")
    m = m or min(2, n - 1)
    _require(m < n, f"m = {m}", f"a number below n = {n}")
    _check_size(n, m * (n - m))
    return nx.barabasi_albert_graph(n, m, random)


def _caveman(_: Random, n: int = _AGENTS, size: int | None = None) -> nx.Graph:
    """Whole cliques in a ring, with one link from each to the next. The last takes what agents are left."""
    size = size or min(5, n)
    _require(size <= n, f"size = {size}", f"at most n = {n}")
    _check_size(n, n * (size - 1) / 2)
    caves = [range(n)[start : start + size] for start in range(0, n, size)]
    graph = nx.empty_graph(n)
    for cave in caves:
        graph.add_edges_from(combinations(cave, 2))
    if len(caves) > 1:
        graph.add_edges_from((cave[-1], following[0]) for cave, following in pairwise([*caves, caves[0]]))
    return _on_circle(graph, range(n))


def _regular(random: Random, n: int = _AGENTS, degree: int | None = None) -> nx.Graph:
    degree = degree or min(4, n - 1)
    possible = degree < n and n * degree % 2 == 0 and (degree > 1 or n <= 2)
    _require(possible, f"degree = {degree}", f"a number from 2 to below n = {n}, with n times degree even")

    def draw() -> nx.Graph:
        if degree == 2:  # only a single cycle is connected
            return nx.cycle_graph(random.sample(range(n), n))
        if 2 * degree >= n:  # pairing at random seldom succeeds on a dense graph
            return nx.complement(nx.random_regular_graph(n - 1 - degree, n, random))
        return nx.random_regular_graph(degree, n, random)

    return _connected(draw, n, n * degree / 2, "Raise degree")


GENERATORS: dict[str, Callable[..., nx.Graph]] = {
    "erdos-renyi": _erdos_renyi,
    "geometric": _geometric,
    "ring": _ring,
    "path": _path,
    "star": _star,
    "complete": _complete,
    "grid": _grid,
    "small-world": _small_world,
    "scale-free": _scale_free,
    "caveman": _caveman,
    "regular": _regular,
}
