"""An agent is a script: a generator that yields an `Outgoing` each round, and is sent an `Incoming`."""

import math
from collections.abc import Generator, Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol, Self, TypeAlias, TypeVar

import numpy as np

from dnadmm.base.arrays import Additive, Floats

Returned = TypeVar("Returned")


class Payload(Protocol):
    """A payload is a dataclass that a frame carries: a sum on its way up the tree, or a result going down."""


class Summable(Protocol):
    def __add__(self, other: Self, /) -> Self: ...


Term = TypeVar("Term", bound=Summable)


@dataclass(frozen=True)
class Tally(Additive):
    """A tally is a term of plain numbers, which are summed entry by entry."""

    values: Floats


@dataclass(frozen=True, slots=True)
class Outgoing:
    """This is what a script sends in one round, and what it expects to receive in the same round."""

    send: Mapping[str, Any] = field(default_factory=dict)  # payloads, by neighbour
    expect: Mapping[str, Any] = field(default_factory=dict)  # an example of each payload that is due
    vectors: Floats | None = None  # for every neighbour: x̃ or u(k) of each solver, shape (solvers, p)


@dataclass(frozen=True, slots=True)
class Incoming:
    """This is what the neighbours sent in one round."""

    payloads: Mapping[str, Any]  # by neighbour
    vectors: Floats  # shape (neighbours, solvers, p)


Script: TypeAlias = Generator[Outgoing, Incoming, Returned]


@dataclass(frozen=True)
class _Rows:
    shape: tuple[int, ...]


def rows_like(row: Floats | float) -> Any:
    """Return an example, for `fits`, that matches an array with any number of rows shaped like this one."""
    return _Rows(np.shape(row))


@dataclass(frozen=True)
class Either:
    """As an example for `fits`, this matches whatever either of two examples matches."""

    one: Any
    other: Any


def fits(received: Any, like: Any) -> bool:
    """Tell whether what a neighbour sent has the types and shapes of the example, and only finite numbers.

    `like` is the example. A class as the example stands for any instance of it.
    """
    kind = type(received)
    expected = type(like)
    if expected is Either:
        return fits(received, like.one) or fits(received, like.other)
    if kind is np.ndarray:
        if expected is _Rows:
            return received.ndim > 0 and received.shape[1:] == like.shape and _finite(received)
        return expected is kind and received.shape == like.shape and _finite(received)
    if isinstance(like, float):
        return isinstance(received, float) and math.isfinite(received)
    if kind is not expected:
        return kind is like
    if kind is bytes:
        return len(received) == len(like)
    if kind is tuple:
        return len(received) == len(like) and all(map(fits, received, like))
    if hasattr(like, "__dataclass_fields__"):
        return all(map(fits, vars(received).values(), vars(like).values()))
    return True


def _finite(array: Floats) -> bool:
    return int(np.count_nonzero(np.isfinite(array))) == array.size
