"""Single numbers as integers that hold any float64. Their unit is the least float."""

import secrets
from collections.abc import Sequence
from itertools import cycle

from dnadmm.protocol.residues import WIDE, Noise
from dnadmm.solver.method.search import OVERFLOW

_LEAST = 1074  # every float64 is a multiple of 2 to the minus this
_ONE = 1 << _LEAST
_BYTES = 4 * WIDE
_LIMIT = int(OVERFLOW) << _LEAST
_COUNTS = 2**32  # whole numbers below this have no low bits to hide


def blurred(noise: Noise, number: float) -> int:
    """Moved by up to one in its last place."""
    if not abs(number) < OVERFLOW:
        return _LIMIT
    above, below = number.as_integer_ratio()
    whole = above << _LEAST + 1 - below.bit_length()
    if below == 1 and abs(above) < _COUNTS:
        return whole
    place = max(whole.bit_length() - 53, 0)
    drawn = int.from_bytes(noise(number.hex().encode(), place // 8 + 1))
    return whole + (drawn & (2 << place) - 1) - (1 << place)


def encode(numbers: Sequence[int]) -> bytes:
    return b"".join(map(_packed, numbers))


def _packed(number: int) -> bytes:
    if abs(number) >= _LIMIT:
        return secrets.token_bytes(_BYTES)  # which is past the limit but for a chance of 2⁻¹⁰⁰
    return number.to_bytes(_BYTES, "little", signed=True)


def decode(data: bytes) -> list[int]:
    parts = (data[at : at + _BYTES] for at in range(0, len(data), _BYTES))
    numbers = (int.from_bytes(part, "little", signed=True) for part in parts)
    return [number if abs(number) < _LIMIT else _LIMIT for number in numbers]


def floats(numbers: Sequence[int]) -> list[float]:
    return [number / _ONE for number in numbers]


def power_sums(numbers: Sequence[int], count: int) -> list[int]:
    """Σ1, Σx and Σx², in which nothing is lost when they cancel.

    `numbers` are one or `count` numbers of rows, `count` means, and as many sums of squares about them.
    """
    if _LIMIT in numbers:
        return [_LIMIT] * len(numbers)
    rows, means, squares = numbers[: -2 * count], numbers[-2 * count : -count], numbers[-count:]
    sums = [size * mean for size, mean in zip(cycle(rows), means)]
    raw = (own + (total * mean >> 2 * _LEAST) for own, total, mean in zip(squares, sums, means, strict=True))
    return [*rows, *(total >> _LEAST for total in sums), *raw]


def spreads(totals: Sequence[int], count: int) -> list[float]:
    """The inverse of `power_sums`."""
    rows, sums, raw = totals[: -2 * count], totals[-2 * count : -count], totals[-count:]
    cells = list(zip(cycle([size or _ONE for size in rows]), sums, raw, strict=False))
    means = [total / size for size, total, _ in cells]
    squares = [max(own * size - total**2, 0) / (size << _LEAST) for size, total, own in cells]
    return floats(rows) + means + squares
