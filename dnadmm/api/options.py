"""From keyword arguments to a study."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from dnadmm.base.errors import InputError
from dnadmm.base.names import column_key, listing
from dnadmm.study import Study

DEFAULT = Study()


def plain(value: Any) -> Any:
    """Python's own numbers and lists, since a parameter grid holds numpy's and a study is strict."""
    if isinstance(value, Mapping):
        return {plain(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | set | frozenset | range):
        return [plain(item) for item in value]
    return np.asarray(value).tolist() if hasattr(value, "__array__") else value


def study_of(options: Mapping[str, Any]) -> Study:
    return Study.parse(plain(options))


def named(options: Mapping[str, Any], features: Sequence[str]) -> dict[str, Any]:
    """An estimator's options, with a name wherever they give a column's position."""
    given: dict[str, Any] = plain(options)
    for key in ("categorical", "group", "unpenalised"):
        columns = [given[key]] if isinstance(given[key], int) else given[key] or []
        given[key] = _names(columns, features, key)
    if given["cluster"] is not None:
        given["cluster"] = _names(given["cluster"], features, "cluster")
    if isinstance(levels := given["levels"] or {}, dict):
        levels = {_names(column, features, "levels"): listed for column, listed in levels.items()}
    return given | {
        "levels": levels,
        "lower": _bounds(given["lower"], features, "lower", -np.inf),
        "upper": _bounds(given["upper"], features, "upper", np.inf),
    }


def categorical_in(study: Study, features: Sequence[str]) -> set[int]:
    positions = {column_key(name): at for at, name in enumerate(features)}
    names = dict.fromkeys(study.levels, "levels") | dict.fromkeys(study.categorical, "categorical")
    for name, option in names.items():
        if column_key(name) not in positions:
            raise InputError(f"{option} names {name!r}, but the columns of X are {listing(features)}")
    return {positions[column_key(name)] for name in names}


def _names(columns: Any, features: Sequence[str], option: str) -> Any:
    if isinstance(columns, list):
        return [_names(column, features, option) for column in columns]
    if isinstance(columns, str):
        return columns
    if type(columns) is not int or not 0 <= columns < len(features):
        raise InputError(f"{option} takes names, or positions from 0 to {len(features) - 1}, not {columns!r}")
    return features[columns]


def _bounds(bounds: Any, features: Sequence[str], option: str, none: float) -> Any:
    if bounds is None or bounds == none:
        return {}
    if isinstance(bounds, list):
        if len(bounds) != len(features):
            raise InputError(f"{option} lists {len(bounds)} bounds, but X has {len(features)} columns")
        bounds = {name: bound for name, bound in zip(features, bounds, strict=True) if bound != none}
    if isinstance(bounds, dict):
        return {_names(column, features, option): bound for column, bound in bounds.items()}
    return bounds
