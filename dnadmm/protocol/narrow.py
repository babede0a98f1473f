"""Rows of numbers as 128-bit integers, in a unit for each row. Four flags for each row follow them all."""

import secrets
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from dnadmm.base.arrays import Floats, Indices
from dnadmm.protocol.residues import Noise
from dnadmm.solver.method.search import OVERFLOW

FIRST_UNIT = -72.0  # as a power of two; it suits rows whose largest entry is from 0.0003 to 8e12
SHIFT = 48  # bits. It is less than the gap between the next two, so a unit never has to change back
_ENOUGH, _MOST = 2.0**60, 2.0**115  # units; 2¹¹ sites' entries then fit in 127 bits
_FLAGS = 4  # not zero, enough, too large, and overflowed
_LOW = 62  # bits of an entry, so that they and the noise fit in an int64


def encode(noise: Noise, entries: Floats, widths: Indices, units: Floats) -> bytes:
    """`entries` are those of all rows, one row after another."""
    if not len(widths):
        return b""
    bounds, exponents = np.concatenate([[0], widths.cumsum()]), -units.astype(np.intc)
    largest = np.maximum.reduceat(np.abs(entries), bounds[:-1])
    with np.errstate(over="ignore"):
        size, scaled = np.ldexp(largest, exponents), np.ldexp(entries, exponents.repeat(widths))
    flags = np.array([largest != 0, size >= _ENOUGH, ~(size < _MOST), ~(largest < OVERFLOW)])
    unfit = (flags[2] | flags[3]).repeat(widths)
    scaled[unfit] = 0.0
    rows = (entries[start:end].tobytes() for start, end in pairwise(bounds.tolist()))
    drawn = np.frombuffer(b"".join(noise(row, len(row)) for row in rows), "<i8")
    halves = np.zeros((len(entries) + flags.size, 2), "<i8")
    halves[: len(entries), 0], halves[: len(entries), 1] = _halves(np.rint(scaled, out=scaled), drawn)
    (noisy,) = np.concatenate([unfit, flags.ravel()]).nonzero()
    halves[noisy] = np.frombuffer(secrets.token_bytes(16 * len(noisy)), "<i8").reshape(-1, 2)
    return halves.tobytes()


def _halves(whole: Floats, drawn: NDArray[np.int64]) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """The low and high 64 bits of whole numbers, with the bits below their last places drawn."""
    spare = 116 - np.frexp(whole)[1]  # of 63 bits, those that do not lie below the last place
    above = np.trunc(whole * 2.0**-_LOW)
    low = (whole - above * 2.0**_LOW).astype(np.int64)
    low += (drawn >> np.minimum(spare, 63)) * (spare < 63)
    high = above.astype(np.int64)
    high += low >> _LOW
    low &= 2**_LOW - 1
    low |= high << _LOW
    return low, high >> 64 - _LOW


def decode(data: bytes, widths: Indices, units: Floats) -> tuple[Floats, Floats]:
    """The entries, and the shift that each row's unit needs."""
    halves, flags = np.split(np.frombuffer(data, "<i8").reshape(-1, 2), [widths.sum()])
    nonzero, enough, too_large, overflowed = np.any(flags.reshape(_FLAGS, len(widths), 2), axis=2)
    low, high = halves.T
    whole = (high + (low < 0)) * 2.0**64 + low  # with `low` signed, small numbers keep their digits
    entries = np.ldexp(whole, units.astype(np.intc).repeat(widths))
    entries[overflowed.repeat(widths)] = OVERFLOW
    return entries, SHIFT * ~overflowed * (1.0 * too_large - (nonzero & ~enough))
