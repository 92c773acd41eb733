"""A quadratic on a polyhedron under springs, by a primal active set method.

It keeps its face from move to move, and the face's factors for as long as the springs stay. Both also pass to the
next program, if only its vectors differ.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from protocols.functions.active_set import ProgramProx
from protocols.functions.base import Vector
from protocols.functions.conditions import denoised
from protocols.functions.dense import clipped, inverse_of, largest, triangular_root
from protocols.functions.elimination import CANCELLED, DRIFT
from protocols.functions.presolve import bounds_of
from protocols.functions.program import Places, Program
from protocols.functions.springs.base import Springs, Sprung
from protocols.functions.springs.face import Face, drift, ways_of
from protocols.functions.springs.polyhedron import EXACT, Polyhedron

_MOST_MENDED = 12  # faces that are tried from outside. With more rows to hold, a solver is quicker


class Faces(Sprung):
    """The program's first `size` variables are x."""

    def __init__(self, program: Program, size: int, former: Sprung | None = None) -> None:
        n, m = program.size, program.rows
        self._program, self._size, self._equal = program, size, program.rows_in("zero")
        self._P: Vector = program.P.dense(n, n)
        self._M, self._c = program.M.dense(m, n), program.c
        self._lower, self._upper = bounds_of(program, size)
        self._is_bare = n == size and not np.count_nonzero(np.isfinite((self._lower, self._upper)))  # then z is x
        self._is_inside, self._bends, self._turns = False, self._P.diagonal().copy(), 4 * (m + n)
        self.z: Vector = np.zeros(n)
        self._prox: ProgramProx | None = None
        self._shape: Polyhedron
        self._held: Places | None = None
        self._face: Face | None = None
        self._rays: Vector | None = None  # the face's ways with no curvature
        self._pulls: Vector | None = None  # those that `_shape` was made for
        if isinstance(former, Faces) and np.array_equal(former._P, self._P):
            self._go_on_from(former)
        else:
            self._root, self._pivots = triangular_root(self._P)
            self._unbend = inverse_of(self._root[:, self._pivots])
        # As ½ ‖root z + t‖² + qᵀz, the rounding of the squares makes no slope in a direction that they leave flat.
        q, root = program.q, self._root
        self._t = q[self._pivots].dot(self._unbend)
        self._q = denoised(q - self._t.dot(root), np.abs(q) + np.abs(self._t).dot(np.abs(root)), CANCELLED)
        self._q[self._pivots] = 0.0

    def _go_on_from(self, former: Faces) -> None:
        self._root, self._pivots, self._unbend = former._root, former._pivots, former._unbend
        is_alike = former._size == self._size and np.array_equal(former._equal, self._equal)
        if is_alike and former._pulls is not None and np.array_equal(former._M, self._M):
            self.z, self._held, self._face, self._rays = former.z, former._held, former._face, former._rays
            self._shape, self._pulls = former._shape, former._pulls

    def attach(self, springs: Springs) -> None:
        self.springs, self._rows, pulls = springs, springs.rows, springs.pulls
        if self._pulls is None or not drift(self._pulls, pulls, self._bends) <= DRIFT:
            self._shape = Polyhedron(self._M, self._equal, self._root, self._bends, pulls)
            self._pulls, self._face = pulls, None

    def move(self, x: Vector, stretch: Vector) -> Vector:
        if not (self._turns and largest(stretch) < 1e150):
            return np.full(len(x), np.nan)
        if not ((self._is_inside or self._enter(x, stretch)) and self._walk(x, stretch)):
            self._solve_inside(x, stretch)
            self._walk(x, stretch)
        return self.z if self._is_bare else clipped(self.z, self._lower, self._upper)

    def give(self, x: Vector, stretch: Vector, moved: Vector, turn: int) -> Vector:
        return face.give(slice(0, len(stretch))) if (face := self._factored()) else np.full(len(stretch), 0.5)

    def gives(self, x: Vector, stretch: Vector, moved: Vector, turn: int) -> Callable[[slice], Vector]:
        return face.give if (face := self._factored()) else Sprung.gives(self, x, stretch, moved, turn)

    def _factored(self) -> Face | None:
        """The face, if it has been factored with the present springs."""
        return self._face if self._face is not None and self._face.springs is self._rows else None

    def multipliers(self) -> Vector:
        """Of every row, at the last move."""
        found = np.zeros(len(self._equal))
        if face := self._factored():
            found[face.held] = face.prices()
        return found

    # From face to face

    def _hold(self, rows: Places) -> None:
        self._held, self._face = rows, None

    def _aimed(self, z: Vector, x: Vector, stretch: Vector) -> Face:
        if (face := self._face) is None:
            assert self._held is not None
            along, back = ways_of(self._shape.scaled, self._held)
            along, self._rays = self._shape.without_rays(along) if self._shape.may_have_rays else (along, None)
            face = self._face = Face(self._shape, self._held, along, back)
        face.aim(self._rows, z, x, stretch, self._c, self._t, self._q)
        return face

    def _walk(self, x: Vector, stretch: Vector) -> bool:
        """To the minimiser, from inside. False if the walk does not end."""
        try:
            for _ in range(self._turns + 1):
                face = self._aimed(self.z, x, stretch)
                if self._rays is not None and (ray := self._ray(self._rays)) is not None:
                    if (row := self._follow(face, ray)) < 0:
                        return True
                else:
                    row, share = face.blocking()
                    self.z = face.point(share)
                if row >= 0:
                    self._hold(np.concatenate((face.held, (row,))))
                elif (place := face.released()) >= 0:
                    self._hold(np.concatenate((face.held[:place], face.held[place + 1 :])))
                else:
                    return True
        except ArithmeticError:
            pass
        return False

    def _ray(self, rays: Vector) -> Vector | None:
        """The steepest way down among those with no curvature."""
        if not rays.shape[1]:
            return None
        q = self._q * self._shape.lengths
        slopes = denoised(q.dot(rays), np.abs(q).dot(np.abs(rays)), CANCELLED)
        k = np.abs(slopes).argmax()
        return -np.sign(slopes[k]) * rays[:, k] if slopes[k] else None

    def _follow(self, face: Face, ray: Vector) -> int:
        """To the first row that it meets, which is given. With none it goes a way, so that x is seen to run off."""
        z, rates, way = face.point(0.0), self._shape.rates(ray), ray * self._shape.lengths
        rates[self._equal] = rates[face.held] = 0.0
        if not len(closing := np.flatnonzero(rates < 0.0)):
            self.z = z + way
            return -1
        lengths = np.maximum((self._M.dot(z) + self._c)[closing], 0.0) / -rates[closing]
        self.z = z + lengths.min() * way
        return int(closing[lengths.argmin()])

    # A first point inside

    def _enter(self, x: Vector, stretch: Vector) -> bool:
        """From the former program's face, or else from that of the equations."""
        if self._held is not None and self._mend(self.z, x, stretch):
            return True
        self._hold(self._shape.independent(np.flatnonzero(self._equal)))
        return self._mend(np.concatenate((x, self.z[self._size :])), x, stretch)

    def _mend(self, z: Vector, x: Vector, stretch: Vector) -> bool:
        """Hold the rows that the face's minimiser breaks. One that breaks none is found again, from nearby."""
        is_near = False
        with suppress(ArithmeticError):
            for _ in range(_MOST_MENDED):
                face = self._aimed(z, x, stretch)
                if self._rays is not None and self._ray(self._rays) is not None:
                    break
                if (row := face.most_broken()) >= 0:
                    self._hold(np.concatenate((face.held, (row,))))
                elif is_near:
                    self.z, self._is_inside = face.point(1.0), True
                    return True
                else:
                    z = face.point(1.0)
                is_near = row < 0
        return False

    def _solve_inside(self, x: Vector, stretch: Vector) -> None:
        """A safe step under a diagonal, by the solver that needs no point to start from."""
        shape, z, size = self._shape, self.z.copy(), self._size
        steps = shape.lengths**2 / shape.named.sum().clip(1)
        z[:size] = x - steps[:size] * stretch.dot(self._rows)
        self._prox = self._prox or ProgramProx(self._program, len(z))
        z = self.z = self._prox.prox(z, steps)
        slack, noise = self._M.dot(z) + self._c, EXACT * (np.abs(self._M).dot(np.abs(z)) + np.abs(self._c))
        equal, touched = shape.independent(np.flatnonzero(self._equal)), ~self._equal & (slack <= 10.0 * noise)
        self._hold(np.concatenate((equal, shape.independent(np.flatnonzero(touched), ways_of(shape.scaled, equal)[0]))))
        self._is_inside = True
