"""A term of a sum as integers and back, with no range to choose and nothing clipped.

- Single numbers and vectors are exact: a wide integer holds any float64.
- Matrices are most of the bytes, so their rows take narrow integers, in a unit for each row. If that unit
  overflows at some site, or leaves under 60 bits at every site, all change it and sum the term again.
- A site never leaves out a number that is too large, since the total would then be the other sites' alone. It
  sends noise in its place. Flags are noise too, so that a total shows whether any site set one but not how
  many did.
"""

import secrets
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, Generic, Protocol, Self, runtime_checkable

import numpy as np
from numpy.typing import NDArray

from dnadmm.arrays import Additive, Floats, arrays_of
from dnadmm.method.search import OVERFLOW
from dnadmm.protocol.residues import NARROW, WIDE, Residues, carried
from dnadmm.protocol.script import Term

_LEAST = 1074  # every float64 is a multiple of 2 to the minus this
_WIDE_BYTES = 4 * WIDE
_WIDE_LIMIT = int(OVERFLOW) << _LEAST

_FIRST_UNIT = -72.0  # as a power of two; it suits rows whose largest entry is from 0.0003 to 8e12
_ENOUGH, _MOST = 2.0**60, 2.0**115  # units; 2¹¹ sites' entries then fit in 127 bits
_SHIFT = 48  # bits. It is less than the gap between those two, so a unit never has to change back
_FLAGS = 4  # for each row: not zero, enough, too large, and overflowed


@runtime_checkable
class Exact(Protocol):
    """A term that does not add field by field, but has a form that does."""

    def addends(self) -> list[Fraction | float]: ...

    def of_addends(self, totals: Sequence[Fraction]) -> Self: ...


@dataclass(frozen=True)
class Rescale:
    """The root's answer when a unit was wrong: for each row, the bits to add to it."""

    shifts: Floats


class FixedPoint(Generic[Term]):
    """Every agent has the same units, which `known` keeps from one sum to the next of the same kind."""

    def __init__(self, own: Term, blocks: int, known: dict[tuple[type, int], Floats]) -> None:
        """The rows of a matrix are cut into `blocks` rows, which may differ in size without limit."""
        self._own, self._known = own, known
        parts = [np.asarray(own.addends(), object)] if isinstance(own, Exact) else list(arrays_of(own))
        self._matrices = [
            part.reshape(len(part) * blocks, part.shape[1] // blocks) for part in parts if part.ndim == 2
        ]
        self._numbers = [number for part in parts if part.ndim < 2 for number in part.ravel().tolist()]
        self._keys = [(type(own), at) for at in range(len(self._matrices))]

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
        narrow = b"".join(map(_narrow, self._matrices, self._units()))
        return Residues(narrow, b"".join(map(_wide, self._numbers)))

    def decode(self, total: Residues) -> Term | Rescale:
        """What overflowed at any site is `OVERFLOW`."""
        digits = np.frombuffer(total.narrow, "<u4").reshape(-1, NARROW)
        matrices, shifts = [], [np.zeros(0)]
        for own, units in zip(self._matrices, self._units(), strict=True):
            rows, digits = np.split(digits, [len(own) * (own.shape[1] + _FLAGS)])
            matrix, shift = _from_narrow(rows.reshape(len(own), own.shape[1] + _FLAGS, NARROW), units)
            matrices.append(matrix)
            shifts.append(shift)
        if (answer := Rescale(np.concatenate(shifts))).shifts.any():
            return answer
        wide = [
            _from_wide(total.wide[at : at + _WIDE_BYTES]) for at in range(0, len(total.wide), _WIDE_BYTES)
        ]
        if isinstance(self._own, Exact):
            return self._own.of_addends([Fraction(number, 1 << _LEAST) for number in wide])
        term: Term = _rebuilt(self._own, iter(matrices), (number / (1 << _LEAST) for number in wide))
        return term


def _rebuilt(part: Any, matrices: Iterator[Floats], numbers: Iterator[float]) -> Any:
    if isinstance(part, tuple):
        return tuple(_rebuilt(inner, matrices, numbers) for inner in part)
    if isinstance(part, Additive):
        return type(part)(*_rebuilt(tuple(vars(part).values()), matrices, numbers))
    if not isinstance(part, np.ndarray):
        return next(numbers)
    return next(matrices).reshape(part.shape) if part.ndim == 2 else np.fromiter(numbers, float, len(part))


def _wide(number: Fraction | float) -> bytes:
    if not -OVERFLOW < number < OVERFLOW:
        return secrets.token_bytes(_WIDE_BYTES)  # which is past the limit but for a chance of 2⁻¹⁰⁰
    above, below = number.as_integer_ratio()
    return ((above << _LEAST) // below).to_bytes(_WIDE_BYTES, "little", signed=True)


def _from_wide(data: bytes) -> int:
    number = int.from_bytes(data, "little", signed=True)
    return number if abs(number) < _WIDE_LIMIT else _WIDE_LIMIT


def _narrow(matrix: Floats, units: Floats) -> bytes:
    """Each row is followed by its flags."""
    largest, exponents = np.abs(matrix).max(axis=1, initial=0.0), -units.astype(int)
    with np.errstate(over="ignore"):
        size = np.ldexp(largest, exponents)
    flags = np.column_stack([largest != 0, size >= _ENOUGH, ~(size < _MOST), ~(largest < OVERFLOW)])
    unfit = flags[:, 2] | flags[:, 3]
    rest = np.rint(np.ldexp(np.where(unfit[:, None], 0.0, matrix), exponents[:, None]))
    digits = np.zeros((len(matrix), matrix.shape[1] + _FLAGS, NARROW), np.int64)
    for at in reversed(range(NARROW)):
        digits[:, :-_FLAGS, at] = digit = np.trunc(rest * 2.0 ** (-32 * at))
        rest -= digit * 2.0 ** (32 * at)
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
