"""What the layouts share under matrices. With Γ = RᵀR and the over-relaxation r, a round of clique l is

    w_li = y_li + r (x_i − y_li) + Γ_li⁻¹ u_li          `point`
    y_l  ← the prox of g_l at w_l, under the Γ_lj       `CliqueProx.step`
    u_li ← Γ_li (w_li − y_li)                           `take`

and then each member moves its Γ_li.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
from msgspec.structs import replace

from protocols.algorithms.admm.matrices.clique import CliqueProx
from protocols.algorithms.admm.matrices.note import Note
from protocols.algorithms.admm.matrices.parcels import Outline, Parcel, read_parcels
from protocols.algorithms.admm.member import CliqueMember
from protocols.algorithms.admm.penalty.clique_matrices import CliqueMatrices
from protocols.algorithms.admm.penalty.matrix_kernels import pack, point, take_own_slice, take_slices
from protocols.algorithms.admm.penalty.price_scale import PriceScale
from protocols.algorithms.admm.penalty.root import Root, read_root
from protocols.algorithms.admm.penalty.slack import FIRMER, may_go_slack
from protocols.algorithms.admm.penalty.windup import Windup
from protocols.algorithms.admm.step_sizes import RELAXATION
from protocols.algorithms.solver import Solver
from protocols.functions.base import Vector
from protocols.functions.program import Places
from protocols.problem import Clique, CouplingRule, Share
from protocols.problem.shift import Shift
from protocols.problem.terms import CliqueTerms
from protocols.problem.totals import Priced
from protocols.problem.view import View, whole_of
from protocols.report import Held
from protocols.settings import Settings
from protocols.wire.frames import Frame
from protocols.wire.variables import Runs


class MatrixMember(CliqueMember):
    def __init__(self, name: str, share: Share, rule: CouplingRule, settings: Settings) -> None:
        self._is_disturbed = False
        self.proxes_of: list[CliqueProx] = []
        self._unused: dict[Clique, CliqueTerms] = {}
        self._scale = PriceScale(share.cost) if isinstance(share.cost, Priced) else None
        untuned = replace(settings, parameters="paper")  # γ and φ stay 1
        self.matrices = CliqueMatrices(name, settings.tolerance, settings.lockstep)
        super().__init__(name, share, rule, untuned, self.matrices)
        self.relaxation, self._precision = RELAXATION, 2.0 ** (settings.bits - 4)
        self._follows_ticks = bool(share.shift) or settings.in_loop
        self._all_are_read = self.in_order and not share.shift  # a message of another tick is not

    # Cliques

    def arrange_after(self, former: Solver, view: View) -> None:
        """Couplings that have not taken a step need not be made again."""
        if isinstance(former, CliqueMember) and former.cliques and former.view is view and not former.proxes:
            self._unused = dict(zip(former.cliques, former.terms, strict=True))
        self.arrange(view)

    def _terms_of(self, view: View, kept: Mapping[Clique, CliqueTerms]) -> list[CliqueTerms]:
        unused, self._unused = self._unused, {}
        return super()._terms_of(view, unused or kept)

    def arrange(self, view: View) -> None:
        former = dict(zip(self.cliques, self.proxes_of, strict=True))
        rows = zip(self.cliques, self.matrices.entries, self.matrices.weights, strict=True)
        weights = {(whole_of(clique), *entries): weight for clique, entries, weight in rows}
        super().arrange(view)
        self.proxes_of = [CliqueProx(terms, former.get(c)) for terms, c in zip(self.terms, self.cliques, strict=True)]
        self.slots = [clique.index(self.name) for clique in self.cliques]
        self.entries = [prox.entries[slot] for prox, slot in zip(self.proxes_of, self.slots, strict=True)]
        kept = [weights.get((whole_of(c), *entries)) for c, entries in zip(self.cliques, self.entries, strict=True)]
        self.matrices.name_entries(self.x, self.entries, kept, [prox.form for prox in self.proxes_of], self._hints)
        self.u[self.matrices.is_private] = 0.0
        self._still = {row for row, terms in enumerate(self.terms) if self._follows_ticks and may_go_slack(terms)}
        for row in self._still:
            if (weight := self.matrices.weights[row]) is not kept[row]:
                weight.root = Root(FIRMER**0.5 * weight.root.values)
        self._windup = Windup(self.matrices.weights)
        self._agreed: dict[str, tuple[Places, Places]] = {}  # by neighbour: where in y each entry is, and which are not
        self._shared_rows = view.shared_rows()
        self.shared = [
            [(row, self.cliques[row].index(name)) for row in rows]
            for name, rows in zip(view.neighbours, self._shared_rows, strict=True)
        ]
        """For each neighbour, the rows of its cliques, each with its slot."""

    def _hints(self) -> Vector:
        found = np.zeros(len(self.x))
        for prox, slot, entries in zip(self.proxes_of, self.slots, self.entries, strict=True):
            found[entries] += prox.curvatures()[prox.blocks[slot]] if len(entries) else 0.0
        if self._scale is not None:
            found = self._scale.curvatures(self.x, found)
            self.note = self._scale.note
        return found

    def recouple(self, view: View) -> bool:
        if not super().recouple(view):
            return False
        pairs = list(zip(self.terms, self.proxes_of, strict=True))
        renewed = [old if old.terms is terms else CliqueProx(terms, old) for terms, old in pairs]
        if fits := all(new is old or new.follows for new, (_, old) in zip(renewed, pairs, strict=True)):
            self.proxes_of, self._is_disturbed = renewed, True
        return fits

    def begin_epoch(self, epoch: int) -> None:
        self.counts, self._is_disturbed = [0] * len(self.cliques), self._is_disturbed or self.work.proxes > 0
        self._heard = [[0] * len(clique) for clique in self.cliques]  # the version of its matrix that each member holds
        self._gives: dict[int, Vector | None] = {}
        for prox, weight in zip(self.proxes_of, self.matrices.weights, strict=True):
            prox.restart()
            weight.restart()
        self.news = None if self.in_order else [True] * len(self.shared)

    def update(self, share: Share) -> None:
        super().update(share)
        if self.cliques:
            self._windup.undo(self.entries, self.gap, self.u)
            self._is_disturbed = True

    def wants_new_start(self, lateness: float) -> bool:
        """Matrices and duals that former data or false numbers left may suit the present worse than none do."""
        if not lateness:
            return self.matrices.gauge.is_wound_up()
        is_far = self.progress.residual**2 > self.settings.tolerance > 0.0 or self.matrices.gauge.hides_gap
        return (self._is_disturbed and is_far) or self.matrices.gauge.is_frozen()

    def shift(self, shift: Shift) -> None:
        super().shift(shift)
        self.u[self.matrices.is_private] = 0.0
        for prox in self.proxes_of:
            prox.y = None

    def shifted(self, shift: Shift, row: int, slot: int, y: Vector, u: Vector) -> tuple[Vector, Vector]:
        """The named entries of any member's y and u."""
        prox = self.proxes_of[row]
        whole = np.zeros((2, prox.terms.dimensions[slot]))
        whole[:, prox.entries[slot]] = y, u
        return shift(whole[0])[prox.entries[slot]], shift.prices(whole[1])[prox.entries[slot]]

    def agreed(self, name: str) -> Vector:
        """Entries that no coupling with this neighbour names stay here."""
        if (known := self._agreed.get(name)) is None:
            places, size = np.full(len(self.x), -1), len(self.x)
            for row, clique in enumerate(self.cliques):
                if name in whole_of(clique):
                    places[self.entries[row]] = row * size + self.entries[row]
            known = self._agreed[name] = places, np.flatnonzero(places < 0)
        plan = self.y.take(known[0])
        if len(known[1]):
            plan[known[1]] = 0.0
        return plan

    # A round

    def point(self, row: int) -> Vector:
        weight = self.matrices.weights[row]
        return point(weight.root.values, self.entries[row], self.x, self.matrices.state, row, self.relaxation)

    def note_for(self, row: int, slot: int) -> Note:
        """Where every message is read, a matrix goes out once."""
        weight, prox, heard = self.matrices.weights[row], self.proxes_of[row], self._heard[row]
        matrix = b"" if heard[slot] == weight.version else pack(weight.root.values)
        if self._all_are_read:
            heard[slot] = weight.version
        return Note(self.counts[row], prox.versions[slot], matrix, weight.version, self._asks(row))

    def _asks(self, row: int) -> bool:
        weight = self.matrices.weights[row]
        return weight.asks() and row not in self._still

    def opened(self, payloads: Sequence[bytes | None], outline: Outline) -> list[Parcel]:
        found: list[Parcel] = []
        for neighbour, payload in enumerate(payloads):
            if payload is not None:
                if (parcels := read_parcels(payload, outline[neighbour])) is None:
                    self.malformed += 1
                else:
                    found.extend(parcels)
        for row, slot, _, note in () if self._all_are_read else found:
            self._heard[row][slot] = note.heard
        return found

    def knows_matrix(self, row: int, slot: int, note: Note) -> bool:
        """Take in the one that a member's note may bring."""
        prox = self.proxes_of[row]
        if note.version != prox.versions[slot]:
            if (root := read_root(note.matrix, len(prox.entries[slot]))) is None:
                self.malformed += 1
                return False
            prox.roots[slot], prox.versions[slot] = root, note.version
        return True

    def step_y(self, row: int, points: list[Vector]) -> Vector:
        weight, prox = self.matrices.weights[row], self.proxes_of[row]
        prox.roots[self.slots[row]] = weight.root
        self.proxes += 1
        return prox.step(points)

    def take_own(self, row: int, w: Vector, y: Vector) -> None:
        """End the round of a clique whose y-step it has taken itself. `w` is its own, and `y` all members'."""
        weight, prox = self.matrices.weights[row], self.proxes_of[row]
        block = prox.blocks[self.slots[row]]
        take_own_slice(self.matrices.state, row, self.entries[row], self.x, weight.root.values, w, y, block)
        self._count_move(row, prox.give(self.slots[row], self.counts[row]) if self._asks(row) else None)

    def take(self, row: int, y: Vector, u: Vector, give: Vector | None) -> None:
        take_slices(self.matrices.state, row, self.entries[row], self.x, y, u)
        self._count_move(row, give)

    def _count_move(self, row: int, give: Vector | None) -> None:
        self.counts[row] += 1
        self._gives[row] = give

    def finish(self, heard: list[Frame]) -> bool:
        """True if some clique has moved."""
        gives, self._gives = self._gives, {}
        if not self.in_order:
            self.news = [not gives.keys().isdisjoint(rows) for rows in self._shared_rows]
            if not gives:
                return False
        waiting: list[int] = []
        if len(gives) < len(self.cliques):
            waiting = [row for row in range(len(self.cliques)) if row not in gives]
            self.gap[waiting] = self.move[waiting] = 0.0
        self.end_round(heard, waiting, 0.0)
        for row in self._still:
            gives.pop(row, None)
        if not self.progress.diverged:
            self.progress.size = self.matrices.gauge.own_size
            # A new matrix moves w even at the optimum, and the rounding of that move must stay below the residual.
            most = min(self._precision * self.progress.residual, 1.0)
            self.matrices.learn(gives, max(self.counts), most)
        if self._scale is not None and (curvatures := self._scale.adopted(heard)) is not None:
            self.matrices.start_anew(curvatures)
            self.note = self._scale.note
        return True

    # What the agent asks of it

    def outline(self, outgoing: bool) -> Outline:
        """Of this exchange's payload to or from each neighbour."""
        raise NotImplementedError

    def variables(self, slot: int, outgoing: bool, count: int) -> Runs:
        return tuple([(0, size) for _, _, size in self.outline(outgoing)[slot]])

    def parameters(self) -> dict[str, float]:
        """γ stands for its matrices' diagonals."""
        gamma = self.matrices.level()
        return {
            "alpha": 1 / (gamma * max(len(self.cliques), 1)),
            "beta": 1 / gamma,
            "gamma": gamma,
            "phi": 1.0,
            "relaxation": self.relaxation,
        }

    def held(self) -> list[Held] | None:
        found = []
        for own, prox in zip(super().held() or (), self.proxes_of, strict=True):
            if not prox.terms.has_own_rows:
                found.append(replace(own, is_slice=True))
            elif prox.y is not None:
                found.append(Held(own.clique, prox.whole[0].tobytes(), prox.whole[1].tobytes()))
        return found
