"""This module finds out which of a file's columns a study means, and in what roles."""

import difflib
import re
import shlex
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dnadmm.base.errors import public_error
from dnadmm.base.limits import MAX_NAME_LENGTH
from dnadmm.base.names import NO_NAME, column_key, tidy
from dnadmm.data.dataset import Origin
from dnadmm.data.design.model_spec import ModelSpec
from dnadmm.data.readers.columns.codes import ExpectedLevels
from dnadmm.data.readers.file import File, quoted
from dnadmm.data.readers.source import ColumnSource, is_index
from dnadmm.study import Reading, Study
from dnadmm.study.column_options import EVERY, has_equals
from dnadmm.study.formula.tree import Name, columns_in
from dnadmm.study.site_hint import site_hint

_MOST_SUGGESTED = 5  # unknown names for which close ones are sought, since each costs a pass over all columns
_MOST_LISTED = 12  # of the file's columns, in a message


@dataclass(frozen=True)
class ColumnSelection:
    """Lists by position the columns that a study reads. Each is either numeric or categorical."""

    spec: ModelSpec
    names: dict[int, Name]  # of all that are read
    targets: list[int]  # the responses that are columns as they stand
    features: list[int]  # the others that the study reads
    numeric: list[int]
    categorical: dict[int, ExpectedLevels]
    undropped: tuple[str, ...]  # names to drop that no column has

    def origin(self, file: File, source: ColumnSource, lines: NDArray[np.intp]) -> Origin:
        """Record a data set's origin: the file's version, its lines, and the columns read and offered."""
        read = frozenset(name.key for name in self.names.values())
        offered = frozenset(map(column_key, source.names.values()))
        if source.indexed:  # an index that no row has is a column of zeros
            offered |= {key for key in file.only or () if is_index(key)}
        return Origin(file.stamp, file.facts.get("sheet"), lines, read, offered)


class ColumnFinder:
    """Finds columns by name. Given the study that is to be fitted, it can say more of one that is absent."""

    def __init__(self, file: File, names: Mapping[int, str], study: Study | None = None):
        self.file = file
        self.names = names
        self._study = study
        self.positions = defaultdict(list)  # by key, since a file may have a name twice
        for at, name in names.items():
            self.positions[column_key(name)].append(at)

    def every(self, names: Iterable[str]) -> set[int]:
        """Return the positions of all columns that have one of these names. Absent names are ignored."""
        return {at for name in names for at in self.positions.get(column_key(name), ())}

    def one(self, name: str, key: str = "") -> int:
        """Return the position of the only column with this name, or raise an error.

        `key` is the name's key, if the caller has it already.
        """
        found = self.positions.get(key or column_key(name))
        if not found:
            hint = site_hint(self._study, name) if self._study else ""
            raise self.file.error(self.absence(name) + hint, public=f"its file has no column {name!r}{hint}")
        if len(found) > 1:
            raise self.file.error(
                f"columns {found[0] + 1} and {found[1] + 1} are both named {quoted(name)}: rename one",
                public="its file has two columns of the same name",
            )
        return found[0]

    def absence(self, name: str) -> str:
        """Say that there is no such column, and what may have been meant."""
        close = difflib.get_close_matches(column_key(name)[:MAX_NAME_LENGTH], self.positions, n=3)
        whole = next((own for own in self.names.values() if _is_piece(name, own)), None)
        if self.file.facts.get("header") == "none":
            last = max(self.names, default=0) + 1
            advice = f"no header was found, so its columns are 1 to {last}. If it has one, give --header"
        elif whole:
            written = shlex.quote('"' + whole.replace('"', '""') + '"')
            advice = f"if you mean {quoted(whole)}, write it in double quotes, as {written}"
        elif close:
            suggestions = [quoted(self.names[self.positions[key][0]]) for key in close]
            advice = f"did you mean {' or '.join(suggestions)}?"
        else:
            shown = [quoted(own) for own in self.names.values()]
            more = ", ..." if len(shown) > _MOST_LISTED else ""
            advice = f"its columns are {', '.join(shown[:_MOST_LISTED])}{more}"
        header = self.file.facts.get("header", "none")
        if name.isdecimal() and header != "none":
            advice = f"the header in {header} names the columns, so they have no numbers; {advice}"
        return f"no column {quoted(name)}: {advice}"

    def check_coded(self, reading: Reading, excused: Iterable[str] = ()) -> None:
        """Raise an error if an option gives codes for a column that is neither here nor `excused`.

        With a misspelled name, the codes in the intended column would be fitted as values.
        """
        for code in reading.missing:
            if has_equals(code):
                self.file.warn(
                    f"{quoted(code)} is ignored: it is from a release with no codes for single columns"
                )
        known = {*self.positions, EVERY, *map(column_key, excused), *(self.file.only or ())}
        tables: dict[str, Iterable[str]] = {
            "missing": reading.missing_in,
            "not-missing": reading.not_missing,
            "recode": reading.recode,
        }
        for flag, table in tables.items():
            for name in table:
                if column_key(name) not in known or (name == EVERY and flag == "recode"):
                    raise self.file.error(
                        f"--{flag} is for a column that is not here. There is {self.absence(name)}",
                        public=f"its file lacks a column that --{flag} names",
                    )


def _is_piece(name: str, column: str) -> bool:
    """Tell whether the name is a piece of a column's name, which an option splits at `,`, `:` and `=`."""
    pieces = re.split("[,:=]", column)
    return len(pieces) > 1 and column_key(name) in map(column_key, pieces)


def renamed(file: File, names: Mapping[int, str]) -> Mapping[int, str]:
    """Return the columns that are not hidden, under the study's names, which a file may already have."""
    if file.hides_columns:  # a column that is absent or there twice matters only once it is used
        new = {column_key(own): tidy(name) for own, name in file.reading.rename.items()}
        return {at: new.get(column_key(own), own) for at, own in names.items() if file.shows_column(own)}
    if not file.reading.rename:
        return names
    finder = ColumnFinder(file, names)
    changed = {}
    new_keys = {column_key(name) for own, name in file.reading.rename.items() if finder.every([own])}
    for own, name in file.reading.rename.items():
        if finder.every([own]):
            changed[finder.one(own)] = tidy(name)
        elif not finder.every([name]) and column_key(name) not in new_keys:
            raise file.error(
                f"--rename is for a column that is not here. There is {finder.absence(own)}",
                public="its file lacks a column that --rename names",
            )
    return {**names, **changed}


def select(file: File, source: ColumnSource, study: Study) -> ColumnSelection:
    """Find the study's columns in the file, and check that the options agree on their roles."""
    finder = ColumnFinder(file, source.names, study)
    if not (study.targets or source.indexed or not study.needs.response):
        advice = "name the column to predict with --target, or give --formula"
        raise file.error(advice, public="the study names no target")
    spec = _recipe(finder, source, study)
    targets = [finder.one(y.name) for y in spec.formula.outcomes if isinstance(y, Name)]
    used = {finder.one(name.name, name.key): name for name in spec.inputs}
    levels = {finder.one(name): listed for name, listed in study.levels.items()}
    declared = {*levels, *map(finder.one, study.categorical)}  # the columns that are said to be categorical
    if study.by:
        declared.add(finder.one(study.by))
    dropped = (*study.drop, *(name.name for name in _subtracted(spec)))

    finder.check_coded(study, excused=dropped)
    _check_roles(finder, spec, targets, declared)
    if study.features or study.formula:
        chooser = "--formula" if study.formula else "--features"
        for at in sorted(declared.difference(used, finder.every(dropped))):
            shown = quoted(source.names[at])
            file.warn(f"{shown} is left out: it is in --categorical or --levels, but not in {chooser}")
    for at in used:
        if len(source.names[at]) > MAX_NAME_LENGTH:
            raise file.error(f"the name of column {at + 1} is over {MAX_NAME_LENGTH} characters: shorten it")

    responses = set(targets)
    categorical = {
        at: ExpectedLevels(
            "target" if at in responses else "feature", levels.get(at, ()), declared=at in levels
        )
        for at, name in used.items()
        if name.key in spec.categorical_keys
    }
    return ColumnSelection(
        spec=spec,
        names=used,
        targets=targets,
        features=[at for at in used if at not in responses],
        numeric=[at for at in used if at not in categorical],
        categorical=categorical,
        undropped=_undropped(finder, dropped),
    )


def _recipe(finder: ColumnFinder, source: ColumnSource, study: Study) -> ModelSpec:
    """Make the model's spec for this file. If the study chooses no columns, it gets all that are left."""
    targets = []
    if study.needs.response and not study.formula:
        targets = [source.names[finder.one(name)] for name in study.target or ("label",)]
    if wanted := {finder.one(name) for name in study.chosen}:
        return ModelSpec.of(study, targets, [name for at, name in source.names.items() if at in wanted])
    not_features = list(study.drop)
    if source.indexed and study.needs.response:
        not_features.append("label")
    if study.weights and not study.formula:
        not_features.append(study.weights)
    unused = finder.every(not_features)
    return ModelSpec.of(study, targets, [name for at, name in source.names.items() if at not in unused])


def _subtracted(spec: ModelSpec) -> list[Name]:
    """Return the columns that a formula names only after a minus.

    They are dropped, and so need not be at every site.
    """
    named = columns_in(*(variable.value for variable in spec.terms.named))
    inputs = set(spec.inputs if named else ())
    return [name for name in named if name not in inputs]


def _undropped(finder: ColumnFinder, names: Iterable[str]) -> tuple[str, ...]:
    """Return those of the names to drop that no column has, and warn of them."""
    undropped = tuple(name for name in names if not (finder.every([name]) or NO_NAME.fullmatch(name)))
    for name in undropped[:_MOST_SUGGESTED]:
        finder.file.warn(f"nothing to drop, as there is {finder.absence(name)}")
    if len(undropped) > _MOST_SUGGESTED:
        finder.file.warn(f"{len(undropped) - _MOST_SUGGESTED:,} more names in --drop are not columns here")
    return undropped


def _check_roles(finder: ColumnFinder, spec: ModelSpec, targets: list[int], declared: set[int]) -> None:
    """Raise an error if the options give one column two roles that exclude each other."""
    study = spec.study
    features = finder.every(study.features)
    dropped = finder.every(study.drop)
    if study.formula:
        for name in columns_in(*spec.formula.responses, *spec.predictors):
            if finder.one(name.name) in dropped:
                problem = f"{name.name!r} is named in both --formula and --drop"
                raise public_error(problem)
    times_named = Counter(targets)
    for target, at in zip(study.targets or ("label",), targets, strict=False):
        if times_named[at] > 1:
            clash = "--target twice"
        elif at in features:
            clash = "both --target and --features"
        elif at in dropped:
            clash = "both --target and --drop"
        elif at in declared and not study.family.classifies:
            clash = "--categorical or --levels, which needs --loss logistic or multinomial"
        else:
            continue
        problem = f"the target {target!r} is named in {clash}"
        raise public_error(problem)


def taken_for_numbers(file: File, source: ColumnSource, study: Study) -> list[int]:
    """Return the columns that `select` would call numeric, for a study that may be unfinished or wrong."""
    finder = ColumnFinder(file, source.names)
    others = study.features or [source.names[at] for at in source.names.keys() - finder.every(study.drop)]
    spec = ModelSpec.of(study, study.target or [""], others)
    return sorted(finder.every(name.name for name in spec.inputs if name.key not in spec.categorical_keys))
