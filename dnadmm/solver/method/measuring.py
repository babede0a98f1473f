"""What a check sums of the Hessian: its diagonal, some rows of its block on a working set, or nothing.

The working set's columns are ordered with those whose rows the root already knows first. A site's term is the
diagonal if that is due, followed by the lower triangle of the block without the known rows. Under the first
revision of the protocol it is the whole square instead.

All sites must send a term of one shape, so nothing here rests on a sum, whose rounding depends on the
processor.
"""

from dataclasses import dataclass

import numpy as np

from dnadmm.base.arrays import Flags, Floats, Indices
from dnadmm.solver.losses import Curvature
from dnadmm.solver.method.problem import Problem

_DIAGONAL_REACH = 0.03  # how far x may move, relatively, before the Hessian's diagonal is summed again
_NARROW = 500  # a fit with up to this many coefficients begins with all of them in its working set

# A request from the root has one of these bytes for each coefficient.
OUTSIDE = 0  # not in the working set
KNOWN = 1  # in it, and the root has its row
WANTED = 2  # in it, and its row is to be summed


@dataclass(frozen=True)
class CurvatureSharing:
    """How much of the Hessian the study and the agents' protocol revision allow to be summed."""

    most: int = 0  # the most columns in a working set. At zero, only the diagonal is summed
    masked: bool = False
    directed: bool = False  # whether the root can make requests, which it could not in the first revision

    @property
    def by_request(self) -> bool:
        """Whether rows of the Hessian are summed, and the root says which."""
        return bool(self.most) and self.directed


@dataclass(frozen=True)
class PooledCurvature:
    """What one check has summed of the Hessian."""

    diagonal: Floats | None  # shape (p,), or None if it was not summed by itself
    columns: Indices  # the working set
    rows: Floats  # the block's rows for the last few of `columns`, shape (rows, columns)


class CurvatureSum:
    """Packs a site's term of the Hessian and unpacks the total. A solver has one, for one epoch."""

    def __init__(self, sharing: CurvatureSharing) -> None:
        self._sharing = sharing
        self._sends_square = bool(sharing.most) and not sharing.directed
        self._diagonal_at: Floats | None = None  # where the diagonal was last summed
        # The layout of the latest term.
        self._columns = np.zeros(0, np.intp)
        self._known = 0  # how many of the first columns have no row in it
        self._has_diagonal = False

    def term(self, problem: Problem, x: Floats, request: bytes) -> Floats:
        """Return this site's term of the Hessian at x, which is empty if nothing is due."""
        self._columns, self._known = self._working_set(problem, x, request)
        new_rows = len(self._columns) - self._known
        is_whole = new_rows == len(x)  # so it includes the diagonal
        self._has_diagonal = not is_whole and self._diagonal_is_stale(problem, x)
        if is_whole or self._has_diagonal:
            self._diagonal_at = x
        elif not new_rows:
            return np.zeros(0)
        return self._pack(problem.loss.curvature(x), problem.blocks)

    def unpack(self, total: Floats, size: int) -> PooledCurvature:
        """Unpack the sum of all sites' latest terms, for an x of this size. Only the root calls this."""
        columns, known = self._columns, self._known
        if not total.size:
            return PooledCurvature(None, columns, np.zeros((0, len(columns))))
        if self._sends_square:
            return PooledCurvature(None, columns, total)
        lower = self._lower_triangle
        diagonal, entries = np.split(total.ravel(), [size if self._has_diagonal else 0])
        rows = np.zeros(lower.shape)
        rows[lower] = entries[: lower.sum()]  # what follows is padding
        rows[:, known:] += np.tril(rows[:, known:], -1).T
        return PooledCurvature(diagonal if self._has_diagonal else None, columns, rows)

    def _working_set(self, problem: Problem, x: Floats, request: bytes) -> tuple[Indices, int]:
        """Return the working set, and how many of its first columns the root knows the rows of.

        A new epoch's root knows none. The set is empty if it would have more columns than are allowed.
        """
        sharing = self._sharing
        if not sharing.most:
            return self._columns, 0
        if request:
            marks = np.frombuffer(request, np.uint8)
            known_columns = np.flatnonzero(marks == KNOWN)
            columns = np.concatenate([known_columns, np.flatnonzero(marks == WANTED)])
            known = len(known_columns)
        else:
            columns = np.arange(len(x))
            if sharing.directed and len(x) > min(_NARROW, sharing.most) and problem.lasso:
                columns = np.flatnonzero(problem.in_any_block(~problem.lasso.holds(x)))
            known = len(columns) if problem.loss.quadratic else 0
        if len(columns) > sharing.most:
            return columns[:0], 0
        is_new_epoch = self._diagonal_at is None
        return columns, 0 if is_new_epoch else known

    def _diagonal_is_stale(self, problem: Problem, x: Floats) -> bool:
        if self._diagonal_at is None:
            return True
        if problem.loss.quadratic:
            return False
        return bool(np.abs(x - self._diagonal_at).max() > _DIAGONAL_REACH * np.abs(x).max())

    def _pack(self, curvature: Curvature, blocks: int) -> Floats:
        """Lay out what is due of this Hessian as a term, for an x of this many blocks."""
        parts = [curvature.diagonal()] if self._has_diagonal else []
        if self._known < len(self._columns):
            rows = curvature.block(self._columns, self._known)
            if self._sends_square:
                return rows
            parts.append(rows[self._lower_triangle])
        term = np.concatenate(parts)
        if not self._sharing.masked:
            return term
        # Under masks a matrix's rows take far fewer bytes than a vector, and each is cut into blocks.
        return np.pad(term, (0, -len(term) % blocks))[None]

    @property
    def _lower_triangle(self) -> Flags:
        """Which entries of the new rows are sent, shape (new rows, columns)."""
        return np.tri(len(self._columns) - self._known, len(self._columns), self._known, dtype=bool)
