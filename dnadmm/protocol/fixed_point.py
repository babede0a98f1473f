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

import secrets
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from functools import partial
from typing import Any, Generic, Protocol, Self, TypeAlias, runtime_checkable

import numpy as np
from numpy.typing import NDArray

from dnadmm.arrays import Additive, Floats, arrays_of
from dnadmm.ending import Ending, Halt, Status
from dnadmm.method.search import OVERFLOW
from dnadmm.protocol.residues import NARROW, WIDE, Residues, carried
from dnadmm.protocol.script import Term

_LEAST = 1074  # every float64 is a multiple of 2 to the minus this
_WIDE_BYTES = 4 * WIDE
_WIDE_LIMIT = int(OVERFLOW) << _LEAST

_FIRST_UNIT = -72.0  # as a power of two; it suits rows whose largest entry is from 0.0003 to 8e12
_ENOUGH, _MOST = 2.0**60, 2.0**115  # units; 2¹¹ sites' entries then fit in 127 bits
_SHIFT = 48  # bits. It is less than the gap between those two, so a unit never has to change back
_COUNTS = 2**32  # whole numbers below this have no low bits to hide
_FLAGS = 4  # for each row: not zero, enough, too large, and overflowed


Noise: TypeAlias = Callable[[bytes, int], bytes]
"""That many secret bytes. They are the same for the same label, so repeats cannot average them out."""


@runtime_checkable
class Exact(Protocol):
    """A term that does not add field by field, but has a form that does."""

    def addends(self, exact: Callable[[float], Fraction]) -> list[Fraction]: ...

    def of_addends(self, totals: Sequence[Fraction]) -> Self: ...


@dataclass(frozen=True)
class Rescale:
    """The root's answer when a unit was wrong: for each row, the bits to add to it."""

    shifts: Floats


@dataclass
class Units:
    """How matrices are held. It is the same at every agent."""

    blocks: int = 1  # that each row is cut into, since they may differ in size without limit
    wide_up_to: int = 0  # the size of a matrix whose entries may all differ so
    known: dict[tuple[type, int], Floats] = field(default_factory=dict)  # from earlier sums of each kind


class FixedPoint(Generic[Term]):
    def __init__(self, own: Term, units: Units, noise: Noise) -> None:
        self._own, self._known, self._noise, self._small = own, units.known, noise, units.wide_up_to
        parts = list(arrays_of(tuple(vars(own).values())))
        self._numbers = [v for part in parts if not self._is_narrow(part) for v in part.ravel().tolist()]
        self._matrices = [
            part.reshape(len(part) * units.blocks, part.shape[1] // units.blocks)
            for part in filter(self._is_narrow, parts)
        ]
        self._keys = [(type(own), at) for at in range(len(self._matrices))]

    def _is_narrow(self, part: Floats) -> bool:
        return part.ndim == 2 and part.size > self._small

    @property
    def example(self) -> Rescale:
        return Rescale(np.zeros(sum(map(len, self._matrices))))

    def _units(self) -> list[Floats]:
        pairs = zip(self._keys, self._matrices, strict=True)
        return [np.resize(self._known.get(key, _FIRST_UNIT), len(matrix)) for key, matrix in pairs]

    def rescale(self, answer: Rescale) -> None:
        shifts = iter(_SHIFT * np.sign(answer.shifts))
        for key, units in zip(self._keys, self._units(), strict=True):
            if len(units):
                self._known[key] = units + np.fromiter(shifts, float, len(units))

    def encode(self) -> Residues:
        """The last wide integer is zero, so that the root can tell if the masks do not cancel."""
        narrow = b"".join(map(partial(_narrow, self._noise), self._matrices, self._units()))
        blurred = partial(_blurred, self._noise)
        if isinstance(self._own, Exact):
            addends = self._own.addends(lambda number: Fraction(blurred(number), 1 << _LEAST))
            is_finite = all(abs(number) < OVERFLOW for number in self._numbers)
            wide = [(a.numerator << _LEAST) // a.denominator if is_finite else _WIDE_LIMIT for a in addends]
        else:
            wide = list(map(blurred, self._numbers))
        return Residues(narrow, b"".join(map(_wide, [*wide, 0])))

    def decode(self, total: Residues) -> Term | Rescale:
        """What overflowed at any site is `OVERFLOW`."""
        *wide, zero = (
            _from_wide(row.tobytes()) for row in np.frombuffer(total.wide, "<u4").reshape(-1, WIDE)
        )
        if zero:
            raise Halt(Ending(Status.FAILED, "the masks did not cancel: sites were told different things"))
        digits = np.frombuffer(total.narrow, "<u4").reshape(-1, NARROW)
        matrices, shifts = [], [np.zeros(0)]
        for own, units in zip(self._matrices, self._units(), strict=True):
            rows, digits = np.split(digits, [len(own) * (own.shape[1] + _FLAGS)])
            matrix, shift = _from_narrow(rows.reshape(len(own), own.shape[1] + _FLAGS, NARROW), units)
            matrices.append(matrix)
            shifts.append(shift)
        if (answer := Rescale(np.concatenate(shifts))).shifts.any():
            return answer
        if isinstance(self._own, Exact):
            return self._own.of_addends([Fraction(number, 1 << _LEAST) for number in wide])
        term: Term = self._rebuilt(self._own, iter(matrices), (number / (1 << _LEAST) for number in wide))
        return term

    def _rebuilt(self, part: Any, matrices: Iterator[Floats], numbers: Iterator[float]) -> Any:
        if isinstance(part, tuple):
            return tuple(self._rebuilt(inner, matrices, numbers) for inner in part)
        if isinstance(part, Additive):
            return type(part)(*self._rebuilt(tuple(vars(part).values()), matrices, numbers))
        if not isinstance(part, np.ndarray):
            return next(numbers)
        values = next(matrices) if self._is_narrow(part) else np.fromiter(numbers, float, part.size)
        return values.reshape(part.shape)


def _blurred(noise: Noise, number: float) -> int:
    """In units of the least float, and moved by up to one in its last place."""
    if not abs(number) < OVERFLOW:
        return _WIDE_LIMIT
    above, below = number.as_integer_ratio()
    whole = (above << _LEAST) // below
    if below == 1 and abs(above) < _COUNTS:
        return whole
    place = max(abs(whole).bit_length() - 53, 0)
    drawn = int.from_bytes(noise(number.hex().encode(), place // 8 + 1))
    return whole + drawn % (2 << place) - (1 << place)


def _wide(number: int) -> bytes:
    if abs(number) >= _WIDE_LIMIT:
        return secrets.token_bytes(_WIDE_BYTES)  # which is past the limit but for a chance of 2⁻¹⁰⁰
    return number.to_bytes(_WIDE_BYTES, "little", signed=True)


def _from_wide(data: bytes) -> int:
    number = int.from_bytes(data, "little", signed=True)
    return number if abs(number) < _WIDE_LIMIT else _WIDE_LIMIT


def _narrow(noise: Noise, matrix: Floats, units: Floats) -> bytes:
    """Each row is followed by its flags."""
    largest, exponents = np.abs(matrix).max(axis=1, initial=0.0), -units.astype(int)
    with np.errstate(over="ignore"):
        size = np.ldexp(largest, exponents)
    flags = np.column_stack([largest != 0, size >= _ENOUGH, ~(size < _MOST), ~(largest < OVERFLOW)])
    unfit = flags[:, 2] | flags[:, 3]
    rest = np.rint(np.ldexp(np.where(unfit[:, None], 0.0, matrix), exponents[:, None]))
    digits = np.zeros((len(matrix), matrix.shape[1] + _FLAGS, NARROW), np.int64)
    drawn = np.frombuffer(noise(largest.tobytes() + matrix[:1].tobytes(), 8 * matrix.size), np.int64)
    spare = 116 - np.frexp(rest)[1]  # of 63 bits, those that do not lie below the last place
    blur = (drawn.reshape(matrix.shape) >> np.minimum(spare, 63)) * (spare < 63)
    for at in reversed(range(NARROW)):
        digits[:, :-_FLAGS, at] = digit = np.trunc(rest * 2.0 ** (-32 * at))
        rest -= digit * 2.0 ** (32 * at)
    digits[:, :-_FLAGS, 0] += blur
    noisy = np.hstack([np.broadcast_to(unfit[:, None], matrix.shape), flags])
    digits[noisy] = np.frombuffer(secrets.token_bytes(4 * NARROW * noisy.sum()), "<u4").reshape(-1, NARROW)
    return carried(digits.reshape(-1, NARROW))


def _from_narrow(digits: NDArray[np.uint32], units: Floats) -> tuple[Floats, Floats]:
    """The rows, and the shift that each row's unit needs."""
    nonzero, enough, too_large, overflowed = np.asarray(digits[:, -_FLAGS:].any(axis=2)).T
    digits = digits[:, :-_FLAGS]
    negative = digits[..., -1] >= 2**31
    sizes = np.where(negative[..., None], ~digits, digits).astype(float)
    sizes[..., 0] += negative
    size = sum(sizes[..., at] * 2.0 ** (32 * at) for at in range(NARROW))
    matrix = np.ldexp(np.where(negative, -size, size), units.astype(int)[:, None])
    matrix[overflowed] = OVERFLOW
    return matrix, _SHIFT * ~overflowed * (1.0 * too_large - (nonzero & ~enough))
