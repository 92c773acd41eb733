"""A large problem, shared out among the hosts: each builds and checks its own agents and their cliques.

The launcher keeps the graph, the data and the agents' x. It asks the hosts' pieces what it would ask its own.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, Concatenate

from protocols.problem import Clique
from testbed.problems.piece import P, Piece, T
from testbed.problems.whole import Model
from testbed.runtimes.remote.launcher import Launcher, Remote
from testbed.runtimes.remote.orders import Ask, Describe, Hold, Holding, pack, read_profiles, unpack

if TYPE_CHECKING:
    from testbed.planning.plan import Plan


def share_out(launcher: Launcher, plan: Plan, homes: Mapping[str, Remote]) -> None:
    """The hosts must have their agents' blueprints."""
    whole, hosts = plan.whole, list(dict.fromkeys(homes.values()))
    for answer in launcher.ask(dict.fromkeys(hosts, Describe())) or ():
        plan.profiles.update(read_profiles(answer))
    orders, pieces = {host: Hold({}, {}) for host in hosts}, []
    for number, names in enumerate(whole.groups):
        own: dict[Remote, list[str]] = {}
        for name in names:
            own.setdefault(homes[name], []).append(name)
        for host, agents in own.items():
            holding = orders[host].holdings[number] = Holding(agents, whole.cliques_led_by(agents))
            orders[host].members |= {n: (plan.profiles[n], len(whole.cliques_of[n])) for n in holding.members()}
        pieces.append(_FarPieces(launcher, whole, number, {host: orders[host].holdings[number] for host in own}))
    launcher.ask(orders)
    whole.share_out(pieces)


class _FarPieces:
    """Of one component. Once one of its hosts is gone, the launcher builds it for itself."""

    def __init__(self, launcher: Launcher, whole: Model, number: int, holdings: Mapping[Remote, Holding]) -> None:
        self._launcher, self._whole, self._number, self._holdings = launcher, whole, number, holdings

    @cached_property
    def _keys(self) -> dict[Remote, Sequence[str | Clique]]:
        """The agents and the cliques whose values each host needs."""
        return {host: [*holding.members(), *holding.cliques] for host, holding in self._holdings.items()}

    @cached_property
    def _here(self) -> list[Piece]:
        return [self._whole.piece(holding.agents) for holding in self._holdings.values()]

    def ask(self, question: Callable[Concatenate[Piece, P], T], *arguments: P.args, **keys: P.kwargs) -> list[T]:
        orders = {
            host: Ask(self._number, question.__name__, pack([self._cut(host, each) for each in arguments]))
            for host in self._holdings
        }
        if (answers := self._launcher.ask(orders)) is None:
            return [question(piece, *arguments, **keys) for piece in self._here]
        return list(map(unpack, answers))

    def _cut(self, host: Remote, argument: Any) -> Any:
        if isinstance(argument, Mapping):
            return {key: argument[key] for key in self._keys[host] if key in argument}
        return argument
