"""Rows of numbers as 128-bit integers, in a unit for each row.

A row's unit is 2 to the power of its exponent, and each entry is sent as a whole number of units. Four flags
for each row follow all the entries, one kind after another. They say that the row's largest entry:

- is not zero;
- is enough units to keep its digits;
- is too many units for the total to fit;
- has overflowed as a float.

A flag is an integer too: zero if it is clear, and random if it is set. So the total of a flag is zero only if
no site set it, and the root learns from the totals which units must change.
"""

import secrets
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from dnadmm.base.arrays import Floats, Indices
from dnadmm.protocol.residues import Noise
from dnadmm.solver.method.search import OVERFLOW

FIRST_UNIT = -72.0  # as a power of two; it suits rows whose largest entry is from 0.0003 to 8e12
SHIFT = 48  # bits. It is less than the gap from `_ENOUGH` to `_MOST`, so a unit never has to change back
_ENOUGH = 2.0**60  # units
_MOST = 2.0**115  # units; 2¹¹ sites' entries then fit in 127 bits
_FLAGS = 4
_INTEGER_BYTES = 16
_LOW_BITS = 62  # of an entry that are worked on at once, so that they and the noise fit in an int64
_FLOAT_BITS = 53  # of a float64's significand
_NOISE_BITS = 63  # of an int64, besides its sign


def encode(noise: Noise, entries: Floats, widths: Indices, exponents: Floats) -> bytes:
    """Return the entries and the flags as little-endian integers.

    `entries` are those of all rows, one row after another. `widths` and `exponents` have shape (rows,).
    """
    if not len(widths):
        return b""
    bounds = np.concatenate([[0], widths.cumsum()])
    to_units = -exponents.astype(np.intc)
    largest = np.maximum.reduceat(np.abs(entries), bounds[:-1])
    with np.errstate(over="ignore"):
        largest_in_units = np.ldexp(largest, to_units)
        scaled = np.ldexp(entries, to_units.repeat(widths))

    # The negations make NaN count as too large, and as overflowed.
    too_large = ~(largest_in_units < _MOST)
    overflowed = ~(largest < OVERFLOW)
    flags = np.array([largest != 0, largest_in_units >= _ENOUGH, too_large, overflowed])
    unfit = (too_large | overflowed).repeat(widths)
    scaled[unfit] = 0.0

    rows = (entries[start:end].tobytes() for start, end in pairwise(bounds.tolist()))
    drawn = np.frombuffer(b"".join(noise(row, len(row)) for row in rows), "<i8")  # one for each entry
    low, high = _halves(np.rint(scaled, out=scaled), drawn)
    integers = np.zeros((len(entries) + flags.size, 2), "<i8")
    integers[: len(entries), 0] = low
    integers[: len(entries), 1] = high

    # Entries that do not fit, and flags that are set, are sent as random integers.
    (randomised,) = np.concatenate([unfit, flags.ravel()]).nonzero()
    random_bytes = secrets.token_bytes(_INTEGER_BYTES * len(randomised))
    integers[randomised] = np.frombuffer(random_bytes, "<i8").reshape(-1, 2)
    return integers.tobytes()


def _halves(whole: Floats, drawn: NDArray[np.int64]) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Return the low and high 64 bits of whole numbers, with noise from `drawn` below their last places."""
    # A number of n bits has n − 53 below its last place. The noise is shifted right to keep only that many.
    _, bit_lengths = np.frexp(whole)
    spare_bits = _NOISE_BITS + _FLOAT_BITS - bit_lengths
    has_low_bits = spare_bits < _NOISE_BITS

    # Split each number as high · 2⁶² + low, add the noise, and carry so that 0 ≤ low < 2⁶².
    above = np.trunc(whole * 2.0**-_LOW_BITS)
    low = (whole - above * 2.0**_LOW_BITS).astype(np.int64)
    low += (drawn >> np.minimum(spare_bits, _NOISE_BITS)) * has_low_bits
    high = above.astype(np.int64)
    high += low >> _LOW_BITS
    low &= 2**_LOW_BITS - 1

    # Move the split from bit 62 to bit 64.
    low |= high << _LOW_BITS
    return low, high >> (64 - _LOW_BITS)


def decode(data: bytes, widths: Indices, exponents: Floats) -> tuple[Floats, Floats]:
    """Return the entries of a total, and the bits to add to each row's exponent: 0 or ±`SHIFT`."""
    integers, flags = np.split(np.frombuffer(data, "<i8").reshape(-1, 2), [widths.sum()])
    nonzero, enough, too_large, overflowed = np.any(flags.reshape(_FLAGS, len(widths), 2), axis=2)
    low, high = integers.T
    whole = (high + (low < 0)) * 2.0**64 + low  # with `low` signed, small numbers keep their digits
    entries = np.ldexp(whole, exponents.astype(np.intc).repeat(widths))
    entries[overflowed.repeat(widths)] = OVERFLOW

    too_small = nonzero & ~enough
    direction = too_large.astype(float) - too_small
    return entries, SHIFT * ~overflowed * direction  # no unit helps a row that has overflowed
