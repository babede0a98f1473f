"""Name the array types of the mathematics, and let dataclasses of arrays be added."""

import math
import operator
from collections.abc import Iterator
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.intp]
Flags: TypeAlias = NDArray[np.bool_]
Matrix: TypeAlias = Any  # a numpy array or a scipy sparse array; scipy is imported only for the latter


class Additive:
    """A dataclass that inherits from this adds field by field.

    Each field is a number, an array, another such dataclass, or a tuple of these, which adds item by item.
    """

    def __add__(self, other: Self) -> Self:
        sums = []
        for ours, theirs in zip(vars(self).values(), vars(other).values(), strict=True):
            if type(ours) is tuple:
                sums.append(tuple(map(operator.add, ours, theirs)))
            else:
                sums.append(ours + theirs)
        return type(self)(*sums)


def arrays_of(part: Any) -> Iterator[Floats]:
    """Yield each number or array inside an `Additive` or a tuple as an array, in the order of the fields."""
    if isinstance(part, Additive | tuple):
        children = part if isinstance(part, tuple) else vars(part).values()
        for child in children:
            yield from arrays_of(child)
    else:
        yield np.asarray(part, float)


def length(vector: Floats) -> float:
    """Return the Euclidean norm of a vector."""
    return math.sqrt(vector @ vector)
