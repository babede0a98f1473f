"""A term of a sum as integers and back, with no range to choose and nothing clipped.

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
    """Rows, their means, and sums of squares about those. They do not add, but their sums of powers do."""

    rows: Any
    mean: Floats
    squares: Floats


@dataclass(frozen=True)
class Rescale:
    """The root's answer when a unit was wrong: for each row, the bits to add to it."""

    shifts: Floats


@dataclass
class Units:
    """How matrices are held. It is the same at every agent."""

    blocks: int = 1  # that each row is cut into, since they may differ in size without limit
    wide_up_to: int = 0  # the size of a matrix whose entries may all differ so
    known: dict[tuple[type, int], list[float]] = field(default_factory=dict)  # from earlier sums of each kind


class FixedPoint(Generic[Term]):
    def __init__(self, own: Term, units: Units, noise: Noise) -> None:
        self._own, self._known, self._noise, self._small = own, units.known, noise, units.wide_up_to
        parts = list(arrays_of(self._fields))
        self._numbers = [v for part in parts if not self._is_narrow(part) for v in part.ravel().tolist()]
        self._spreads = own.mean.size if isinstance(own, Spread) else 0
        matrices = list(filter(self._is_narrow, parts))
        self._heights = {(type(own), at): len(part) * units.blocks for at, part in enumerate(matrices)}
        self._ends = list(accumulate(part.size for part in matrices))
        self._entries = np.concatenate([np.zeros(0), *(part.ravel() for part in matrices)])
        widths = np.array([part.shape[1] // units.blocks for part in matrices], np.intp)
        self._widths = widths.repeat(list(self._heights.values())) if matrices else widths

    def _is_narrow(self, part: Floats) -> bool:
        return part.ndim == 2 and part.size > self._small

    @property
    def example(self) -> Rescale:
        return Rescale(np.zeros(len(self._widths)))

    def _units(self) -> Floats:
        units: list[float] = []
        for key, height in self._heights.items():
            units += islice(cycle(self._known.get(key, [narrow.FIRST_UNIT])), height)
        return np.array(units)

    def rescale(self, answer: Rescale) -> None:
        units = iter((self._units() + narrow.SHIFT * np.sign(answer.shifts)).tolist())
        self._known.update({key: list(islice(units, height)) for key, height in self._heights.items()})

    def encode(self) -> Residues:
        """The last wide integer is zero, so that the root can tell if the masks do not cancel."""
        numbers = [wide.blurred(self._noise, number) for number in self._numbers]
        if self._spreads:
            numbers = wide.power_sums(numbers, self._spreads)
        rows = narrow.encode(self._noise, self._entries, self._widths, self._units())
        return Residues(rows, wide.encode([*numbers, 0]))

    def decode(self, total: Residues) -> Term | Rescale:
        """What overflowed at any site is `OVERFLOW`."""
        *totals, zero = wide.decode(total.wide)
        if zero:
            raise Halt(Ending(Status.FAILED, "the masks did not cancel: sites were told different things"))
        entries, shifts = narrow.decode(total.narrow, self._widths, self._units())
        if shifts.any():
            return Rescale(shifts)
        numbers = wide.spreads(totals, self._spreads) if self._spreads else wide.floats(totals)
        fields = self._rebuilt(self._fields, iter(np.split(entries, self._ends)), iter(numbers))
        return type(self._own)(*fields)

    @property
    def _fields(self) -> tuple[Any, ...]:
        return tuple(vars(self._own).values())

    def _rebuilt(self, part: Any, matrices: Iterator[Floats], numbers: Iterator[float]) -> Any:
        if isinstance(part, tuple):
            return tuple(self._rebuilt(inner, matrices, numbers) for inner in part)
        if isinstance(part, Additive):
            return type(part)(*self._rebuilt(tuple(vars(part).values()), matrices, numbers))
        if not isinstance(part, np.ndarray):
            return next(numbers)
        values = next(matrices) if self._is_narrow(part) else np.fromiter(numbers, float, part.size)
        return values.reshape(part.shape)
