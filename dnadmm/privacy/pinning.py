"""Whether the study that a coordinator sends is the one that a site agreed to."""

from collections.abc import Callable, Iterable, Mapping
from operator import itemgetter
from typing import Any

from dnadmm.base.names import column_key
from dnadmm.study import TOPOLOGIES, Study
from dnadmm.study.formula.formula_and_filter import read_filter, read_formula


def differences(one: Study, other: Study) -> list[str]:
    """The keys in which they differ. These are this program's words, whoever wrote the values."""
    ours, theirs = _meaning(one.model_dump()), _meaning(other.model_dump())
    return [key for key in ours | theirs if ours.get(key) != theirs.get(key)]


def _meaning(options: dict[str, Any]) -> dict[str, object]:
    meant = {key: _MEANINGS[key](value) if key in _MEANINGS else value for key, value in options.items()}
    if "levels" in options:  # which make their columns categorical, whether those are listed or not
        meant["categorical"] = _columns(options["categorical"]) - _columns(options["levels"])
    return meant


def _columns(names: Iterable[str]) -> frozenset[str]:
    return frozenset(map(column_key, names))


def _by_column(table: Mapping[str, Any], meaning: Callable[[Any], object]) -> object:
    """Two spellings of one column stay two entries, so that neither can hide behind the other."""
    return sorted(((column_key(name), meaning(value)) for name, value in table.items()), key=itemgetter(0))


# What a value means, where several spell the same. Any other key must be equal as it stands.
_MEANINGS: dict[str, Callable[[Any], object]] = {
    **dict.fromkeys(("features", "drop", "unpenalised"), _columns),
    **dict.fromkeys(("missing", "positive"), frozenset),
    **dict.fromkeys(("missing_in", "not_missing"), lambda codes: _by_column(codes, frozenset)),
    "levels": lambda levels: _by_column(levels, tuple),
    "recode": lambda codes: _by_column(codes, dict),
    "formula": lambda text: (read_formula(text).left, read_formula(text).right) if text else None,
    "where": lambda text: read_filter(text) if text else None,
    **dict.fromkeys(("weights", "cluster", "by"), lambda name: column_key(name) if name else None),
    "target": lambda names: tuple(map(column_key, names)),
    "group": lambda groups: sorted(sorted(map(column_key, group)) for group in groups),
    "sites": lambda sites: {name: _meaning(reading) for name, reading in sites.items()},
    # A file of edges stays with the organiser.
    "topology": lambda name: name if name in TOPOLOGIES else "file",
}
