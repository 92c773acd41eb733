"""Notices a CVXPY variable that looks as if it tied agents together, and does not."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

from protocols.functions import Convex, Function, Sum
from protocols.functions.scaled import Scaled
from protocols.problem import Share


def shared_variable_notes(shares: Mapping[str, Share], names: list[str]) -> list[str]:
    """One note, on the first variable that the models of several of these agents hold without listing it."""
    holders: dict[tuple[int, str], dict[str, None]] = {}
    for name in names:
        for key in _unlisted(shares[name].cost):
            holders.setdefault(key, {})[name] = None
    for (_, variable), (first, *others) in holders.items():
        if others:
            who = f"{first} and {others[0]}" if len(others) == 1 else f"{first} and {len(others)} others"
            return [
                f"The models of agents {who} share the CVXPY variable {variable} without listing it, so each "
                "minimises over a copy of its own. If they must agree on it, list it as part of x, and couple it."
            ]
    return []


def _unlisted(f: Function) -> Iterator[tuple[int, str]]:
    if isinstance(f, Convex):
        yield from f.unlisted.items()
    for part in f.terms if isinstance(f, Sum) else [f.inner] if isinstance(f, Scaled) else []:
        yield from _unlisted(part)
