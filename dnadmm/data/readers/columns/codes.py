"""The codes of a column say which of its cells are missing, and which the site recodes."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from dnadmm.base.arrays import Floats
from dnadmm.base.names import code_name, column_key, level_name, tidy
from dnadmm.data.readers.columns import markers
from dnadmm.study import Reading
from dnadmm.study.column_options import EVERY
from dnadmm.study.formula.decimals import as_doubles, restore_decimals

USUAL_LABELS = frozenset(("-1", "0", "1", "2"))  # as classes, these are numbers however they are spelled

_DEFAULTS = frozenset(markers.MISSING)


def number(text: str) -> float:
    """Return the value of a code, or NaN if it has none."""
    with suppress(ValueError):
        return math.nan if "_" in text else float(text)
    return {"true": 1.0, "false": 0.0}.get(text.lower(), math.nan)


def among(values: NDArray[Any], codes: Sequence[float]) -> NDArray[np.bool_]:
    """Mark the values that equal one of the codes.

    A code also counts if it was stored in single precision, which turns −99.9 into −99.90000153.
    """
    is_narrow = values.dtype.kind == "f" and values.dtype.itemsize < 8  # narrower than a double
    with np.errstate(over="ignore"):
        rounded = np.array(codes).astype(values.dtype if is_narrow else np.float32)
    # Among doubles, the whole number that 99999999 rounds to is likelier to be a value.
    rounded = rounded[np.isfinite(rounded) & (is_narrow | (rounded != np.floor(rounded)))]
    found = np.isin(values, np.concatenate([codes, rounded]))
    for code in codes:
        if _has_fraction(code) and not is_narrow:  # an export may have printed it as −99.900002
            near = np.flatnonzero(np.abs(values - code) < 1e-6 * abs(code))
            found[near] |= restore_decimals(values[near]) == code
    return found


def _has_fraction(code: float) -> bool:
    return 0 < abs(code) % 1 < 1


@dataclass(frozen=True)
class ExpectedLevels:
    """Holds what is known of a categorical column before it is read."""

    role: Literal["feature", "target", "input"] = "feature"  # an input is for a fitted model
    levels: tuple[str, ...] = ()  # the study's or the model's, which outrank the default codes for no value
    declared: bool = False  # whether --levels lists them


@dataclass(frozen=True, eq=False)
class Codes:
    """Holds the codes of one column.

    A cell is recoded first, and is then missing if it is a default code or one of `missing`.
    """

    missing: frozenset[str] = frozenset()
    kept: frozenset[str] = frozenset()  # default codes that are levels here
    recode: Mapping[str, str] = field(default_factory=dict)
    date_format: str | None = None

    @cached_property
    def words(self) -> list[str]:
        """Return the texts that are missing in a column of numbers, where no word can be a value."""
        return [*markers.MISSING, *self.missing]

    @cached_property
    def _missing_numbers(self) -> list[float]:
        return [number(code) for code in self.missing if code.lower() not in ("true", "false")]

    def is_default(self, cell: str) -> bool:
        """Tell whether the cell is missing by default, and no option keeps it as a level."""
        return cell not in self.kept and (cell in _DEFAULTS or markers.is_marker(cell))

    def withholds(self, code: str) -> bool:
        """Tell whether the code is one of `missing`, however it is spelled."""
        as_level = level_name(code) in map(level_name, self.missing)
        return as_level or bool(among(np.array([number(code)]), self._missing_numbers).any())

    def absent(self, cells: Collection[str]) -> set[str]:
        """Return the missing ones among a column's distinct cells.

        Numbers count by value, but where the column has the code `389`, `0389` is another.
        """
        in_column = set(map(code_name, cells))
        by_spelling = set(map(code_name, self.missing))
        by_value = {level_name(code) for code in by_spelling - in_column}
        by_value.update(
            repr(float(np.float32(code))) for code in self._missing_numbers if _has_fraction(code)
        )
        return {
            cell
            for cell in cells
            if self.is_default(cell) or code_name(cell) in by_spelling or level_name(cell) in by_value
        }

    def new_number(self, old: str) -> float:
        """Return what `old` is recoded to in a column of numbers: NaN if missing, and infinity if a word."""
        new = self.recode[old]
        if new in self.words or any(number(new) == code for code in self._missing_numbers):
            return math.nan
        return number(new) if math.isfinite(number(new)) else math.inf

    def recodes(self, values: NDArray[Any]) -> bool:
        """Tell whether any of these numbers is one that is recoded."""
        return bool(among(values, list(map(number, self.recode))).any())

    def numbers(self, values: NDArray[Any]) -> Floats:
        """Return the numbers as doubles, recoded, and with NaN where they are missing.

        `values` must still have the type that they were stored in, which tells how a code was rounded.
        """
        result = as_doubles(values)
        if self._missing_numbers:
            result[among(values, self._missing_numbers)] = np.nan
        for old in self.recode:
            result[among(values, [number(old)])] = self.new_number(old)
        return result


class Codebook:
    """Gives the `Codes` of each column by its name. `general` are those of a column that no option names."""

    def __init__(self, reading: Reading):
        self._missing = _by_key({EVERY: reading.missing}, reading.missing_in)
        self._kept = _by_key(reading.not_missing)
        self._date_format = reading.date_format
        self._recode = {column_key(name): _in_both_forms(pairs) for name, pairs in reading.recode.items()}
        self._with_own_codes = {*self._missing, *self._kept, *self._recode} - {EVERY}
        self.general = self._codes_of(EVERY)

    def __getitem__(self, name: str) -> Codes:
        key = column_key(name) if self._with_own_codes else EVERY
        return self._codes_of(key) if key in self._with_own_codes else self.general

    def _codes_of(self, key: str) -> Codes:
        """Combine the options for a column. What is said of one column outranks what is said of all."""
        own = self._missing[key] - self._kept[key]
        kept = (self._kept[EVERY] - own) | self._kept[key]
        missing = (self._missing[EVERY] - kept) | own
        return Codes(frozenset(missing), frozenset(kept), self._recode.get(key, {}), self._date_format)


def _forms(code: str) -> tuple[str, str]:
    """Return a code tidied, as levels are before they are compared, and only trimmed, as numbers are."""
    return tidy(code), code.strip()


def _in_both_forms(recoding: Mapping[str, str]) -> dict[str, str]:
    return {form: tidy(new) for old, new in recoding.items() for form in _forms(old)}


def _by_key(*tables: Mapping[str, Iterable[str]]) -> defaultdict[str, set[str]]:
    """Merge tables of codes by column into one, which has both forms of each code under the column's key."""
    codes = defaultdict[str, set[str]](set)
    for table in tables:
        for name, listed in table.items():
            codes[column_key(name)].update(*map(_forms, listed))
    return codes
