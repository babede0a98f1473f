"""Converts a term of a masked sum to integers and back, with no range to choose and nothing clipped.

Masks cancel exactly only in integers. So each number is sent as a whole multiple of a unit, a power of two.
- Single numbers and vectors take wide integers, which hold any float64.
- Matrices are most of the bytes, so their rows take narrow integers, in a unit for each row. If that unit
  overflows at some site, or leaves under 60 bits at every site, all change it and sum the term again.
- The bits below a float's last place are noise. Were they zeros, a total's low bits would be those of its
  smallest term, and exact sums of means and their squares could be solved for each site's own.
- A site never leaves out a number that is too large, since the total would then be the other sites' alone. It
  sends noise in its place. Flags are noise too, so that a total shows whether any site set one but not how
  many did.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import accumulate, cycle, islice
from typing import Any, Generic, Protocol, runtime_checkable

import numpy as np

from dnadmm.base.arrays import Additive, Floats, arrays_of
from dnadmm.base.ending import Ending, Halt, Status
from dnadmm.protocol import narrow, wide
from dnadmm.protocol.residues import Noise, Residues
from dnadmm.protocol.script import Term


@runtime_checkable
class Spread(Protocol):
    """A spread has counts of rows, their means, and sums of squares about those means.

    These do not add across sites, so they travel as sums of powers, which do: see `wide.power_sums`.
    """

    rows: Any
    mean: Floats
    squares: Floats


@dataclass(frozen=True)
class Rescale:
    """The root answers with this when a unit was wrong. It has the bits to add to each row's exponent."""

    shifts: Floats


@dataclass
class Units:
    """This says how matrices are held as integers. It is the same at every agent."""

    blocks: int = 1  # each row is cut into this many, with a unit each, as their sizes may differ at will
    wide_up_to: int = 0  # a matrix with no more entries than this takes wide integers, as they may all differ
    # The exponents of the units that earlier sums settled on, by the type of term and the matrix within it.
    known: dict[tuple[type, int], list[float]] = field(default_factory=dict)


class FixedPoint(Generic[Term]):
    """This encodes one site's term of one sum, and decodes the total of all sites' terms.

    The term's large matrices become rows of narrow integers, where a row is one block of a matrix's row. All
    its other numbers become wide integers. Both keep the order of the term's fields.
    """

    def __init__(self, own: Term, units: Units, noise: Noise) -> None:
        self._own = own
        self._noise = noise
        self._known_exponents = units.known
        self._wide_up_to = units.wide_up_to
        self._mean_count = own.mean.size if isinstance(own, Spread) else 0

        matrices = []
        self._wide_numbers: list[float] = []
        for part in arrays_of(self._fields):
            if self._is_narrow(part):
                matrices.append(part)
            else:
                self._wide_numbers += part.ravel().tolist()

        # The matrices lie end to end in one vector, which `_row_widths` cuts into rows.
        self._narrow_entries = np.concatenate([np.zeros(0), *(matrix.ravel() for matrix in matrices)])
        self._matrix_ends = list(accumulate(matrix.size for matrix in matrices))
        self._row_counts = {
            (type(own), position): len(matrix) * units.blocks for position, matrix in enumerate(matrices)
        }
        widths = np.array([matrix.shape[1] // units.blocks for matrix in matrices], np.intp)
        self._row_widths = widths.repeat(list(self._row_counts.values())) if matrices else widths

    def _is_narrow(self, part: Floats) -> bool:
        return part.ndim == 2 and part.size > self._wide_up_to

    @property
    def example(self) -> Rescale:
        """Return a `Rescale` of the right shape, against which to check one that a neighbour sends."""
        return Rescale(np.zeros(len(self._row_widths)))

    def _exponents(self) -> Floats:
        """Return the exponent of each row's unit, shape (rows,).

        A matrix with more rows than it had in an earlier sum repeats the exponents that are known.
        """
        exponents: list[float] = []
        for key, row_count in self._row_counts.items():
            known = self._known_exponents.get(key, [narrow.FIRST_UNIT])
            exponents += islice(cycle(known), row_count)
        return np.array(exponents)

    def rescale(self, answer: Rescale) -> None:
        """Move each row's unit one step in the direction that the root asks, for this sum and later ones."""
        shifted = self._exponents() + narrow.SHIFT * np.sign(answer.shifts)
        remaining = iter(shifted.tolist())
        for key, row_count in self._row_counts.items():
            self._known_exponents[key] = list(islice(remaining, row_count))

    def encode(self) -> Residues:
        """Return this site's term as integers, not yet masked.

        The last wide integer is zero, so that the root can tell if the masks do not cancel.
        """
        numbers = [wide.noisy_integer(self._noise, number) for number in self._wide_numbers]
        if self._mean_count:
            numbers = wide.power_sums(numbers, self._mean_count)
        rows = narrow.encode(self._noise, self._narrow_entries, self._row_widths, self._exponents())
        return Residues(rows, wide.encode([*numbers, 0]))

    def decode(self, total: Residues) -> Term | Rescale:
        """Return the sum of all sites' terms, or a `Rescale` if it must be summed again in other units.

        A number that overflowed at any site comes out as `OVERFLOW`.
        """
        *totals, zero = wide.decode(total.wide)
        if zero:
            raise Halt(Ending(Status.FAILED, "the masks did not cancel: sites were told different things"))
        entries, shifts = narrow.decode(total.narrow, self._row_widths, self._exponents())
        if shifts.any():
            return Rescale(shifts)
        numbers = wide.spreads(totals, self._mean_count) if self._mean_count else wide.floats(totals)
        matrices = np.split(entries, self._matrix_ends)
        fields = self._rebuilt(self._fields, iter(matrices), iter(numbers))
        return type(self._own)(*fields)

    @property
    def _fields(self) -> tuple[Any, ...]:
        return tuple(vars(self._own).values())

    def _rebuilt(self, part: Any, matrices: Iterator[Floats], numbers: Iterator[float]) -> Any:
        """Return a value with the structure of `part`, filled with the next decoded matrices and numbers."""
        if isinstance(part, tuple):
            return tuple(self._rebuilt(inner, matrices, numbers) for inner in part)
        if isinstance(part, Additive):
            return type(part)(*self._rebuilt(tuple(vars(part).values()), matrices, numbers))
        if not isinstance(part, np.ndarray):
            return next(numbers)
        values = next(matrices) if self._is_narrow(part) else np.fromiter(numbers, float, part.size)
        return values.reshape(part.shape)
