"""Compare the study that a coordinator sends with the one that a site agreed to.

Studies are compared by meaning, so that a change of letter case, spacing or irrelevant order does not count.
"""

from collections.abc import Callable, Iterable, Mapping
from operator import itemgetter
from typing import Any

from dnadmm.base.names import column_key
from dnadmm.study import TOPOLOGIES, Study
from dnadmm.study.formula.formula_and_filter import read_filter, read_formula


def differences(one: Study, other: Study) -> list[str]:
    """List the keys in which two studies differ. Keys are safe to show, whoever wrote the values."""
    ours = _meaning(one.model_dump())
    theirs = _meaning(other.model_dump())
    return [key for key in ours | theirs if ours.get(key) != theirs.get(key)]


def _meaning(options: dict[str, Any]) -> dict[str, object]:
    """Put each option of a study, or of one site's reading, in a form that is equal if the meaning is."""
    meant = {key: _MEANINGS[key](value) if key in _MEANINGS else value for key, value in options.items()}
    if "levels" in options:  # a column with levels is categorical, whether it is listed as such or not
        meant["categorical"] = _column_set(options["categorical"]) - _column_set(options["levels"])
    return meant


def _column_set(names: Iterable[str]) -> frozenset[str]:
    return frozenset(map(column_key, names))


def _optional_column(name: str | None) -> str | None:
    return column_key(name) if name else None


def _by_column(table: Mapping[str, Any], meaning: Callable[[Any], object]) -> object:
    """Turn a table by column into a sorted list of pairs: the column's key, and the meaning of its value.

    Two spellings of one column stay two entries, so that neither can hide behind the other.
    """
    pairs = [(column_key(name), meaning(value)) for name, value in table.items()]
    return sorted(pairs, key=itemgetter(0))


def _formula_sides(text: str | None) -> object:
    if not text:
        return None
    formula = read_formula(text)
    return formula.left, formula.right


# For each key whose value has several spellings, this has the function that gives its meaning.
# Any other key must be equal as it stands.
_MEANINGS: dict[str, Callable[[Any], object]] = {
    "features": _column_set,
    "drop": _column_set,
    "unpenalised": _column_set,
    "weights": _optional_column,
    "cluster": _optional_column,
    "by": _optional_column,
    "target": lambda names: tuple(map(column_key, names)),
    "group": lambda groups: sorted(sorted(map(column_key, group)) for group in groups),
    "missing": frozenset,
    "positive": frozenset,
    "missing_in": lambda codes: _by_column(codes, frozenset),
    "not_missing": lambda codes: _by_column(codes, frozenset),
    "levels": lambda levels: _by_column(levels, tuple),
    "recode": lambda codes: _by_column(codes, dict),
    "formula": _formula_sides,
    "where": lambda text: read_filter(text) if text else None,
    "sites": lambda sites: {name: _meaning(reading) for name, reading in sites.items()},
    # A file of edges stays with the organiser, so its name means nothing to a site.
    "topology": lambda name: name if name in TOPOLOGIES else "file",
}
