"""Vectors of integers modulo 2¹²⁸ or 2²¹⁷⁶. Masks cancel exactly in these, as they would not in floats."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import pairwise
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

NARROW, WIDE = 4, 68  # digits of 32 bits

Digits: TypeAlias = NDArray[np.int64]  # lowest first, and with carries that are still to be made

Noise: TypeAlias = Callable[[bytes, int], bytes]
"""That many secret bytes. They are the same for the same label, so repeats cannot average them out."""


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
        narrow, wide = digits[: len(self.narrow) // 4], digits[len(self.narrow) // 4 :]
        return Residues(_carried(narrow.reshape(-1, NARROW)), _carried(wide.reshape(-1, WIDE)))


def _carried(digits: Digits) -> bytes:
    """The integers of digits of shape (integers, digits), which are overwritten."""
    if digits.shape[1] == WIDE:  # among masked digits, a carry all but never causes another
        carries = digits[:, :-1] >> 32
        digits &= 2**32 - 1
        digits[:, 1:] += carries
        if not (digits[:, :-1] >> 32).any():
            return digits.astype("<u4").tobytes()
    for lower, higher in pairwise(digits.T):
        higher += lower >> 32
    return digits.astype("<u4").tobytes()
