"""Vectors of integers modulo 2¹²⁸ or 2²¹⁷⁶. Masks cancel exactly in these, as they would not in floats."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import pairwise
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

# The number of 32-bit digits in each kind of integer.
NARROW = 4
WIDE = 68

_DIGIT_BITS = 32
_DIGIT_BYTES = 4

Digits: TypeAlias = NDArray[np.int64]  # lowest first, and with carries that are still to be made

Noise: TypeAlias = Callable[[bytes, int], bytes]
"""Given a label and a size, this returns that many secret bytes.

They are the same for the same label, so repeats cannot average them out.
"""


@dataclass(frozen=True)
class Residues:
    """This holds a term's narrow integers and its wide ones, little-endian and in two's complement."""

    narrow: bytes
    wide: bytes

    @property
    def size(self) -> int:
        return len(self.narrow) + len(self.wide)

    def __add__(self, other: "Residues") -> "Residues":
        return self.shifted([(1, other.narrow + other.wide)])

    def shifted(self, others: Iterable[tuple[int, bytes]]) -> "Residues":
        """Return these integers with others added or subtracted.

        Each of `others` is a sign, and `size` bytes that hold narrow and then wide integers.
        """
        digits = np.frombuffer(self.narrow + self.wide, "<u4").astype(np.int64)
        for sign, other in others:
            if sign > 0:
                digits += np.frombuffer(other, "<u4")
            else:
                digits -= np.frombuffer(other, "<u4")
        narrow_digits = len(self.narrow) // _DIGIT_BYTES
        narrow = digits[:narrow_digits].reshape(-1, NARROW)
        wide = digits[narrow_digits:].reshape(-1, WIDE)
        return Residues(_carried(narrow), _carried(wide))


def _carried(digits: Digits) -> bytes:
    """Make the carries, and return the integers as bytes. A carry out of the highest digit is dropped.

    `digits` has shape (integers, digits of each), and is overwritten.
    """
    if digits.shape[1] == WIDE:
        # Among masked digits a carry all but never causes another, so try making them all at once.
        carries = digits[:, :-1] >> _DIGIT_BITS
        digits &= 2**_DIGIT_BITS - 1
        digits[:, 1:] += carries
        if not (digits[:, :-1] >> _DIGIT_BITS).any():
            return digits.astype("<u4").tobytes()
    for lower, higher in pairwise(digits.T):
        higher += lower >> _DIGIT_BITS
    return digits.astype("<u4").tobytes()
