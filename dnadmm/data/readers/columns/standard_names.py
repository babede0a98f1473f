"""A standard name is the one name of a level that sites write in different ways.

That of `17.05.2021` is `2021-05-17`, and that of single precision's `5.6999998` is `5.7`. An option or a
model may name a level in either way. Any other level stays as it is written, which is all that an agent of an
earlier release knows, until the roll call has shown who takes part.
"""

from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, field
from datetime import date

import numpy as np

from dnadmm.base.names import is_numeral, level_name
from dnadmm.data.readers.columns.codes import Codes
from dnadmm.data.readers.columns.dates import Dates, read_dates
from dnadmm.data.readers.file import File, quoted
from dnadmm.study.formula.decimals import restore_decimals
from dnadmm.study.formula.values import DATE

AsDates = Callable[[list[str]], dict[str, str]]  # the date of each cell, where a column's type tells it

_SINGLE_LENGTH = 9  # characters, from which a number can show the error of single precision
_WIDENED_LENGTH = 14  # and from which it hardly does so by chance


@dataclass(frozen=True)
class StandardNames:
    """Holds the standard names of a column's levels. Both mappings are by the text of a cell."""

    names: dict[str, str] = field(default_factory=dict)
    asked_for: dict[str, str] = field(default_factory=dict)  # by an option or a model, and so used at once
    date_doubt: str = ""  # why cells that look like dates were not read as dates


def find_standard_names(
    file: File,
    column: str,
    texts: Iterable[str],
    codes: Codes,
    levels: Collection[str],
    as_dates: AsDates | None,
) -> StandardNames:
    """Find the standard names of a column's dates and long decimals, and report any doubt about them.

    `texts` are the cells that have a value, and `levels` those of the study or the model.
    """
    values = list(dict.fromkeys(text for text in texts if text not in codes.recode))
    dates = Dates(as_dates(values)) if as_dates else read_dates(column, values, codes.date_format)
    names = _as_decimals(values) | dates.iso
    named = set(map(level_name, (*levels, *codes.recode, *codes.missing)))
    if dates.doubt and any(level_name(text) not in named and not DATE.fullmatch(text) for text in values):
        meets_dates = any(map(DATE.fullmatch, (*levels, *codes.recode)))
        _report_doubt(file, column, dates.doubt, meets_dates)
    if dates.formatted and any(DATE.fullmatch(text) for text in values if text not in dates.iso):
        file.warn(
            f"in column {quoted(column)}, some dates fit --date-format and others are in ISO form. "
            "A spreadsheet that converts only some dates has often swapped their day and month: check those",
            note="a column has dates in two forms, and a spreadsheet may have swapped some days and months",
        )
    if dates.formatted and "%y" in (codes.date_format or ""):
        _check_century(file, column, dates)
    asked_for = {
        text: name
        for text, name in names.items()
        if (dates.formatted or name in named) and level_name(text) not in named
    }
    return StandardNames(names, asked_for, dates.doubt)


def _as_decimals(texts: Iterable[str]) -> dict[str, str]:
    """Return the short decimal for each text that is a single-precision number with its error written out.

    A code such as 1982.3101 can look like one, so a short one counts only if all in the column do.
    """
    numerals = [text for text in texts if len(text) >= _SINGLE_LENGTH and "." in text and is_numeral(text)]
    numbers = np.array(numerals, dtype=float)
    pairs = zip(numerals, numbers, restore_decimals(numbers).tolist(), strict=True)
    found = {text: level_name(repr(decimal)) for text, number, decimal in pairs if decimal != number}
    if len(found) == len(numerals):
        return found
    return {text: decimal for text, decimal in found.items() if len(text) >= _WIDENED_LENGTH}


def _report_doubt(file: File, column: str, doubt: str, meets_dates: bool) -> None:
    """Warn that dates in doubt stay text, or raise an error if the study's levels or codes are dates."""
    where = f"column {quoted(column)}"
    if meets_dates:
        public = "the dates in a column of its file are in doubt, and may need --date-format"
        raise file.error(doubt, where, file.with_column_name(column, public))
    file.warn(f"in {where}, cells that look like dates stay text, since {doubt}")


def _check_century(file: File, column: str, dates: Dates) -> None:
    """Warn if a year of two digits was read as one that is later than next year."""
    cell = max(dates.iso, key=dates.iso.__getitem__)
    if int(dates.iso[cell][:4]) > date.today().year + 1:
        file.warn(
            f"in column {quoted(column)}, {quoted(cell)} is read as {dates.iso[cell]}. If that is a century "
            "late, export years in full",
            note="years of two digits were read as years that are still to come",
        )
