"""What a check sums of the Hessian: its diagonal, some rows of its block on a working set, or nothing.

All sites must send a term of one shape, so nothing here rests on a sum, whose rounding depends on the
processor.
"""

from dataclasses import dataclass

import numpy as np

from dnadmm.base.arrays import Flags, Floats, Indices
from dnadmm.solver.losses import Curvature
from dnadmm.solver.method.problem import Problem

_REACH = 0.03  # how far x may move, relatively, before the Hessian's diagonal is summed again
_NARROW = 500  # coefficients, up to which a fit begins with them all

# A request from the root is one of these for each coefficient, as a byte.
OUTSIDE, KNOWN, WANTED = range(3)  # the working set; in it, and the root has the row; in it, and to be summed


@dataclass(frozen=True)
class Sharing:
    """What the study and the agents' revision allow."""

    most: int = 0  # columns in a working set. With none, only the diagonal is summed
    masked: bool = False
    directed: bool = False  # whether the root makes requests, which it did not in the first revision


@dataclass(frozen=True)
class Measured:
    """A total. `rows` are those of the last of `columns`, shape (rows, columns)."""

    diagonal: Floats | None
    columns: Indices
    rows: Floats


class Measuring:
    """One solver's, for one epoch."""

    def __init__(self, sharing: Sharing) -> None:
        self._sharing, self._square = sharing, bool(sharing.most) and not sharing.directed
        self._diagonal_at: Floats | None = None
        self._columns, self._known, self._diagonal = np.zeros(0, np.intp), 0, False

    def term(self, problem: Problem, x: Floats, request: bytes) -> Floats:
        """Any diagonal, and then the lower triangle's rows."""
        self._columns, self._known = columns, known = self._asked(problem, x, request)
        whole = len(columns) - known == len(x)
        self._diagonal = not whole and self._diagonal_is_stale(problem, x)
        if whole or self._diagonal:
            self._diagonal_at = x
        elif known == len(columns):
            return np.zeros(0)
        return self._packed(problem.loss.curvature(x), len(problem.floors))

    def read(self, total: Floats, size: int) -> Measured:
        """At the root, the total of the latest term."""
        columns, known = self._columns, self._known
        if not total.size:
            return Measured(None, columns, np.zeros((0, len(columns))))
        if self._square:
            return Measured(None, columns, total)
        lower = self._lower
        diagonal, entries = np.split(total.ravel(), [size * self._diagonal])
        rows = np.zeros(lower.shape)
        rows[lower] = entries[: lower.sum()]
        rows[:, known:] += np.tril(rows[:, known:], -1).T
        return Measured(diagonal if self._diagonal else None, columns, rows)

    def _asked(self, problem: Problem, x: Floats, request: bytes) -> tuple[Indices, int]:
        """The working set, and how many of its first columns are known. A new epoch's root knows none."""
        sharing, begun = self._sharing, self._diagonal_at is not None
        if not sharing.most:
            return self._columns, 0
        if request:
            marks = np.frombuffer(request, np.uint8)
            known, wanted = np.flatnonzero(marks == KNOWN), np.flatnonzero(marks == WANTED)
            columns, count = np.concatenate([known, wanted]), len(known) * begun
        else:
            columns = np.arange(len(x))
            if sharing.directed and len(x) > min(_NARROW, sharing.most) and (lasso := problem.lasso):
                columns = np.flatnonzero(problem.in_any_block(~lasso.holds(x)))
            count = len(columns) * (begun and problem.loss.quadratic)
        return (columns, count) if len(columns) <= sharing.most else (columns[:0], 0)

    def _diagonal_is_stale(self, problem: Problem, x: Floats) -> bool:
        if self._diagonal_at is None or problem.loss.quadratic:
            return self._diagonal_at is None
        return bool(np.abs(x - self._diagonal_at).max() > _REACH * np.abs(x).max())

    def _packed(self, curvature: Curvature, blocks: int) -> Floats:
        parts = [curvature.diagonal()] if self._diagonal else []
        if self._known < len(self._columns):
            rows = curvature.block(self._columns, self._known)
            if self._square:
                return rows
            parts.append(rows[self._lower])
        term = np.concatenate(parts)
        # Under masks a matrix's rows take far fewer bytes than a vector, and each is cut into blocks.
        return np.pad(term, (0, -len(term) % blocks))[None] if self._sharing.masked else term

    @property
    def _lower(self) -> Flags:
        return np.tri(len(self._columns) - self._known, len(self._columns), self._known, dtype=bool)
