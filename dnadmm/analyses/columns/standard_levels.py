"""Give levels their standard names, so that `17.05.2021` at one site meets `2021-05-17` at another.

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
    """Pack this site's standard names for the roll call, in one `Coding` or none.

    They say nothing that the levels themselves do not, but for the order of a date's parts.
    """
    entries = []
    for name, column in {**dataset.features, **dataset.targets}.items():
        if not isinstance(column, Categorical) or column.declared:
            continue
        for level in column.levels:
            if level in column.standard:
                entries.append(f"{column_key(name)}\t{level}\t{column.standard[level]}")
    return (Coding(_CARRIER, tuple(sorted(entries))),) if entries else ()


def standardised(dataset: Dataset, census: Census, site: str) -> tuple[Dataset, Census]:
    """Return the dataset and the census with the standard names of their levels, as the model will have them.

    Raise a `Halt` if this site cannot name its levels so.
    """
    meanings = _unpack_standard_names(census)
    pooled = {levels.column: _standard_levels(levels, meanings[levels.column]) for levels in census.levels}

    def renamed(name: str, column: Column) -> Column:
        if not isinstance(column, Categorical) or column.declared:
            return column
        column = _with_names_of_others(column, meanings[column_key(name)])
        _check_dates_agree(site, name, column, pooled.get(column_key(name), ()))
        return with_standard_levels(column)

    features = {name: renamed(name, column) for name, column in dataset.features.items()}
    targets = {name: renamed(name, column) for name, column in dataset.targets.items()}
    levels = tuple(Levels(key, names) for key, names in pooled.items())
    return replace(dataset, features=features, targets=targets), replace(census, levels=levels)


def _unpack_standard_names(census: Census) -> defaultdict[str, dict[str, set[str]]]:
    """Return the standard names that sites give each level, by the column's key and the level as written."""
    meanings: defaultdict[str, dict[str, set[str]]] = defaultdict(dict)
    for coding in census.codings:
        if coding.column != _CARRIER:
            continue
        for entry in coding.spellings:
            match entry.split("\t"):
                case [key, level, name]:
                    meanings[key].setdefault(level, set()).add(name)
    return meanings


def _standard_levels(levels: Levels, meanings: Mapping[str, set[str]]) -> tuple[str, ...]:
    """Replace each of a column's pooled levels by its standard names, if it has any."""
    names: set[str] = set()
    for level in levels.names:
        names.update(meanings.get(level, [level]))
    return sorted_levels(names)


def with_standard_levels(column: Categorical) -> Categorical:
    """Rename the column's levels to their standard names. Levels that have the same one are merged."""
    if not column.standard:
        return column
    levels = sorted_levels(column.standard_levels)
    position = {level: at for at, level in enumerate(levels)}
    # The last entry keeps the code of a missing value at -1.
    new_codes = np.array([*(position[level] for level in column.standard_levels), -1], dtype=np.intp)
    return replace(column, levels=levels, codes=new_codes[column.codes], standard={})


def _with_names_of_others(column: Categorical, meanings: Mapping[str, set[str]]) -> Categorical:
    """Give a level with no standard name here the one that other sites agree on.

    A level that is written alike is the same, as Stata's month 736 is in a CSV file that has no format.
    """
    if column.date_doubt:
        return column
    agreed = {level: min(meanings[level]) for level in column.levels if len(meanings.get(level, ())) == 1}
    return replace(column, standard={**agreed, **column.standard})


def _check_dates_agree(site: str, name: str, column: Categorical, pooled: tuple[str, ...]) -> None:
    """Raise a `Halt` if cells that are dates elsewhere stayed text here, and so would be other levels."""
    texts = [level for level in column.standard_levels if not DATE.fullmatch(level)]
    if column.date_doubt and texts and any(map(DATE.fullmatch, pooled)):
        problem = column.date_doubt
    elif unmatched := sorted(set(column.standard_levels).difference(pooled)):
        problem = f"another site reads {unmatched[0]!r} as a date, and this one does not: give --date-format"
    else:
        return
    reason = f"the dates in column {name!r} are in doubt at {site}, which may need --date-format"
    raise Halt.for_bad_input(reason, site, InputError(f"in column {name!r}, {problem}"))
