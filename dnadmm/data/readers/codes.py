"""What the cells of a column stand for: which are missing, and which the site recodes."""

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
from dnadmm.data.readers import markers
from dnadmm.study import Reading
from dnadmm.study.column_options import EVERY
from dnadmm.study.formula.decimals import as_doubles, as_typed

USUAL_LABELS = frozenset(("-1", "0", "1", "2"))  # as classes, these are numbers however they are spelled

_DEFAULTS = frozenset(markers.MISSING)


def number(text: str) -> float:
    """The value of a code, or NaN if it has none."""
    with suppress(ValueError):
        return math.nan if "_" in text else float(text)
    return {"true": 1.0, "false": 0.0}.get(text.lower(), math.nan)


def among(values: NDArray[Any], codes: Sequence[float]) -> NDArray[np.bool_]:
    """Also if a code was stored in single precision, which turns −99.9 into −99.90000153."""
    narrow = values.dtype.kind == "f" and values.dtype.itemsize < 8
    with np.errstate(over="ignore"):
        rounded = np.array(codes).astype(values.dtype if narrow else np.float32)
    # Among doubles, the whole number that 99999999 rounds to is likelier to be a value.
    rounded = rounded[np.isfinite(rounded) & (narrow | (rounded != np.floor(rounded)))]
    found = np.isin(values, np.concatenate([codes, rounded]))
    for code in codes:
        if 0 < abs(code) % 1 < 1 and not narrow:  # an export may have printed it as −99.900002
            near = np.flatnonzero(np.abs(values - code) < 1e-6 * abs(code))
            found[near] |= as_typed(values[near]) == code
    return found


@dataclass(frozen=True)
class Expected:
    """What is known of a column beforehand."""

    role: Literal["feature", "target", "input"] = "feature"  # an input is for a fitted model
    levels: tuple[str, ...] = ()  # the study's or the model's, which outrank the default codes for no value
    declared: bool = False


@dataclass(frozen=True, eq=False)
class Codes:
    """A cell is recoded first, and is then missing if it is a default code or one of `missing`."""

    missing: frozenset[str] = frozenset()
    kept: frozenset[str] = frozenset()  # default codes that are levels here
    recode: Mapping[str, str] = field(default_factory=dict)
    date_format: str | None = None

    @cached_property
    def words(self) -> list[str]:
        """What is missing in a column of numbers, where no word can be a value."""
        return [*markers.MISSING, *self.missing]

    @cached_property
    def _numbers(self) -> list[float]:
        return [number(code) for code in self.missing if code.lower() not in ("true", "false")]

    def is_default(self, cell: str) -> bool:
        return cell not in self.kept and (cell in _DEFAULTS or markers.is_marker(cell))

    def withholds(self, code: str) -> bool:
        """Whether it is one of `missing`, however it is spelled."""
        as_level = level_name(code) in map(level_name, self.missing)
        return as_level or bool(among(np.array([number(code)]), self._numbers).any())

    def absent(self, cells: Collection[str]) -> set[str]:
        """The missing ones among a column's distinct levels.

        Numbers count by value, but where the column has the code `389`, `0389` is another.
        """
        spelled = set(map(code_name, cells))
        names = set(map(code_name, self.missing))
        values = {level_name(code) for code in names - spelled}
        values.update(repr(float(np.float32(code))) for code in self._numbers if 0 < abs(code) % 1 < 1)
        return {
            cell
            for cell in cells
            if self.is_default(cell) or code_name(cell) in names or level_name(cell) in values
        }

    def new_number(self, old: str) -> float:
        """What a recoded cell is in a column of numbers, or infinity if it is a word."""
        new = self.recode[old]
        if new in self.words or any(number(new) == code for code in self._numbers):
            return math.nan
        return number(new) if math.isfinite(number(new)) else math.inf

    def recodes(self, values: NDArray[Any]) -> bool:
        return bool(among(values, list(map(number, self.recode))).any())

    def numbers(self, values: NDArray[Any]) -> Floats:
        """Numbers in the type that they were stored in, recoded, and NaN where they are missing."""
        result = as_doubles(values)
        if self._numbers:
            result[among(values, self._numbers)] = np.nan
        for old in self.recode:
            result[among(values, [number(old)])] = self.new_number(old)
        return result


class Codebook:
    """The `Codes` of each column."""

    def __init__(self, reading: Reading):
        self._missing = _by_key({EVERY: reading.missing}, reading.missing_in)
        self._kept = _by_key(reading.not_missing)
        self._date_format = reading.date_format
        self._recode = {
            column_key(name): {form: tidy(new) for old, new in pairs.items() for form in _forms(old)}
            for name, pairs in reading.recode.items()
        }
        self._special = {*self._missing, *self._kept, *self._recode} - {EVERY}
        self.general = self._of(EVERY)

    def __getitem__(self, name: str) -> Codes:
        key = column_key(name) if self._special else EVERY
        return self._of(key) if key in self._special else self.general

    def _of(self, key: str) -> Codes:
        """What is said of one column outranks what is said of all."""
        own = self._missing[key] - self._kept[key]
        kept = (self._kept[EVERY] - own) | self._kept[key]
        missing = (self._missing[EVERY] - kept) | own
        return Codes(frozenset(missing), frozenset(kept), self._recode.get(key, {}), self._date_format)


def _forms(code: str) -> tuple[str, str]:
    """Levels are tidied before they are compared, but cells among numbers are only trimmed."""
    return tidy(code), code.strip()


def _by_key(*tables: Mapping[str, Iterable[str]]) -> defaultdict[str, set[str]]:
    codes = defaultdict[str, set[str]](set)
    for table in tables:
        for name, listed in table.items():
            codes[column_key(name)].update(*map(_forms, listed))
    return codes
