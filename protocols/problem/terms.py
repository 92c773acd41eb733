"""One clique's coupling, checked and made ready for the y-step."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np

from protocols.errors import ProblemError
from protocols.functions import Consensus, Zero
from protocols.functions.base import Function, Vector
from protocols.functions.elimination import Echelon
from protocols.functions.naming import named_by
from protocols.functions.probing import measured_curvature
from protocols.functions.program import Places
from protocols.problem import Coupling, CouplingRule, Member
from protocols.problem.costs import parts
from protocols.problem.guards import as_vector, attempt, guard

_DENSE_LIMIT = 400  # rows or columns up to which a matrix is treated as dense


class CliqueTerms:
    """One clique's g¹ (`rough`), g² (`smooth`) and, if `general`, its A, B and c."""

    def __init__(self, members: Sequence[Member], rule: CouplingRule, linearise: bool, general: bool) -> None:
        self.clique = tuple([member.name for member in members])
        self.dimensions = [member.dimension for member in members]
        self.owner = owner_of(self.clique)
        coupling = attempt(self.owner, "the coupling rule", rule, members)
        is_bare = not isinstance(coupling, Coupling)
        self.cost: Function = coupling if is_bare else coupling.cost
        self.has_own_rows: bool = not is_bare and coupling.general
        self.general = general or self.has_own_rows
        self.size = sum(self.dimensions)
        """The length of y."""
        if self.general:
            self._read_constraint(coupling if self.has_own_rows else Coupling(self.cost))
        self.rough, self.smooth = parts(self.cost, self.size, linearise, self.owner)
        self.smoothness = (self.smooth.smoothness or 0.0) if self.smooth else 0.0
        self.weighted = self.rough.offers("weighted_prox")
        self.l1 = None if self.general else _consensus_l1(self.cost, self.dimensions)
        """If the clique only makes its members equal, the weight of their common ‖x‖₁. Otherwise None."""
        self.form = self.weighted, self.smooth is None, self.l1 is None, self.size, self.general and len(self.c)
        """All that decides what its members hold and send."""

    def release_l1(self) -> float:
        """Leave a consensus clique's l1 term to its members. Gives its weight."""
        if self.l1:
            self.rough = Consensus(len(self.clique))
        return self.l1 or 0.0

    @cached_property
    def stiffness(self) -> float:
        """The curvature that g states, or else one measured from its prox, in the units of x. 0 if it has neither."""
        own = 0.0 if self.l1 == 0.0 else float(self.cost.curvature) or measured_curvature(self.cost, self.size)
        return own * self.norm_a / self.norm_b if self.general else own

    @cached_property
    def named(self) -> Places:
        """The entries of x_C that the coupling depends on."""
        if self.has_own_rows:
            return np.flatnonzero(abs(self.A).sum(axis=0))
        return attempt(
            self.owner, "naming its entries", named_by, self.cost, self.size, partial(guard, owner=self.owner)
        )

    @cached_property
    def decides_y(self) -> bool:
        """Whether its own rows give one y for each x, and each y for some x."""
        is_small = isinstance(self.A, np.ndarray) and isinstance(self.B, np.ndarray)
        return is_small and 0 < len(self.c) == self.size and all(map(_has_independent_rows, (self.A, self.B)))

    def blocks(self) -> list[slice]:
        """Where each member's x lies in x_C."""
        return end_to_end(self.dimensions)

    def next_y(self, y: Vector, force: Vector, betas: Vector) -> Vector:
        """Theorem 2's y-step, from each member's β. With no weighted prox, all use the smallest."""
        if self.weighted:
            steps = betas.repeat(self.dimensions)
            return self.rough.weighted_prox(y + steps * force, steps)
        beta = float(betas.min())
        return self.rough.prox(y + beta * force, beta)

    def _read_constraint(self, coupling: Coupling) -> None:
        self.A = _identity(self.size) if coupling.A is None else self._matrix("A", coupling.A)
        rows, columns = self.A.shape
        if columns != self.size:
            raise ProblemError(f"{self.owner}: A has {columns} columns, but its members have {self.size} numbers.")
        self.B = -_identity(rows) if coupling.B is None else self._matrix("B", coupling.B)
        if self.B.shape[0] != rows:
            raise ProblemError(f"{self.owner}: B has {self.B.shape[0]} rows, but A has {rows}.")
        c = np.zeros(rows) if coupling.c is None else attempt(self.owner, "reading c", np.atleast_1d, coupling.c)
        self.c = as_vector(self.owner, "c", c, rows)
        if not np.isfinite(self.c).all():
            raise ProblemError(f"{self.owner}: c holds NaN or infinity.")
        self.size = self.B.shape[1]
        self.norm_a, self.norm_b = squared_norm(self.A), squared_norm(self.B)

    def _matrix(self, symbol: str, given: Any) -> Any:
        if hasattr(given, "tocsr") and max(given.shape) > _DENSE_LIMIT:
            matrix = given.tocsr().astype(np.float64)
            entries = matrix.data
        else:
            dense = given.toarray() if hasattr(given, "toarray") else given
            matrix = entries = attempt(self.owner, f"reading {symbol}", np.asarray, dense, np.float64)
        if matrix.ndim != 2:
            raise ProblemError(f"{self.owner}: {symbol} must be a matrix, but has shape {matrix.shape}.")
        if not np.isfinite(entries).all():
            raise ProblemError(f"{self.owner}: {symbol} holds NaN or infinity.")
        return matrix


def end_to_end(sizes: Iterable[int]) -> list[slice]:
    """Where vectors of these sizes lie once they are joined."""
    return [slice(*pair) for pair in itertools.pairwise([0, *itertools.accumulate(sizes)])]


def owner_of(clique: Sequence[str]) -> str:
    """How a message names a clique."""
    return f"clique {{{', '.join(clique)}}}"


def _consensus_l1(cost: Function, dimensions: list[int]) -> float | None:
    if type(cost) is Consensus and cost.members == len(dimensions) and len(set(dimensions)) == 1:
        return cost.l1
    return 0.0 if type(cost) is Zero and len(dimensions) == 1 else None


def _has_independent_rows(matrix: Vector) -> bool:
    return bool(Echelon(matrix, np.zeros(len(matrix)), np.ones(matrix.shape[1])).independent.all())


def _identity(size: int) -> Any:
    if size <= _DENSE_LIMIT:
        return np.eye(size)
    from scipy import sparse

    return sparse.identity(size, format="csr")


def squared_norm(matrix: Any) -> float:
    """An upper bound on λmax(MᵀM), exact for a dense matrix, and 1 for a matrix of zeros."""
    if not min(matrix.shape):
        return 1.0
    if isinstance(matrix, np.ndarray):
        return float(np.linalg.norm(matrix, 2)) ** 2 or 1.0
    # ‖M‖₂² ≤ ‖ |M|ᵀ|M| ‖∞ needs no iteration, so every member gets the same bits, and it is never too small.
    size = abs(matrix)
    return float((size.T @ (size @ np.ones(matrix.shape[1]))).max()) or 1.0
