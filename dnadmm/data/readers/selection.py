"""Which of a file's columns a study means."""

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
from dnadmm.data.design.recipe import Recipe
from dnadmm.data.readers.codes import Expected
from dnadmm.data.readers.file import File, quoted
from dnadmm.data.readers.source import Source, is_index
from dnadmm.study import Reading, Study
from dnadmm.study.column_options import EVERY, has_equals
from dnadmm.study.formula.tree import Name, columns_in
from dnadmm.study.sites import site_hint

_MOST_SUGGESTED = 5  # unknown names for which close ones are sought, since each costs a pass over all columns


@dataclass(frozen=True)
class Selection:
    """Positions of columns. Each target and feature is either numeric or categorical."""

    recipe: Recipe
    names: dict[int, Name]  # of all that are read
    targets: list[int]  # the responses that are columns as they stand
    features: list[int]  # the others that the study reads
    numeric: list[int]
    categorical: dict[int, Expected]
    undropped: tuple[str, ...]  # names to drop that no column has

    def origin(self, file: File, source: Source, lines: NDArray[np.intp]) -> Origin:
        read = frozenset(name.key for name in self.names.values())
        offered = frozenset(map(column_key, source.names.values()))
        if source.indexed:  # an index that no row has is a column of zeros
            offered |= {key for key in file.only or () if is_index(key)}
        return Origin(file.stamp, file.facts.get("sheet"), lines, read, offered)


class Finder:
    """Finds columns by name. With the study that is to be fitted, it can say more of one that is absent."""

    def __init__(self, file: File, names: Mapping[int, str], study: Study | None = None):
        self.file, self.names = file, names
        self._study = study
        self.positions = defaultdict(list)
        for at, name in names.items():
            self.positions[column_key(name)].append(at)

    def every(self, names: Iterable[str]) -> set[int]:
        return {at for name in names for at in self.positions.get(column_key(name), ())}

    def one(self, name: str, key: str = "") -> int:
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
        close = difflib.get_close_matches(column_key(name)[:MAX_NAME_LENGTH], self.positions, n=3)
        whole = next((own for own in self.names.values() if _is_piece(name, own)), None)
        if self.file.facts.get("header") == "none":
            last = max(self.names, default=0) + 1
            advice = f"no header was found, so its columns are 1 to {last}. If it has one, give --header"
        elif whole:
            written = shlex.quote('"' + whole.replace('"', '""') + '"')
            advice = f"if you mean {quoted(whole)}, write it in double quotes, as {written}"
        elif close:
            advice = f"did you mean {' or '.join(quoted(self.names[self.positions[k][0]]) for k in close)}?"
        else:
            shown = [quoted(name) for name in self.names.values()]
            advice = f"its columns are {', '.join(shown[:12])}{', ...' if len(shown) > 12 else ''}"
        if name.isdecimal() and (header := self.file.facts.get("header", "none")) != "none":
            advice = f"the header in {header} names the columns, so they have no numbers; {advice}"
        return f"no column {quoted(name)}: {advice}"

    def check_coded(self, reading: Reading, excused: Iterable[str] = ()) -> None:
        """Codes for a column that is not there would leave those of the intended one to be fitted."""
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
    """Whether an option's own signs cut the name out of the column's."""
    pieces = re.split("[,:=]", column)
    return len(pieces) > 1 and column_key(name) in map(column_key, pieces)


def renamed(file: File, names: Mapping[int, str]) -> Mapping[int, str]:
    """The columns that are not hidden, under the study's names. A file may already have those names."""
    if file.hides:  # a column that is absent or there twice matters only once it is used
        new = {column_key(own): tidy(name) for own, name in file.reading.rename.items()}
        return {at: new.get(column_key(own), own) for at, own in names.items() if file.shows(own)}
    if not file.reading.rename:
        return names
    finder, changed = Finder(file, names), {}
    made = {column_key(name) for own, name in file.reading.rename.items() if finder.every([own])}
    for own, name in file.reading.rename.items():
        if finder.every([own]):
            changed[finder.one(own)] = tidy(name)
        elif not finder.every([name]) and column_key(name) not in made:
            raise file.error(
                f"--rename is for a column that is not here. There is {finder.absence(own)}",
                public="its file lacks a column that --rename names",
            )
    return {**names, **changed}


def select(file: File, source: Source, study: Study) -> Selection:
    finder = Finder(file, source.names, study)
    if not (study.targets or study.describe or source.indexed):
        advice = "name the column to predict with --target, or give --formula"
        raise file.error(advice, public="the study names no target")
    recipe = _recipe(finder, source, study)
    targets = [finder.one(y.name) for y in recipe.formula.outcomes if isinstance(y, Name)]
    responses, used = set(targets), {finder.one(name.name, name.key): name for name in recipe.inputs}
    levels = {finder.one(name): listed for name, listed in study.levels.items()}
    declared = {*levels, *map(finder.one, [*study.categorical, *filter(None, [study.by])])}
    taken_out = [name.name for name in _taken_out(recipe)]
    finder.check_coded(study, excused=(*study.drop, *taken_out))
    _check_roles(finder, recipe, targets, declared)
    if study.features or study.formula:
        for at in sorted(declared.difference(used, finder.every((*study.drop, *taken_out)))):
            shown, chooser = quoted(source.names[at]), "--formula" if study.formula else "--features"
            file.warn(f"{shown} is left out: it is in --categorical or --levels, but not in {chooser}")
    for at in used:
        if len(source.names[at]) > MAX_NAME_LENGTH:
            raise file.error(f"the name of column {at + 1} is over {MAX_NAME_LENGTH} characters: shorten it")
    categorical = {
        at: Expected("target" if at in responses else "feature", levels.get(at, ()), declared=at in levels)
        for at, name in used.items()
        if name.key in recipe.levelled
    }
    features, numeric = (
        [at for at in used if at not in responses],
        [at for at in used if at not in categorical],
    )
    return Selection(
        recipe, used, targets, features, numeric, categorical, _undropped(finder, *study.drop, *taken_out)
    )


def _recipe(finder: Finder, source: Source, study: Study) -> Recipe:
    named = () if study.formula or study.describe else study.target or ("label",)
    targets = [source.names[finder.one(name)] for name in named]
    wanted = {finder.one(name) for name in study.chosen}
    unused = finder.every([*study.drop, *["label"] * (source.indexed and not study.describe)])
    unused |= finder.every([study.weights] if study.weights and not study.formula else [])
    others = [name for at, name in source.names.items() if (at in wanted if wanted else at not in unused)]
    return Recipe.of(study, targets, others)


def _taken_out(recipe: Recipe) -> list[Name]:
    """A column that a formula names only after a minus is dropped, and so need not be at every site."""
    named = columns_in(*(variable.value for variable in recipe.terms.named))
    inputs = set(recipe.inputs if named else ())
    return [name for name in named if name not in inputs]


def _undropped(finder: Finder, *names: str) -> tuple[str, ...]:
    undropped = tuple(name for name in names if not (finder.every([name]) or NO_NAME.fullmatch(name)))
    for name in undropped[:_MOST_SUGGESTED]:
        finder.file.warn(f"nothing to drop, as there is {finder.absence(name)}")
    if len(undropped) > _MOST_SUGGESTED:
        finder.file.warn(f"{len(undropped) - _MOST_SUGGESTED:,} more names in --drop are not columns here")
    return undropped


def _check_roles(finder: Finder, recipe: Recipe, targets: list[int], declared: set[int]) -> None:
    study, wanted, dropped = (
        recipe.study,
        finder.every(recipe.study.features),
        finder.every(recipe.study.drop),
    )
    for name in columns_in(*recipe.formula.responses, *recipe.predictors) if study.formula else ():
        if finder.one(name.name) in dropped:
            problem = f"{name.name!r} is named in both --formula and --drop"
            raise public_error(problem)
    times = Counter(targets)
    for target, at in zip(study.targets or ("label",), targets, strict=False):
        clashes = {
            "--target twice": times[at] > 1,
            "both --target and --features": at in wanted,
            "both --target and --drop": at in dropped,
            "--categorical or --levels, which needs --loss logistic or multinomial": (
                at in declared and not study.family.classifies
            ),
        }
        for clash, holds in clashes.items():
            if holds:
                problem = f"the target {target!r} is named in {clash}"
                raise public_error(problem)


def taken_for_numbers(file: File, source: Source, study: Study) -> list[int]:
    """As `select(...).numeric`, for a study that may be unfinished or wrong."""
    finder = Finder(file, source.names)
    others = study.features or [source.names[at] for at in source.names.keys() - finder.every(study.drop)]
    recipe = Recipe.of(study, study.target or [""], others)
    return sorted(finder.every(name.name for name in recipe.inputs if name.key not in recipe.levelled))
