"""Vectors of integers modulo 2¹²⁸ or 2²¹⁷⁶. Masks cancel exactly in these, as they would not in floats."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

NARROW, WIDE = 4, 68  # digits of 32 bits

Digits: TypeAlias = NDArray[np.int64]  # lowest first, and with carries that are still to be made


@dataclass(frozen=True)
class Residues:
    """Little-endian, in two's complement."""

    narrow: bytes
    wide: bytes

    @property
    def size(self) -> int:
        return len(self.narrow) + len(self.wide)

    def __add__(self, other: "Residues") -> "Residues":
        return self.shifted([(1, other.narrow + other.wide)])

    def shifted(self, others: Iterable[tuple[int, bytes]]) -> "Residues":
        """With each of the others, `size` bytes, added or subtracted as its sign says."""
        digits = np.frombuffer(self.narrow + self.wide, "<u4").astype(np.int64)
        for sign, other in others:
            (np.add if sign > 0 else np.subtract)(digits, np.frombuffer(other, "<u4"), out=digits)
        narrow, wide = np.split(digits, [len(self.narrow) // 4])
        return Residues(carried(narrow.reshape(-1, NARROW)), carried(wide.reshape(-1, WIDE)))


def carried(digits: Digits) -> bytes:
    """The integers of digits of shape (integers, digits), which are overwritten."""
    for lower, higher in pairwise(digits.T):
        higher += lower >> 32
    return digits.astype("<u4").tobytes()
