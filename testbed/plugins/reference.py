"""How a scenario names the user's own code, in place of something that is shipped."""

from __future__ import annotations

from typing import NamedTuple

IN_MEMORY = ":"
"""The reference of an object that a Python caller handed over, and that no module holds."""


class Reference(NamedTuple):
    """A "module:function" or a "module:Class"."""

    module: str
    attribute: str

    @classmethod
    def read(cls, text: str) -> Reference:
        module, _, attribute = text.partition(":")
        return cls(module.removesuffix(".py"), attribute)


def own_code(name: object) -> Reference | None:
    """What a problem's kind or an algorithm's name refers to. None if it is not the user's."""
    return Reference.read(name) if isinstance(name, str) and ":" in name else None
