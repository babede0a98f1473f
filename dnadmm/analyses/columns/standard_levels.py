"""Giving levels their standard names, so that `17.05.2021` at one site meets `2021-05-17` at another.

An agent of an older release knows a level only as it is written. So the roll call lists levels that way, with
their standard names beside them, and these take their place if every agent knows of them.
"""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from dnadmm.base.columns import Categorical, Column
from dnadmm.base.ending import Halt
from dnadmm.base.errors import InputError
from dnadmm.base.names import column_key, sorted_levels
from dnadmm.data.dataset import Dataset
from dnadmm.protocol.census import Census, Coding, Levels
from dnadmm.study.formula.values import DATE

# The names travel as the spellings of a column that no file can have, since keys are in lower case. Earlier
# agents pass them on. Each is a column's key, a level and its standard name, none of which can hold a tab.
_CARRIER = "STANDARD NAMES"


def standard_names(dataset: Dataset) -> tuple[Coding, ...]:
    """For the roll call. They say nothing that the levels themselves do not, but for the order of a date."""
    names = [
        f"{column_key(name)}\t{level}\t{column.standard[level]}"
        for name, column in {**dataset.features, **dataset.targets}.items()
        if isinstance(column, Categorical) and not column.declared
        for level in column.levels
        if level in column.standard
    ]
    return (Coding(_CARRIER, tuple(sorted(names))),) if names else ()


def standardised(dataset: Dataset, census: Census, site: str) -> tuple[Dataset, Census]:
    """Both with the names that the model will have, or a `Halt` if this site cannot name its levels so."""
    meanings: dict[str, dict[str, set[str]]] = defaultdict(lambda: defaultdict(set))  # by column and level
    for coding in census.codings:
        for key, level, name in _entries(coding):
            meanings[key][level].add(name)
    pooled = {
        levels.column: sorted_levels(
            {name for level in levels.names for name in meanings[levels.column].get(level, [level])}
        )
        for levels in census.levels
    }

    def renamed(name: str, column: Column) -> Column:
        if not isinstance(column, Categorical) or column.declared:
            return column
        column = _with_names_of_others(column, meanings[column_key(name)])
        _check_meets(site, name, column, pooled.get(column_key(name), ()))
        return with_standard_levels(column)

    features = {name: renamed(name, column) for name, column in dataset.features.items()}
    targets = {name: renamed(name, column) for name, column in dataset.targets.items()}
    levels = tuple(Levels(key, names) for key, names in pooled.items())
    return replace(dataset, features=features, targets=targets), replace(census, levels=levels)


def with_standard_levels(column: Categorical) -> Categorical:
    """Levels that have the same standard name become one."""
    if not column.standard:
        return column
    levels = sorted_levels(column.standard_levels)
    position = {level: at for at, level in enumerate(levels)}
    codes = np.array([*(position[level] for level in column.standard_levels), -1], dtype=np.intp)
    return replace(column, levels=levels, codes=codes[column.codes], standard={})


def _with_names_of_others(column: Categorical, meanings: Mapping[str, set[str]]) -> Categorical:
    """A level that is written alike is the same, as Stata's month 736 is in a CSV file that has no format."""
    if column.date_doubt:
        return column
    agreed = {level: min(meanings[level]) for level in column.levels if len(meanings.get(level, ())) == 1}
    return replace(column, standard={**agreed, **column.standard})


def _entries(coding: Coding) -> list[list[str]]:
    entries = (text.split("\t") for text in coding.spellings if coding.column == _CARRIER)
    return [entry for entry in entries if len(entry) == 3]


def _check_meets(site: str, name: str, column: Categorical, pooled: tuple[str, ...]) -> None:
    """Cells that stayed text here would be other levels than the same dates at another site."""
    texts = [level for level in column.standard_levels if not DATE.fullmatch(level)]
    if column.date_doubt and texts and any(map(DATE.fullmatch, pooled)):
        problem = column.date_doubt
    elif apart := sorted(set(column.standard_levels).difference(pooled)):
        problem = f"another site reads {apart[0]!r} as a date, and this one does not: give --date-format"
    else:
        return
    reason = f"the dates in column {name!r} are in doubt at {site}, which may need --date-format"
    raise Halt.misfit(reason, site, InputError(f"in column {name!r}, {problem}"))
