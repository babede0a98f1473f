"""Single numbers as integers that hold any float64 exactly.

Their unit is the least float, 2⁻¹⁰⁷⁴, so the number x is held as the integer x · 2¹⁰⁷⁴. A product of two such
integers has that factor twice, and is shifted right to get back to units.
"""

import secrets
from collections.abc import Sequence
from itertools import cycle

from dnadmm.protocol.residues import WIDE, Noise
from dnadmm.solver.method.search import OVERFLOW

_FRACTION_BITS = 1074  # every float64 is a multiple of 2 to the minus this
_ONE = 1 << _FRACTION_BITS
_BYTES = 4 * WIDE
_LIMIT = int(OVERFLOW) << _FRACTION_BITS  # stands for any number that has overflowed
_COUNT_LIMIT = 2**32  # whole numbers below this have no low bits to hide
_FLOAT_BITS = 53  # of a float64's significand


def noisy_integer(noise: Noise, number: float) -> int:
    """Return the number in units, moved by noise of up to one in its last place. Counts stay exact."""
    if not abs(number) < OVERFLOW:
        return _LIMIT
    numerator, denominator = number.as_integer_ratio()
    denominator_exponent = denominator.bit_length() - 1  # it is a power of two
    exact = numerator << (_FRACTION_BITS - denominator_exponent)
    if denominator == 1 and abs(numerator) < _COUNT_LIMIT:
        return exact
    low_bits = max(exact.bit_length() - _FLOAT_BITS, 0)
    last_place = 1 << low_bits
    drawn = int.from_bytes(noise(number.hex().encode(), low_bits // 8 + 1))
    offset = (drawn & (2 * last_place - 1)) - last_place  # uniform in [−last_place, last_place)
    return exact + offset


def encode(numbers: Sequence[int]) -> bytes:
    """Return the integers as little-endian bytes. One that has overflowed is replaced by random bytes."""
    return b"".join(map(_packed, numbers))


def _packed(number: int) -> bytes:
    if abs(number) >= _LIMIT:
        return secrets.token_bytes(_BYTES)  # which is past the limit but for a chance of 2⁻¹⁰⁰
    return number.to_bytes(_BYTES, "little", signed=True)


def decode(data: bytes) -> list[int]:
    """Read the integers of a total. Any that is past the limit comes out as the limit itself."""
    parts = (data[at : at + _BYTES] for at in range(0, len(data), _BYTES))
    numbers = (int.from_bytes(part, "little", signed=True) for part in parts)
    return [number if abs(number) < _LIMIT else _LIMIT for number in numbers]


def floats(numbers: Sequence[int]) -> list[float]:
    """Convert integers in units to the nearest floats."""
    return [number / _ONE for number in numbers]


def power_sums(numbers: Sequence[int], count: int) -> list[int]:
    """Turn a spread into Σ1, Σx and Σx², which add across sites and lose nothing when they cancel.

    `numbers` are the number of rows (one for all columns, or one for each), then `count` means, and then as
    many sums of squares about those means. The result has the same layout.
    """
    if _LIMIT in numbers:
        return [_LIMIT] * len(numbers)
    row_counts, means, centred_squares = _split(numbers, count)
    sums = []
    sums_of_squares = []
    for rows, mean, centred in zip(cycle(row_counts), means, centred_squares):
        product = rows * mean
        sums.append(product >> _FRACTION_BITS)  # Σx = n · mean
        sums_of_squares.append(centred + ((product * mean) >> (2 * _FRACTION_BITS)))  # adds n · mean²
    return [*row_counts, *sums, *sums_of_squares]


def spreads(totals: Sequence[int], count: int) -> list[float]:
    """Undo `power_sums`: return the numbers of rows, the means and the centred sums of squares, as floats."""
    row_counts, sums, sums_of_squares = _split(totals, count)
    divisors = [rows or _ONE for rows in row_counts]  # a column without rows is divided by 1
    means = []
    centred_squares = []
    for rows, total, squares in zip(cycle(divisors), sums, sums_of_squares):
        means.append(total / rows)
        centred_squares.append(max(squares * rows - total**2, 0) / (rows << _FRACTION_BITS))  # Σx² − (Σx)²/n
    return floats(row_counts) + means + centred_squares


def _split(numbers: Sequence[int], count: int) -> tuple[Sequence[int], Sequence[int], Sequence[int]]:
    """Split a spread into its numbers of rows and the two runs of `count` numbers that follow them."""
    return numbers[: -2 * count], numbers[-2 * count : -count], numbers[-count:]
