"""Restore the decimal that a number stood for before it was stored in fewer bits.

Single precision keeps 5.7 as 5.69999980926513671875. That is near enough for a fit, but it fails `>= 5.7`.
Exports then hide the type: they widen the number to a double, or print it as 5.6999998.
"""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dnadmm.base.arrays import Floats

_POWERS_OF_TEN = np.array([float(10**power) for power in range(23)])  # those that a double holds exactly
_SINGLE_DIGITS = 6  # single precision keeps apart all decimals of so many digits, and most with one more
_PRINTED_DIGITS = range(8, 15)  # at which an export shows the error of single precision, but not all of it
_WHOLE_IN_SINGLE = 2**24  # up to which single precision holds every whole number
_WIDENED_TOLERANCE = 1e-14  # a number this close, relatively, to one in single precision is that one, widened
_DOUBLE_BYTES = 8
_DOUBLE_DIGITS = 15  # a double keeps apart all decimals of so many digits


def restore_decimals(values: Any) -> Floats:
    """Turn each number that is a short decimal in single precision into that decimal, whatever its type.

    No number moves by more than 1.2e-7 of itself. Whole numbers may be identifiers, and stay as they are.
    """
    result = np.array(values, dtype=float)
    flat = result.reshape(-1)
    with np.errstate(all="ignore"):
        single = flat.astype(np.float32).astype(float)
        rows = np.flatnonzero(np.isfinite(single) & (single != 0) & (flat != np.floor(flat)))
        given, single = flat[rows], single[rows]

        # Find a decimal that single precision stores as this. Only a widened number may have a seventh digit.
        widened = np.abs(given - single) <= _WIDENED_TOLERANCE * np.abs(given)
        decimals = _shortest(single, [_SINGLE_DIGITS], _stored_as(np.float32))
        longer = widened & np.isnan(decimals)
        decimals[longer] = _shortest(single[longer], [_SINGLE_DIGITS + 1], _stored_as(np.float32))
        moved = ~np.isnan(decimals) & (decimals != given)

        # Any other number moves only if it is the value in single precision, printed to some digits.
        unexplained = np.flatnonzero(moved & ~widened)
        for digits in _PRINTED_DIGITS:
            unexplained = unexplained[_rounded(single[unexplained], digits) != given[unexplained]]
    moved[unexplained] = False
    flat[rows[moved]] = decimals[moved]
    return result


def as_doubles(values: NDArray[Any]) -> Floats:
    """Convert numbers to doubles, and restore the decimals that only their type reveals.

    `restore_decimals` cannot tell those of half precision, or those of single precision that are large
    enough to be whole.
    """
    result = values.astype(float)
    if values.dtype == np.float16:
        rows = np.flatnonzero(np.isfinite(result) & (result != 0))
        digits = [3, 4, 5]  # five are enough for any number in half precision
    elif values.dtype == np.float32:
        rows = np.flatnonzero(np.abs(values) > _WHOLE_IN_SINGLE)
        digits = [_SINGLE_DIGITS]
    else:
        return result
    decimals = _shortest(result[rows], digits, _stored_as(values.dtype))
    result[rows] = np.where(np.isnan(decimals), result[rows], decimals)
    return result


def untruncated(values: Floats, width: int) -> Floats:
    """Restore the decimals of numbers that SAS has stored in `width` bytes.

    SAS cuts off the other bytes, which turns 5.7 into 5.69921875. So the typed number lies within one
    step of that precision above the stored one, and the shortest decimal in that interval is taken.
    """
    result = values.copy()
    rows = np.flatnonzero(np.isfinite(values) & (values != np.floor(values)))
    sizes = np.abs(values[rows])

    def half_step(numbers: Floats) -> Floats:
        return np.spacing(numbers) * 256.0 ** (_DOUBLE_BYTES - width) / 2

    def is_cut_to_it(decimals: Floats, middles: Floats) -> Any:
        return (decimals >= middles - half_step(middles)) & (decimals < middles + half_step(middles))

    decimals = _shortest(sizes + half_step(sizes), range(1, _DOUBLE_DIGITS + 1), is_cut_to_it)
    result[rows] = np.copysign(np.where(np.isnan(decimals), sizes, decimals), values[rows])
    return result


def from_mainframe(values: Floats) -> Floats:
    """Restore the decimals of numbers that were converted from IBM's mainframe format.

    That format has up to three more bits than a double, and cutting them off leaves 5.7 one step short. A
    number is moved one step away from zero if that makes it a decimal of at most 14 digits.
    """
    above = np.nextafter(values, np.copysign(np.inf, values))
    rows = np.flatnonzero(np.isfinite(values) & (values != np.floor(values)))
    rows = rows[_rounded(values[rows], 14) == above[rows]]
    result = values.copy()
    result[rows] = above[rows]
    return result


def _stored_as(kind: Any) -> Callable[[Floats, Floats], Any]:
    """Make a test of whether decimals become the given values when they are stored in the type `kind`."""
    return lambda decimals, values: decimals.astype(kind) == values


def _shortest(values: Floats, lengths: Iterable[int], fits: Callable[[Floats, Floats], Any]) -> Floats:
    """Round each value to the first of these numbers of digits at which `fits(decimal, value)` holds.

    A value that fits at none of them becomes NaN.
    """
    found = np.full(len(values), np.nan)
    rows = np.arange(len(values))
    with np.errstate(all="ignore"):
        for digits in lengths:
            decimals = _rounded(values[rows], digits)
            good = fits(decimals, values[rows])
            found[rows[good]] = decimals[good]
            rows = rows[~good]
    return found


def _rounded(values: Floats, digits: int) -> Floats:
    """Round to significant digits. Each result is the very double that its decimal is parsed to.

    Scaling achieves that only if the power of ten is exact, so other values go through text, which is slower.
    """
    with np.errstate(all="ignore"):
        places = digits - 1 - np.floor(np.log10(np.abs(values)))
        exact = np.abs(places) < len(_POWERS_OF_TEN)
        scales = _POWERS_OF_TEN[np.where(exact, np.abs(places), 0).astype(np.intp)]
        result: Floats = np.where(
            places >= 0, np.rint(values * scales) / scales, np.rint(values / scales) * scales
        )
    result[~exact] = [float(f"{value:.{digits - 1}e}") for value in values[~exact]]
    return result
