"""This module turns the cells of a categorical column into levels.

Equal numbers are one level, so that `1` at one site meets `1.0` at another. But `0389` and `389`, or `250.1`
and `250.10`, can be two codes. One file with both is therefore refused, unless an option names them.

A value goes through three forms here. A `cell` is as the file has it, trimmed. Its `text` is the cell tidied,
with a decimal point, and recoded. Its `name` is the level that the text stands for.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable
from dataclasses import replace

import numpy as np
import polars as pl
from numpy.typing import NDArray

from dnadmm.base.columns import Categorical, LevelCount
from dnadmm.base.names import code_name, is_numeral, level_name, sorted_levels, tidy
from dnadmm.data.readers.columns.codes import USUAL_LABELS, Codes, ExpectedLevels, among, number
from dnadmm.data.readers.columns.standard_names import AsDates, StandardNames, find_standard_names
from dnadmm.data.readers.file import File, quoted
from dnadmm.study.column_options import how_to_settle
from dnadmm.study.formula.decimals import as_doubles

_RECODED = "--recode changed some values"
_MOST_DOUBTS = 3  # that are reported for one column


class LevelCollector:
    """Collects a column batch by batch. Each distinct spelling is looked at only once, at the end.

    `typed` says that the format tells text from numbers, so that text was meant as it stands. `as_dates`
    gives the dates of a column whose type says that it holds dates.
    """

    def __init__(
        self,
        file: File,
        name: str,
        codes: Codes,
        expected: ExpectedLevels,
        typed: bool = False,
        as_dates: AsDates | None = None,
    ) -> None:
        self._file = file
        self._name = name
        self._expected = expected
        self._typed = typed
        self._codes = replace(codes, kept=codes.kept.union(expected.levels))
        self._spellings: dict[str, int] = {}  # a number for each distinct cell
        self._rows: list[NDArray[np.intp]] = [np.empty(0, dtype=np.intp)]  # those numbers, batch by batch
        self._doubts: list[str] = []
        self._as_dates = as_dates
        self._standard = StandardNames()

    def add(self, text: pl.Series | None = None, numbers: pl.Series | None = None) -> None:
        """Add the rows of a batch. Each cell is null in `text`, in `numbers` or in both."""
        cells = None if numbers is None else self._numbers_as_text(numbers)
        if text is not None:
            cells = text.str.strip_chars() if cells is None else text.str.strip_chars().fill_null(cells)
        assert cells is not None
        cells = cells.fill_null("")
        distinct = cells.unique().sort().to_list()
        codes = [self._spellings.setdefault(cell, len(self._spellings)) for cell in distinct]
        self._rows.append(cells.replace_strict(distinct, codes, return_dtype=pl.Int64).to_numpy())

    def _numbers_as_text(self, numbers: pl.Series) -> pl.Series:
        """Write stored numbers as levels, since they have no spelling of their own."""
        distinct = numbers.drop_nulls().unique()
        is_half_precision = distinct.to_numpy().dtype == np.float16  # which Polars spells with its error
        decimals = pl.Series(as_doubles(distinct.to_numpy())) if is_half_precision else distinct
        names = np.array([level_name(cell) for cell in decimals.cast(pl.String)], dtype=object)
        if numbers.dtype.is_float():  # a code that was rounded as it was stored is spelled as the code
            for code in filter(is_numeral, (*self._codes.missing, *self._codes.recode)):
                names[among(distinct.to_numpy(), [number(code)])] = level_name(code)
        return numbers.replace_strict(distinct, names.tolist(), default=None, return_dtype=pl.String)

    def finish(self, respell: Callable[[list[str]], list[str]] = list) -> Categorical:
        """Return the column of all the rows that were added. Levels that were expected come first.

        `respell` writes the cells that are numbers with a decimal point.
        """
        expected = self._expected
        texts = self._texts(respell)
        strict = self._with_strict_spelling(set(texts.values()))
        find_expected = _KeyFinder(expected.levels).find
        names = {
            cell: find_expected(text, by_value=text not in strict) or self._name_of(text)
            for cell, text in texts.items()
        }
        for doubt in self._doubts[:_MOST_DOUBTS]:
            self._file.warn(f"in column {quoted(self._name)}, {doubt}")

        levels = (*expected.levels, *sorted_levels(set(names.values()).difference(expected.levels)))
        position = {level: at for at, level in enumerate(levels)}
        level_of_spelling = [position[names[cell]] if cell in names else -1 for cell in self._spellings]
        spelling_of_row = np.concatenate(self._rows).astype(
            np.intp, copy=False
        )  # an empty batch comes as text
        written = {
            names[cell]: text for cell, text in texts.items() if is_numeral(text) and text != names[cell]
        }
        standard = self._standard.names
        return Categorical(
            levels,
            np.array(level_of_spelling, dtype=np.intp)[spelling_of_row],
            declared=expected.declared,
            written=written,
            strict=frozenset(name for name, text in written.items() if text in strict),
            in_file=self._variety(spelling_of_row),
            standard={names[cell]: standard[text] for cell, text in texts.items() if text in standard},
            date_doubt=self._standard.date_doubt,
        )

    def _variety(self, spelling_of_row: NDArray[np.intp]) -> LevelCount:
        """Count the levels in the file, and the rows that have one.

        Only the default codes count as missing here, since the study's are the organiser's to choose.
        """
        defaults = Codes()
        present = {cell: at for cell, at in self._spellings.items() if not defaults.is_default(cell)}
        counts = np.bincount(spelling_of_row, minlength=len(self._spellings))
        return LevelCount(
            levels=len(set(map(level_name, present))), rows=int(counts[list(present.values())].sum())
        )

    def _texts(self, respell: Callable[[list[str]], list[str]]) -> dict[str, str]:
        """Return the text of each cell that is not missing, which is how the study would write it."""
        cells = list(self._spellings)
        codes = self._codes
        named = {*codes.recode, *self._expected.levels}
        absent = codes.absent(cells)
        # A word that is missing, or that an option names, must not keep the numbers from being respelled.
        known_words = {cell for cell in absent | named if not is_numeral(cell)}
        others = [cell for cell in cells if cell not in known_words]
        texts = {cell: tidy(cell) for cell in cells}
        for cell, respelled in zip(others, respell(others), strict=True):
            if cell not in named:
                texts[cell] = tidy(respelled)
        equal_numbers = _equal_number_groups(texts)

        present = (texts[cell] for cell in cells if cell not in absent)
        self._standard = find_standard_names(
            self._file, self._name, present, codes, levels=self._expected.levels, as_dates=self._as_dates
        )
        texts = {cell: self._standard.asked_for.get(text, text) for cell, text in texts.items()}

        texts |= self._recoded(texts, equal_numbers)
        missing = codes.absent(set(texts.values()))
        texts = {cell: text for cell, text in texts.items() if text not in missing}
        self._check_equal_numbers(equal_numbers, texts, named)
        return texts

    def _recoded(self, texts: dict[str, str], equal_numbers: list[list[str]]) -> dict[str, str]:
        """Return the new text of each cell that --recode names, and report whether there is any.

        A number is matched by its value only if the column spells it in one way.
        """
        recode = self._codes.recode
        find_old = _KeyFinder(recode).find
        spelled_one_way = set(texts).difference(*equal_numbers)
        recoded = {}
        for cell, text in texts.items():
            old = find_old(text, by_value=cell in spelled_one_way)
            if old is not None:
                recoded[cell] = recode[old]
        if recode:
            note_recoding(self._file, self._name, happened=bool(recoded))
        return recoded

    def _name_of(self, text: str) -> str:
        """Return the level for a text that was not found among the expected levels."""
        expected = self._expected
        name = level_name(text)
        if not expected.levels or (expected.declared and name == text):
            return name
        if not expected.declared and name in expected.levels:  # a model may have been fitted on either
            self._doubts.append(f"{quoted(text)} is taken for the model's level {quoted(name)}")
            return name
        return text

    def _with_strict_spelling(self, texts: Collection[str]) -> set[str]:
        """Return the numbers whose spelling matters, so that no other spelling may stand for them.

        In a typed format, text was meant as it stands. But a column of only `1.0`, `2.0` and the like held
        numbers before it was text.
        """
        numerals = list(filter(is_numeral, texts))
        if self._typed and not all(re.fullmatch(r"[-+]?\d+\.0+", text) for text in numerals):
            return {text for text in numerals if text.removeprefix("+") != level_name(text)}
        return {text for text in numerals if code_name(text) != level_name(text)}

    def _check_equal_numbers(
        self, groups: Iterable[list[str]], texts: dict[str, str], named: set[str]
    ) -> None:
        """Refuse a column that spells one number in two ways. For a model's input, only warn of it.

        `groups` are the cells that were equal numbers before any recoding, and `named` those that an option
        names. Spellings that an option does not name must have become one. So must what a recoding makes.
        """
        role = self._expected.role
        if role == "target" and USUAL_LABELS.issuperset(map(level_name, texts.values())):
            return
        unsettled = []
        for group in groups:
            present = [cell for cell in group if cell in texts]
            if len(present) < 2 or named.issuperset(present):
                continue
            if named.isdisjoint(present) or len({texts[cell] for cell in present}) > 1:
                unsettled.append(present)
        if not self._expected.levels:
            by_code_name = {code_name(text): text for text in texts.values()}
            unsettled += _equal_number_groups({text: text for text in by_code_name.values()})
        if not unsettled:
            return
        one, other, *_ = unsettled[0]
        both = f"{quoted(one)} and {quoted(other)} are the same number, spelled in two ways"
        if role == "input":
            self._doubts.append(both)
            return
        public = "a column of levels in its file spells one number in two ways"
        raise self._file.error(
            f"{both}. {how_to_settle(self._name, one, other)}",
            f"column {quoted(self._name)}",
            self._file.with_column_name(self._name, public),
        )


def note_recoding(file: File, name: str, happened: bool) -> None:
    """Tell other sites that --recode changed values, or warn this one that it matched no cell."""
    if not happened:
        file.warn(f"no cell of column {quoted(name)} is one that --recode names")
    elif _RECODED not in file.notes:
        file.notes.append(_RECODED)


def check_recoded_to_numbers(file: File, name: str, codes: Codes) -> None:
    """Raise an error if --recode turns a cell of this numeric column into text."""
    for old, new in codes.recode.items():
        if np.isinf(codes.new_number(old)):
            raise file.error(
                f"--recode turns {quoted(old)} into {quoted(new)}, in a column of numbers: give a number, "
                "or make the column categorical",
                f"column {quoted(name)}",
                file.with_column_name(name, "it recodes a column of numbers to text"),
            )


def _equal_number_groups(texts: dict[str, str]) -> list[list[str]]:
    """Return the groups of two or more cells whose texts are equal numbers."""
    groups = defaultdict(list)
    for cell, text in texts.items():
        if is_numeral(text):
            groups[level_name(text)].append(cell)
    return [group for group in groups.values() if len(group) > 1]


class _KeyFinder:
    """Finds the key, among the levels or the codes that an option names, that a text stands for."""

    def __init__(self, keys: Collection[str]):
        self._exact = set(keys)
        counts = Counter(map(code_name, keys))
        self._by_value = {code_name(key): key for key in keys if counts[code_name(key)] == 1}

    def find(self, text: str, by_value: bool) -> str | None:
        """Return the key that is spelled as the text is, or with `by_value`, the only key of its value."""
        if text in self._exact:
            return text
        return self._by_value.get(code_name(text)) if by_value else None
