"""Whether sites code a column alike.

Each site says a little about each column, and the census merges that with no site's name. A column with
declared levels is left out: the study has settled it.
"""

import re
from collections.abc import Iterator, Mapping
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

_PAIRS = {(0.0, 1.0): "0/1", (1.0, 2.0): "1/2", (-1.0, 1.0): "-1/1"}
_FEW_LEVELS = 7  # of which some site should have all, unless sites code them differently
_RECODE = "If sites code it differently, the model is wrong: give those that differ --recode"


def codings_of(dataset: Dataset) -> tuple[Coding, ...]:
    codings = [_coding(column_key(name), column) for name, column in dataset.features.items()]
    for name, column in dataset.targets.items():
        if dataset.class_scheme:
            codings.append(Coding(column_key(name), schemes=(dataset.class_scheme,)))
        elif len(column.levels) > 2 if isinstance(column, Categorical) else not dataset.labelled:
            codings.append(_coding(column_key(name), column))
    return (*filter(None, codings), *standard_names(dataset))


def _coding(key: str, column: Column) -> Coding | None:
    if isinstance(column, Categorical):
        spellings = (column.written.get(level, level) for level in column.levels if is_numeral(level))
        return (
            None if column.declared else Coding(key, tuple(sorted(spellings)), most_levels=len(column.levels))
        )
    if isinstance(column, np.ndarray) and (pair := (float(column.min()), float(column.max()))) in _PAIRS:
        return Coding(key, schemes=(_PAIRS[pair],)) if np.isin(column, pair).all() else None
    return None


def possible_schemes(encoding: Encoding, census: Census) -> list[Coding]:
    """Each scheme that a site could have. Every site finds the same list, so flags for it can be summed."""
    sparse = all(heading.indexed for heading in census.headings)
    numeric = [] if sparse else [feature.name for feature in encoding.features if feature.levels is None]
    pairs = [
        *product(encoding.targets, CLASS_SCHEMES),
        *product([*encoding.targets, *numeric], _PAIRS.values()),
    ]
    return [Coding(column_key(name), schemes=(scheme,)) for name, scheme in pairs]


def spellings(census: Census) -> dict[str, dict[str, list[str]]]:
    """By column and level, how sites write those that are numbers."""
    found: dict[str, dict[str, list[str]]] = {}
    for coding in census.codings:
        for text in coding.spellings:
            found.setdefault(coding.column, {}).setdefault(level_name(text), []).append(text)
    return found


def as_written(level: str, written: Mapping[str, list[str]]) -> str:
    """A code keeps its leading zeros if all sites write them."""
    names = set(map(code_name, written.get(level, ())))
    return names.pop() if len(names) == 1 else level


def spelled_as_agreed(dataset: Dataset, census: Census, site: str) -> Dataset:
    """With levels named as in the model, or a `Halt`.

    `389` at another site may be this site's `0389` with its zero lost, or another code.
    """
    pooled, features = spellings(census), dict(dataset.features)
    for name, column in dataset.features.items():
        if not isinstance(column, Categorical) or not (written := pooled.get(column_key(name))):
            continue
        for level in filter(column.strict.__contains__, column.levels):
            for other in written.get(level, ()):
                if other != column.written[level]:
                    raise _misspelled(site, name, column.written[level], other)
        features[name] = replace(column, levels=tuple(as_written(level, written) for level in column.levels))
    return replace(dataset, features=features)


def spelled_as_in(encoding: Encoding, dataset: Dataset) -> Dataset:
    """The same from the model, which a site may be handed without having seen the census."""
    features = dict(dataset.features)
    named = {column_key(feature.name): feature.levels or () for feature in encoding.features}
    for name, column in dataset.features.items():
        if isinstance(column, Categorical) and not column.declared:
            agreed = {level_name(level): level for level in named.get(column_key(name), ())}
            if not agreed.keys() >= set(map(level_name, column.levels)):
                column = with_standard_levels(column)
            features[name] = replace(
                column, levels=tuple(agreed.get(level, level) for level in column.levels)
            )
    return replace(dataset, features=features)


def _misspelled(site: str, column: str, own: str, other: str) -> Halt:
    """The coordinator learns no level, so only the error, which stays at this site, names the two."""
    error = InputError(
        f"in column {column!r}, {own!r} here and {other!r} at another site are the same number, spelled in "
        f"two ways. {how_to_settle(column, own, other)}"
    )
    reason = (
        f"{site} and another site spell a number in column {column!r} in two ways, which may be two codes. "
        f"They are shown at {site}, and need --levels or --recode"
    )
    return Halt.misfit(reason, site, error)


def coding_notes(census: Census, encoding: Encoding) -> Iterator[str]:
    codings, written = {coding.column: coding for coding in census.codings}, spellings(census)
    for feature in encoding.variables:
        if not (coding := codings.get(column_key(feature.name))):
            continue
        name, levels, most = feature.name, feature.levels or (), coding.most_levels
        if coding.schemes == CLASS_SCHEMES:
            yield (
                f"In {name!r}, the lowest class counts as 0 at some sites and as 1 at others, as when "
                f"--positive 1 meets both 0/1 and 1/2. {_RECODE}."
            )
        elif len(coding.schemes) > 1:
            schemes = " at some sites and only ".join(coding.schemes)
            yield f"Column {name!r} holds only {schemes} at others. {_RECODE}."
        elif 1 < most < len(levels) and (most <= _FEW_LEVELS or 3 * most <= 2 * len(levels)):
            yield (
                f"No site has more than {most} of the {len(levels)} levels of {name!r}, which are "
                f"{listing(list(map(repr, levels)))}. {_RECODE}."
            )
        for texts in written.get(coding.column, {}).values():
            if len({re.sub(r"^\+|\.0*$", "", text) for text in texts}) > 1:
                yield (
                    f"In column {name!r}, sites write {' and '.join(map(repr, texts[:3]))}, which count as "
                    "one level. If they are different codes, list them in --levels."
                )
                break
