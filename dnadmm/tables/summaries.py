"""Rows that summarise other rows: totals, subtotals, means and the like.

A label proves nothing, since "Total" is also a kind of gastrectomy. A row is a summary if it also has the
shape of one, or if its formulas or its numbers show that it was computed from the others.
"""

from collections import defaultdict
from collections.abc import Mapping
from itertools import pairwise
from math import prod

import numpy as np
import polars as pl
from numpy.typing import NDArray

from dnadmm.arrays import Floats
from dnadmm.names import column_key
from dnadmm.tables import notation
from dnadmm.tables.arithmetic import LABELLED, LAST, Chance, Mask, Scope, Search, Sums, after_last
from dnadmm.tables.file import File, quoted
from dnadmm.tables.labels import PATTERN, Label, label_of
from dnadmm.tables.layout import Layout
from dnadmm.tables.markers import MISSING
from dnadmm.tables.table import Batch

FOOT_ROWS = 20  # the most that a block of summaries and remarks below a table can have

_WITNESSES = 8  # the columns whose arithmetic is checked
_CHIEF_WITNESSES = 2  # those with the most varied values
_EARLY = 2_000  # rows
_TRIALS = 5  # the rows by which a label is judged

Rows = NDArray[np.intp]


class Summaries:
    """Is shown a table's batches in order. `formulas` counts, by line, the cells that sum up a column."""

    def __init__(self, file: File, layout: Layout, formulas: Mapping[int, int]):
        self.file, self.layout, self.formulas = file, layout, formulas
        asked = {at for at, name in layout.names.items() if column_key(name) in file.expected}
        numeric = [at for at in layout.numeric if at in layout.names]
        ranked = sorted(numeric, key=lambda at: at not in asked)[:_WITNESSES]
        self.witnesses = sorted(
            ranked, key=lambda at: -len({*self._sample(at)}.difference(map(str, range(999))))
        )
        cells = pl.Series([cell for at in self.witnesses for cell in self._sample(at)], dtype=pl.String)
        self.mark = file.reading.decimal or notation.decimal_mark(cells) or "."
        self.numeric = set(layout.numeric)
        self.descriptive = list(filter(self._describes, range(min(layout.width, 20))))
        self.earlier, self.group = Sums(), Sums()  # of all data, and of that since the last summary
        self.verdicts: dict[tuple[int, Label], bool] = {}  # by column, whether a label is a summary's
        self.searching = True  # a table with summaries that are hard to see has one early, or at its end

    def find(self, batch: Batch, last: bool) -> Mask:
        with np.errstate(all="ignore"):
            closely = self.searching or last
            labelled = self._labelled(batch, closely)
            values = self._values(batch, closely or bool(labelled))
            found = self._computed(batch)
            for column, labels in labelled.items():
                found |= self._by_label(batch, values, column, labels, found, last)
            if self.witnesses and closely:
                self._by_arithmetic(batch, values, found, last)
            for column, labels in labelled.items():
                self._settle_doubts(batch, values, column, labels, found, last)
            if last:
                self._finish_block(batch, found)
            self._remember(values, found)
        self.searching = bool(
            found.any() or (self.searching and np.max(self.earlier.count, initial=0) < _EARLY)
        )
        return found

    def _sample(self, column: int) -> list[str]:
        return [row.cell(column) for row in self.layout.body]

    def _values(self, batch: Batch, closely: bool) -> Floats:
        """Parsing is slow, so few columns are parsed unless `closely`. The others' sums become infinite."""
        values = np.full((len(self.witnesses), len(batch)), np.nan)
        for rank, (column, at) in enumerate(zip(values, self.witnesses, strict=True)):
            if at in batch.text and not closely and rank >= _CHIEF_WITNESSES:
                column[:] = np.inf
            elif at in batch.text:
                column[:] = notation.parse(batch.text[at].str.strip_chars(), self.mark).to_numpy()
            if at in batch.numbers:
                np.fmax(column, batch.numbers[at].to_numpy(), out=column)
        return values.T

    def _remember(self, values: Floats, found: Mask) -> None:
        if found.any():
            self.earlier += Sums.of(values[~found])
            self.group = Sums.of(values[np.flatnonzero(found)[-1] + 1 :])
        else:
            sums = Sums.of(values)
            self.earlier, self.group = self.earlier + sums, self.group + sums

    def _computed(self, batch: Batch) -> Mask:
        """Most of the row's numbers must be formulas: one alone may fill a gap with the column's mean."""
        found = np.zeros(len(batch), dtype=bool)
        if self.formulas:
            numbers = sum(cells.is_not_null().to_numpy().astype(int) for cells in batch.numbers.values())
            found |= 2 * np.array([self.formulas.get(line, 0) for line in batch.lines.tolist()]) > numbers
        return found

    def _labelled(self, batch: Batch, closely: bool) -> dict[int, dict[Label, Rows]]:
        """By column and label, the rows that have it."""
        found: dict[int, dict[Label, Rows]] = defaultdict(dict)
        columns = [at for at, cells in batch.text.items() if closely or self._may_have_labels(at, cells)]
        if not columns:
            return found
        cells = pl.concat([batch.text[at] for at in columns], rechunk=True)
        hits = cells.str.contains(PATTERN).arg_true()
        frame = pl.DataFrame(
            {"cell": cells.gather(hits), "which": hits // len(batch), "row": hits % len(batch)}
        )
        parts: dict[tuple[int, Label], list[list[int]]] = defaultdict(list)
        for cell, which, rows in frame.group_by("cell", "which", maintain_order=True).agg("row").iter_rows():
            at, label = columns[which], label_of(cell)
            declared = cell.strip() in self.file.named_levels(self.layout.names.get(at, ""))
            if label and not declared and (closely or self.verdicts.get((at, label), True)):
                parts[at, label].append(rows)
        for (column, label), lists in parts.items():
            found[column][label] = np.sort(np.concatenate(lists))
        return found

    def _may_have_labels(self, column: int, cells: pl.Series) -> bool:
        """A quick sieve. Labels that were found to be levels do not count."""
        if column in self.numeric:
            return bool((cells >= "A").any())
        if cells.head(200).n_unique() < 100:
            cells = cells.unique()
        labels = map(label_of, cells.filter(cells.str.contains(PATTERN)))
        return any(label and self.verdicts.get((column, label), True) for label in labels)

    def _by_label(
        self, batch: Batch, values: Floats, column: int, labels: dict[Label, Rows], known: Mask, last: bool
    ) -> Mask:
        """A label is a summary's in all its rows or in none. What that misses is left to the arithmetic."""
        found, plain = np.zeros(len(batch), dtype=bool), ~known
        plain[np.concatenate(list(labels.values()))] = False
        foot = after_last(plain) if last else len(batch)
        # A block at the foot shows itself by an empty row above it, or by labels that are nowhere else.
        set_off = 0 < foot < len(batch) and (
            batch.lines[foot] > batch.lines[foot - 1] + 1
            or sum(label.alone and len(rows) == 1 and rows[0] >= foot for label, rows in labels.items()) > 1
        )
        for label, rows in sorted(labels.items(), key=lambda item: item[1][0]):
            verdict = self.verdicts.get((column, label))
            if verdict is None:
                at_foot = rows[0] >= foot and not batch.cells(column).gather(rows).is_duplicated().any()
                verdict = bool(
                    (rows[0] > 0 and found[rows[:1] - 1 if at_foot else rows - 1].all())
                    or (at_foot and label.clear and label.alone and set_off)
                    or (
                        self._is_out_of_place(column, label, at_foot)
                        and not self._is_identified(batch.take(rows[:FOOT_ROWS]), column)
                    )
                    or (label.clear and self._is_bare(batch.take(rows[:FOOT_ROWS]), column, at_foot))
                    or self._adds_up(values, label, rows, plain)
                    < (LAST if at_foot and label.clear else LABELLED)
                )
                if label.clear if verdict else len(rows) > FOOT_ROWS and len(rows) > len(batch) / 100:
                    self.verdicts[column, label] = verdict
            found[rows] = verdict
        return found

    def _is_out_of_place(self, column: int, label: Label, at_foot: bool) -> bool:
        """Among identifiers, numbers or dates, or in the margin, the word cannot be a value."""
        others = [cell for cell in self._sample(column) if not label_of(cell)]
        filled = [cell for cell in others if cell not in MISSING]
        if not filled:
            return column not in self.layout.names
        may_be_level = not (label.clear and label.alone) or label.statistic == "total"
        if may_be_level and self.file.is_named_in("categorical", self.layout.names.get(column, "")):
            return False
        if column > min(self.layout.names) and column in self.layout.numeric:
            at_foot &= label.clear and label.alone  # "missing" or "max" may stand for a measurement
        distinct = len(set(filled)) == len(others) > 9
        coded = _are_codes(filled[: max(10, len(filled) - 3)])  # the last may be labels that are not known
        if coded and (len(set(filled)) > 9 or len(set(filled)) == len(others)):
            return label.clear or at_foot
        return label.clear and label.alone and at_foot and (coded or distinct)

    def _is_identified(self, rows: Batch, column: int) -> bool:
        """Whether they have an identifier like all others, in a column that has a name."""
        others = [row for row in self.layout.body if not label_of(row.cell(column))]
        for at in self.layout.names.keys() & self.descriptive:
            cells = [row.cell(at) for row in others]
            if at != column and len(set(cells)) == len(cells) > 9 and _are_codes([*cells, *rows.cells(at)]):
                return True
        return False

    def _is_bare(self, rows: Batch, column: int, at_foot: bool) -> bool:
        """Whether they lack the identifier that all others have. Other gaps may go with a level."""
        others = [row for row in self.layout.body if not label_of(row.cell(column))]
        for at in self.descriptive:
            cells = [row.cell(at) for row in others]
            telling = at_foot or (at < 2 and len(set(cells)) == len(cells))
            if at != column and telling and cells and all(cells) and (rows.cells(at) == "").all():
                return True
        return False

    def _describes(self, column: int) -> bool:
        """Whether the column mostly holds a word, or the number of the row."""
        cells = list(filter(None, self._sample(column)))
        counts = column == 0 and all(map(str.isdecimal, cells)) and len(set(cells)) == len(cells)
        return len(cells) > 0.6 * len(self.layout.body) and (counts or column not in self.numeric)

    def _adds_up(self, values: Floats, label: Label, rows: Rows, plain: Mask) -> float:
        """How likely data is to summarise the group above or below it, or the table, as these rows do."""
        least = 1.0
        if not self.witnesses or not plain.any():
            return least
        chance, edges = Chance(values[plain]), [-1, *rows[: _TRIALS + 1].tolist(), len(values)]
        groups = [values[start + 1 : end][plain[start + 1 : end]] for start, end in pairwise(edges)]
        above = [Scope(group, Sums() if at else self.group) for at, group in enumerate(groups)]
        below = [Scope(group) for group in groups[1:]]
        whole = [Scope(values[plain], self.earlier)] if len(rows) == 1 else []
        for scopes in (above, below, whole):
            trials = zip(rows[:_TRIALS], scopes, strict=False)
            chances = [chance.of(values[row], scope, label.statistic) for row, scope in trials]
            matches = [one for one in chances if one is not None]
            if 2 * len(matches) > len(chances):
                least = min(least, prod(matches))
        return least

    def _by_arithmetic(self, batch: Batch, values: Floats, found: Mask, last: bool) -> None:
        """Adds to `found` the rows whose numbers alone give them away."""
        apart = np.diff(batch.lines) > 1
        suspect = np.append(apart, False) | np.insert(apart, 0, False)
        for at in self.descriptive:
            suspect |= (batch.cells(at) == "").to_numpy()
        targets = np.array([self.file.is_named_in("target", self.layout.names[at]) for at in self.witnesses])
        Search(values, found, suspect, targets, last, self.earlier, self.group).run()
        if last and not np.any(self.earlier.count):  # totals may also stand above their rows
            Search(values[::-1], found[::-1], suspect[::-1], targets, ends=True).run()

    def _finish_block(self, batch: Batch, found: Mask) -> None:
        """Next to a summary near the end, a row that has no identifier of the usual kind is one too."""
        first = max(len(batch) - FOOT_ROWS, 1)
        if not found[first:].any():
            return
        for at in self.descriptive:
            cells, top = batch.cells(at), first + int(found[first:].argmax())
            while top > first and cells[top - 1] not in MISSING and not _are_codes([cells[top - 1]]):
                top -= 1
            above = [row.cell(at) for row in self.layout.body if row.line < batch.lines[top]]
            if _are_codes(above) and len(set(above)) > len(above) / 2:
                for row, cell in enumerate(cells[top:], top):
                    found[row] |= row == top or (found[row - 1] and not _are_codes([cell]))

    def _settle_doubts(
        self, batch: Batch, values: Floats, column: int, labels: dict[Label, Rows], found: Mask, last: bool
    ) -> None:
        """Rows with a clear label whose numbers do not add up, perhaps because the data changed since."""
        for label, every in labels.items():
            rows = every[~found[every]]
            others = ~found
            others[rows] = False
            if not (label.clear and len(rows) and others.any()):
                continue
            where = f"{self.layout.unit} {batch.lines[rows[0]]}"
            cell = quoted(batch.cells(column)[int(rows[0])])
            beyond = np.abs(values[rows]) > 1.25 * np.fmax.reduce(np.abs(values[others]))
            filled = np.count_nonzero(~np.isnan(values[rows]), axis=1)
            outsized = (2 * beyond.sum(axis=1) > filled).all()
            scattered = others.sum() > 9 and (np.diff(rows) > 2).all()
            if outsized and last and len(rows) == 1 and rows[0] >= after_last(others):
                found[rows] = True
            elif outsized and scattered and label.statistic == "total" and filled.min() > 1:
                raise self.file.error(
                    f"{cell} looks like a total of other rows, but does not add up: delete such rows. "
                    "If it is data, name it with --levels",
                    where,
                    public="its file has a row that may be a total of other rows",
                )
            elif len(rows) == 1 and label.alone and len(batch) > 9:
                shown = self.file.shows(self.layout.names.get(column, ""))
                self.file.warn(
                    f"{where} says {cell}, but is read as data since it does not summarise the others. "
                    "If it is meant to, delete it",
                    note="a row that is labelled like a summary was read as data" if shown else "",
                )


def _are_codes(cells: list[str]) -> bool:
    """As identifiers, numbers and dates are."""
    return all(cell.count(" ") < 2 and any(map(str.isdecimal, cell)) for cell in cells)
