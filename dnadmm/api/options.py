"""Turn keyword arguments into a study."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from dnadmm.base.errors import InputError
from dnadmm.base.names import column_key, listing
from dnadmm.study import Study

DEFAULT = Study()


def without_numpy(value: Any) -> Any:
    """Convert a value, at any depth, to Python's own numbers, lists and dicts.

    A parameter grid holds NumPy's types, which a study is too strict to take.
    """
    if isinstance(value, Mapping):
        return {without_numpy(key): without_numpy(item) for key, item in value.items()}
    if isinstance(value, list | tuple | set | frozenset | range):
        return [without_numpy(item) for item in value]
    return np.asarray(value).tolist() if hasattr(value, "__array__") else value


def study_of(options: Mapping[str, Any]) -> Study:
    return Study.parse(without_numpy(options))


def with_column_names(options: Mapping[str, Any], features: Sequence[str]) -> dict[str, Any]:
    """Return an estimator's options with a column's name wherever they give its position in `features`."""
    given: dict[str, Any] = without_numpy(options)
    for key in ("categorical", "group", "unpenalised"):
        columns = given[key]
        if isinstance(columns, int):
            columns = [columns]
        given[key] = _as_names(columns or [], features, key)
    if given["cluster"] is not None:
        given["cluster"] = _as_names(given["cluster"], features, "cluster")
    levels = given["levels"] or {}
    if isinstance(levels, dict):
        levels = {_as_names(column, features, "levels"): listed for column, listed in levels.items()}
    given["levels"] = levels
    given["lower"] = _bounds_by_name(given["lower"], features, "lower", no_bound=-np.inf)
    given["upper"] = _bounds_by_name(given["upper"], features, "upper", no_bound=np.inf)
    return given


def with_categorical(study: Study, features: Sequence[str], typed: Iterable[int]) -> Study:
    """Return the study with every column of levels listed in `categorical`, in the order of `features`.

    Those are the columns that `categorical` or `levels` names, and the ones at the positions `typed`.
    """
    positions = {column_key(name): at for at, name in enumerate(features)}
    option_by_name = dict.fromkeys(study.levels, "levels") | dict.fromkeys(study.categorical, "categorical")
    categorical = set(typed)
    for name, option in option_by_name.items():
        if column_key(name) not in positions:
            raise InputError(f"{option} names {name!r}, but the columns of X are {listing(features)}")
        categorical.add(positions[column_key(name)])
    return study.model_copy(update={"categorical": tuple(features[at] for at in sorted(categorical))})


def _as_names(columns: Any, features: Sequence[str], option: str) -> Any:
    """Replace a position by its column's name, or do so throughout a list. `option` is for the error."""
    if isinstance(columns, list):
        return [_as_names(column, features, option) for column in columns]
    if isinstance(columns, str):
        return columns
    if type(columns) is not int or not 0 <= columns < len(features):
        raise InputError(f"{option} takes names, or positions from 0 to {len(features) - 1}, not {columns!r}")
    return features[columns]


def _bounds_by_name(bounds: Any, features: Sequence[str], option: str, no_bound: float) -> Any:
    """Turn a list or a dict of bounds into a dict by column name. A single number stays as it is."""
    if bounds is None or bounds == no_bound:
        return {}
    if isinstance(bounds, list):
        if len(bounds) != len(features):
            raise InputError(f"{option} lists {len(bounds)} bounds, but X has {len(features)} columns")
        bounds = {name: bound for name, bound in zip(features, bounds, strict=True) if bound != no_bound}
    if isinstance(bounds, dict):
        return {_as_names(column, features, option): bound for column, bound in bounds.items()}
    return bounds
