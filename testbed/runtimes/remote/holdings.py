"""A host's pieces of a problem that is shared out, and its answers about them."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from protocols.algorithms.building import profile_of
from protocols.errors import ProblemError
from protocols.functions.base import Vector
from protocols.functions.curvature import add_roots
from protocols.problem import Share
from protocols.problem.view import as_member
from testbed.planning.blueprint import Blueprint
from testbed.problems.piece import Piece, whole_costs, whole_terms
from testbed.problems.problem import Problem
from testbed.runtimes.remote.orders import Answer, Ask, Describe, Hold, Question, pack, unpack, write


class _HeldPiece(Piece):
    def root(self, x: Vector) -> Vector:
        """With no more rows than columns, since it must travel."""
        return add_roots([super().root(x)])


class Holdings:
    def __init__(self, problem: Problem, blueprints: Mapping[str, Blueprint]) -> None:
        self._problem, self._blueprints = problem, blueprints
        self.shares: dict[str, Share] = {}
        """The observer's own."""
        self._pieces: dict[int, Piece] = {}

    def answer(self, question: Question) -> Answer:
        """Whether an error in a user's function ends the run is for the launcher to say."""
        try:
            with np.errstate(all="ignore"):
                return Answer(self._work_out(question))
        except ProblemError as error:
            return Answer(refusal=str(error))

    def _work_out(self, question: Question) -> bytes:
        match question:
            case Describe():
                prints = self._blueprints.items()
                self.shares = {name: each.share(self._problem) for name, each in prints}
                return write({name: profile_of(name, self.shares[name], each.settings) for name, each in prints})
            case Hold():
                self._hold(question)
                return b""
            case Ask(number, method, arguments):
                return pack(getattr(self._pieces[number], method)(*unpack(arguments)))

    def _hold(self, order: Hold) -> None:
        members = {name: as_member(name, *known) for name, known in order.members.items()}
        for number, holding in order.holdings.items():
            shares = {name: self.shares[name] for name in holding.agents}
            terms = whole_terms(holding.cliques, members, self._problem.coupling)
            self._pieces[number] = _HeldPiece(shares, whole_costs(shares), terms)
