"""Tell whether sites code a column alike.

Each site says a little about each column, and the census merges that with no site's name. A column with
declared levels is left out: the study has settled it.

Three things give a difference away. A *scheme* is the pair of numbers that a column holds, such as 0/1 or
1/2. A *spelling* is how a site writes a level that is a number, such as `0389` for 389. And sites that code a
column differently have more levels together than any of them has alone.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from dnadmm.analyses.columns.standard_levels import standard_names, with_standard_levels
from dnadmm.base.columns import Categorical, Column
from dnadmm.base.ending import Halt
from dnadmm.base.errors import InputError
from dnadmm.base.names import code_name, column_key, is_numeral, level_name, listing
from dnadmm.data.dataset import CLASS_SCHEMES, Dataset
from dnadmm.data.design.encoding import Encoding
from dnadmm.protocol.census import Census, Coding
from dnadmm.study.column_options import how_to_settle

_PAIR_SCHEMES = {(0.0, 1.0): "0/1", (1.0, 2.0): "1/2", (-1.0, 1.0): "-1/1"}
_FEW_LEVELS = 7  # of which some site should have all, unless sites code them differently
_MOST_SPELLINGS_SHOWN = 3
_SIGN_OR_ZERO_DECIMALS = re.compile(r"^\+|\.0*$")  # which do not make `+1` or `1.0` another code than `1`
_RECODE = "If sites code it differently, the model is wrong: give those that differ --recode"


def codings_of(dataset: Dataset) -> tuple[Coding, ...]:
    """Return what this site says of how its columns are coded, followed by its levels' standard names."""
    codings = [_coding(column_key(name), column) for name, column in dataset.features.items()]
    for name, column in dataset.targets.items():
        if dataset.class_scheme:
            codings.append(Coding(column_key(name), schemes=(dataset.class_scheme,)))
        elif not _is_two_classes(column, dataset):
            codings.append(_coding(column_key(name), column))
    return (*filter(None, codings), *standard_names(dataset))


def _is_two_classes(target: Column, dataset: Dataset) -> bool:
    """Say whether the target has at most two labels, or has been turned from labels into numbers."""
    if isinstance(target, Categorical):
        return len(target.levels) <= 2
    return bool(dataset.labelled)


def _coding(key: str, column: Column) -> Coding | None:
    """Describe a column of undeclared levels, or of a usual pair of numbers. Return None for any other."""
    if isinstance(column, Categorical):
        if column.declared:
            return None
        numerals = [column.written.get(level, level) for level in column.levels if is_numeral(level)]
        return Coding(key, spellings=tuple(sorted(numerals)), most_levels=len(column.levels))
    if isinstance(column, np.ndarray):
        pair = float(column.min()), float(column.max())
        if pair in _PAIR_SCHEMES and np.isin(column, pair).all():
            return Coding(key, schemes=(_PAIR_SCHEMES[pair],))
    return None


def possible_schemes(encoding: Encoding, census: Census) -> list[Coding]:
    """List each scheme that a site could have. All sites find the same list, so its flags can be summed."""
    all_sparse = all(heading.indexed for heading in census.headings)
    numeric = [] if all_sparse else [feature.name for feature in encoding.features if feature.levels is None]
    candidates = [
        *product(encoding.targets, CLASS_SCHEMES),
        *product([*encoding.targets, *numeric], _PAIR_SCHEMES.values()),
    ]
    return [Coding(column_key(name), schemes=(scheme,)) for name, scheme in candidates]


def spellings(census: Census) -> dict[str, dict[str, list[str]]]:
    """Return the ways in which sites write each level that is a number, by the column's key and the level."""
    by_column: dict[str, dict[str, list[str]]] = {}
    for coding in census.codings:
        for text in coding.spellings:
            by_level = by_column.setdefault(coding.column, {})
            by_level.setdefault(level_name(text), []).append(text)
    return by_column


def as_written(level: str, written: Mapping[str, list[str]]) -> str:
    """Name a level with its leading zeros if all sites write them. `written` is its column's `spellings`."""
    names = set(map(code_name, written.get(level, ())))
    return names.pop() if len(names) == 1 else level


def spelled_as_agreed(dataset: Dataset, census: Census, site: str) -> Dataset:
    """Return the dataset with its levels named as in the model, or raise a `Halt` if one is in doubt."""
    pooled = spellings(census)
    features = dict(dataset.features)
    for name, column in dataset.features.items():
        written = pooled.get(column_key(name))
        if isinstance(column, Categorical) and written:
            _check_spellings(site, name, column, written)
            levels = tuple(as_written(level, written) for level in column.levels)
            features[name] = replace(column, levels=levels)
    return replace(dataset, features=features)


def _check_spellings(site: str, name: str, column: Categorical, written: Mapping[str, list[str]]) -> None:
    """Raise a `Halt` if another site has another spelling of a level whose spelling matters.

    `389` at another site may be this site's `0389` with its zero lost, or another code.
    """
    for level in column.levels:
        if level not in column.strict:
            continue
        for other in written.get(level, ()):
            if other != column.written[level]:
                raise _misspelled(site, name, column.written[level], other)


def spelled_as_in(encoding: Encoding, dataset: Dataset) -> Dataset:
    """Return the dataset with its levels named as in a model, for a site that has not seen its census."""
    features = dict(dataset.features)
    model_levels = {column_key(feature.name): feature.levels or () for feature in encoding.features}
    for name, column in dataset.features.items():
        if not isinstance(column, Categorical) or column.declared:
            continue
        agreed = {level_name(level): level for level in model_levels.get(column_key(name), ())}
        if any(level_name(level) not in agreed for level in column.levels):
            column = with_standard_levels(column)
        levels = tuple(agreed.get(level, level) for level in column.levels)
        features[name] = replace(column, levels=levels)
    return replace(dataset, features=features)


def _misspelled(site: str, column: str, own: str, other: str) -> Halt:
    """Make the `Halt` for two spellings of one number.

    The coordinator learns no level, so only the error, which stays at this site, names the two.
    """
    error = InputError(
        f"in column {column!r}, {own!r} here and {other!r} at another site are the same number, spelled in "
        f"two ways. {how_to_settle(column, own, other)}"
    )
    reason = (
        f"{site} and another site spell a number in column {column!r} in two ways, which may be two codes. "
        f"They are shown at {site}, and need --levels or --recode"
    )
    return Halt.for_bad_input(reason, site, error)


def coding_notes(census: Census, encoding: Encoding) -> Iterator[str]:
    """Point out the columns that sites seem to code differently."""
    codings = {coding.column: coding for coding in census.codings}
    written = spellings(census)
    for feature in encoding.variables:
        if coding := codings.get(column_key(feature.name)):
            yield from _recoding_notes(feature.name, feature.levels or (), coding)
            yield from _spelling_notes(feature.name, written.get(coding.column, {}))


def _recoding_notes(name: str, levels: Sequence[str], coding: Coding) -> Iterator[str]:
    """Yield a note if the sites' schemes for this column differ, or if their levels overlap too little."""
    if coding.schemes == CLASS_SCHEMES:
        yield (
            f"In {name!r}, the lowest class counts as 0 at some sites and as 1 at others, as when "
            f"--positive 1 meets both 0/1 and 1/2. {_RECODE}."
        )
    elif len(coding.schemes) > 1:
        schemes = " at some sites and only ".join(coding.schemes)
        yield f"Column {name!r} holds only {schemes} at others. {_RECODE}."
    elif _overlap_too_little(coding.most_levels, len(levels)):
        yield (
            f"No site has more than {coding.most_levels} of the {len(levels)} levels of {name!r}, which are "
            f"{listing(list(map(repr, levels)))}. {_RECODE}."
        )


def _overlap_too_little(most_at_one_site: int, pooled: int) -> bool:
    """Say whether no site has all of a few levels, or more than two thirds of many."""
    if not 1 < most_at_one_site < pooled:
        return False
    return most_at_one_site <= _FEW_LEVELS or 3 * most_at_one_site <= 2 * pooled


def _spelling_notes(name: str, written: Mapping[str, list[str]]) -> Iterator[str]:
    """Yield a note on the first level whose spellings may be different codes."""
    for texts in written.values():
        if len({_SIGN_OR_ZERO_DECIMALS.sub("", text) for text in texts}) > 1:
            shown = " and ".join(map(repr, texts[:_MOST_SPELLINGS_SHOWN]))
            yield (
                f"In column {name!r}, sites write {shown}, which count as one level. If they are different "
                "codes, list them in --levels."
            )
            return
