"""From the cells of a categorical column to levels.

Equal numbers are one level, so that `1` at one site meets `1.0` at another. But `0389` and `389`, or `250.1`
and `250.10`, can be two codes. One file with both is therefore refused, unless an option names them.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable
from dataclasses import replace

import numpy as np
import polars as pl
from numpy.typing import NDArray

from dnadmm.base.columns import Categorical, Variety
from dnadmm.base.names import code_name, is_numeral, level_name, sorted_levels, tidy
from dnadmm.data.readers.codes import USUAL_LABELS, Codes, Expected, among, number
from dnadmm.data.readers.file import File, quoted
from dnadmm.data.readers.standard import AsDates, StandardNames, find_standard_names
from dnadmm.study.column_options import how_to_settle
from dnadmm.study.formula.decimals import as_doubles

_RECODED = "--recode changed some values"


class Levels:
    """Collects a column batch by batch. Each distinct spelling is looked at only once, at the end.

    `typed` says that the format tells text from numbers, so that text was meant as it stands.
    """

    def __init__(
        self,
        file: File,
        name: str,
        codes: Codes,
        expected: Expected,
        typed: bool = False,
        as_dates: AsDates | None = None,
    ) -> None:
        self._file, self._name, self._expected, self._typed = file, name, expected, typed
        self._codes = replace(codes, kept=codes.kept.union(expected.levels))
        self._spellings: dict[str, int] = {}
        self._rows: list[NDArray[np.intp]] = [np.empty(0, dtype=np.intp)]
        self._doubts: list[str] = []
        self._as_dates = as_dates
        self._standard = StandardNames()

    def add(self, text: pl.Series | None = None, numbers: pl.Series | None = None) -> None:
        """A cell is null in one of the two, or in both. A stored number has no spelling of its own."""
        cells = None if numbers is None else self._spelled(numbers)
        if text is not None:
            cells = text.str.strip_chars() if cells is None else text.str.strip_chars().fill_null(cells)
        assert cells is not None
        cells = cells.fill_null("")
        distinct = cells.unique().sort().to_list()
        codes = [self._spellings.setdefault(cell, len(self._spellings)) for cell in distinct]
        self._rows.append(cells.replace_strict(distinct, codes, return_dtype=pl.Int64).to_numpy())

    def _spelled(self, numbers: pl.Series) -> pl.Series:
        distinct = numbers.drop_nulls().unique()
        halves = distinct.to_numpy().dtype == np.float16  # which Polars spells with their error
        spelled = (pl.Series(as_doubles(distinct.to_numpy())) if halves else distinct).cast(pl.String)
        names = np.array([level_name(cell) for cell in spelled], dtype=object)
        if numbers.dtype.is_float():  # a code that was rounded as it was stored is spelled as the code
            for code in filter(is_numeral, (*self._codes.missing, *self._codes.recode)):
                names[among(distinct.to_numpy(), [number(code)])] = level_name(code)
        return numbers.replace_strict(distinct, names.tolist(), default=None, return_dtype=pl.String)

    def finish(self, respell: Callable[[list[str]], list[str]] = list) -> Categorical:
        """`respell` writes numbers with a decimal point. Levels that were expected come first."""
        expected, texts = self._expected, self._texts(respell)
        strict = self._strict(set(texts.values()))
        known = _finder(expected.levels)
        names = {c: known(t, t not in strict) or self._name_of(t) for c, t in texts.items()}
        for doubt in self._doubts[:3]:
            self._file.warn(f"in column {quoted(self._name)}, {doubt}")
        levels = (*expected.levels, *sorted_levels(set(names.values()).difference(expected.levels)))
        position = {level: at for at, level in enumerate(levels)}
        rows = np.array([position[names[c]] if c in names else -1 for c in self._spellings], dtype=np.intp)
        written = {names[c]: text for c, text in texts.items() if is_numeral(text) and text != names[c]}
        strict_names = frozenset(name for name, text in written.items() if text in strict)
        cells = np.concatenate(self._rows).astype(np.intp, copy=False)  # an empty batch comes as text
        standard = self._standard.names
        return Categorical(
            levels,
            rows[cells],
            declared=expected.declared,
            written=written,
            strict=strict_names,
            in_file=self._variety(cells),
            standard={names[c]: standard[text] for c, text in texts.items() if text in standard},
            date_doubt=self._standard.date_doubt,
        )

    def _variety(self, cells: NDArray[np.intp]) -> Variety:
        """By the default codes alone, since the study's are the organiser's to choose."""
        plain = Codes()
        present = {cell: code for cell, code in self._spellings.items() if not plain.is_default(cell)}
        counts = np.bincount(cells, minlength=len(self._spellings))
        return Variety(len(set(map(level_name, present))), int(counts[list(present.values())].sum()))

    def _texts(self, respell: Callable[[list[str]], list[str]]) -> dict[str, str]:
        """Each cell that is not missing, as the study would write it."""
        cells, codes = list(self._spellings), self._codes
        named = {*codes.recode, *self._expected.levels}
        absent = codes.absent(cells)
        words = {cell for cell in absent | named if not is_numeral(cell)}
        rest = [cell for cell in cells if cell not in words]
        texts = {cell: tidy(cell) for cell in cells}
        texts |= {c: tidy(text) for c, text in zip(rest, respell(rest), strict=True) if c not in named}
        twins = _twins(texts)

        present = (texts[cell] for cell in cells if cell not in absent)
        self._standard = find_standard_names(
            self._file, self._name, present, codes, self._expected.levels, self._as_dates
        )
        texts = {cell: self._standard.asked_for.get(text, text) for cell, text in texts.items()}

        old, alone = _finder(codes.recode), set(cells).difference(*twins)
        recoded = {c: codes.recode[key] for c in cells if (key := old(texts[c], c in alone)) is not None}
        if codes.recode:
            note_recoding(self._file, self._name, bool(recoded))
        texts |= recoded
        gaps = codes.absent(set(texts.values()))
        texts = {cell: text for cell, text in texts.items() if text not in gaps}
        self._check_twins(twins, texts, named)
        return texts

    def _name_of(self, text: str) -> str:
        expected, name = self._expected, level_name(text)
        if not expected.levels or (expected.declared and name == text):
            return name
        if not expected.declared and name in expected.levels:  # a model may have been fitted on either
            self._doubts.append(f"{quoted(text)} is taken for the model's level {quoted(name)}")
            return name
        return text

    def _strict(self, texts: Collection[str]) -> set[str]:
        """The numbers whose spelling matters. `1.0` and `2.0` alone were numbers before they were text."""
        numerals = list(filter(is_numeral, texts))
        if self._typed and not all(re.fullmatch(r"[-+]?\d+\.0+", text) for text in numerals):
            return {text for text in numerals if text.removeprefix("+") != level_name(text)}
        return {text for text in numerals if code_name(text) != level_name(text)}

    def _check_twins(self, twins: Iterable[list[str]], texts: dict[str, str], named: set[str]) -> None:
        """Spellings that an option does not name must have become one. So must what a recoding makes."""
        role = self._expected.role
        if role == "target" and USUAL_LABELS.issuperset(map(level_name, texts.values())):
            return
        groups = [[cell for cell in group if cell in texts] for group in twins]
        unsettled = [g for g in groups if len(g) > 1 and not named.issuperset(g)]
        unsettled = [g for g in unsettled if not named.intersection(g) or len({texts[c] for c in g}) > 1]
        if not self._expected.levels:
            codes = {code_name(text): text for text in texts.values()}
            unsettled += _twins({text: text for text in codes.values()})
        for one, other, *_ in unsettled[:1]:
            both = f"{quoted(one)} and {quoted(other)} are the same number, spelled in two ways"
            if role == "input":
                self._doubts.append(both)
            else:
                raise self._file.error(
                    f"{both}. {how_to_settle(self._name, one, other)}",
                    f"column {quoted(self._name)}",
                    self._file.naming(
                        self._name, "a column of levels in its file spells one number in two ways"
                    ),
                )


def note_recoding(file: File, name: str, happened: bool) -> None:
    if not happened:
        file.warn(f"no cell of column {quoted(name)} is one that --recode names")
    elif _RECODED not in file.notes:
        file.notes.append(_RECODED)


def check_recoded_to_numbers(file: File, name: str, codes: Codes) -> None:
    for old, new in codes.recode.items():
        if np.isinf(codes.new_number(old)):
            raise file.error(
                f"--recode turns {quoted(old)} into {quoted(new)}, in a column of numbers: give a number, "
                "or make the column categorical",
                f"column {quoted(name)}",
                file.naming(name, "it recodes a column of numbers to text"),
            )


def _twins(texts: dict[str, str]) -> list[list[str]]:
    """The groups of cells whose texts are equal numbers."""
    groups = defaultdict(list)
    for cell, text in texts.items():
        if is_numeral(text):
            groups[level_name(text)].append(cell)
    return [group for group in groups.values() if len(group) > 1]


def _finder(keys: Collection[str]) -> Callable[[str, bool], str | None]:
    """Finds the key that is spelled as a cell is, or if asked to be loose, the only one of its value."""
    exact, counts = set(keys), Counter(map(code_name, keys))
    by_value = {code_name(key): key for key in keys if counts[code_name(key)] == 1}
    return lambda text, loose: text if text in exact else by_value.get(code_name(text)) if loose else None
