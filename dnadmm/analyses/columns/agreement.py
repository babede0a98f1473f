"""Agree on the model's columns, from what all sites have said of theirs.

Every site works from the same pooled census, so all reach the same `Encoding` or the same `Halt`.
"""

import shlex
from collections.abc import Mapping
from typing import TypeAlias

from dnadmm.analyses.columns.codings import as_written, spellings
from dnadmm.base.ending import Halt
from dnadmm.base.errors import InputError
from dnadmm.base.limits import MAX_CLASSES, MAX_COLUMNS, MAX_LEVELS
from dnadmm.base.names import column_key, level_name, listing, sorted_levels, tidy
from dnadmm.data.design.encoding import Encoding
from dnadmm.data.design.model_spec import encode
from dnadmm.protocol.census import Census, Heading
from dnadmm.study import Study
from dnadmm.study.column_options import escaped, recode_flag

_TRUE_LABELS = ("1", "true")
_FALSE_LABELS = ("-1", "0", "false")
_MOST_LABELS_SHOWN = 6
_MOST_COLUMNS_SHOWN = 3

_LevelsByKey: TypeAlias = Mapping[str, tuple[str, ...]]


def agree_encoding(census: Census, study: Study) -> Encoding:
    """Return the model's columns, or raise a `Halt` that names the site and the column that do not fit."""
    # Sites are held against the commonest heading, which is one with named columns if any is.
    usual = max(census.headings, key=lambda heading: (not heading.indexed, len(heading.sites)))
    _check_dropped_columns_exist(census, study, usual)
    for heading in census.headings:
        _check_heading(heading, usual)

    seen = {levels.column: levels.names for levels in census.levels}
    declared = {column_key(name): names for name, names in study.levels.items()}
    _check_dates_spelled_alike(usual, seen)
    levels = declared | _sorted_as_written(seen, census)
    features = {name: _checked_levels(name, levels.get(column_key(name))) for name in usual.features}
    try:
        encoding = encode(study, features, usual.targets)
    except InputError as error:
        raise Halt.for_bad_input(error.public) from None
    _check_columns(encoding.columns, study.intercept)

    target = usual.targets[0]
    key = column_key(target)
    return _with_target_labels(encoding, study, target, declared.get(key, ()), seen.get(key, ()))


def _check_dropped_columns_exist(census: Census, study: Study, usual: Heading) -> None:
    """Raise a `Halt` if the study drops a column that no site has.

    A misspelt name would let in the very column, often an identifier, that was to stay at home.
    """
    if census.undropped and not usual.indexed and len(census.sites) == len(study.agents):
        how = "--drop names" if census.undropped[0] in study.drop else "the formula takes out"
        raise Halt.for_bad_input(f"no site has {_name_columns(list(census.undropped))}, which {how}")


def _sorted_as_written(seen: _LevelsByKey, census: Census) -> dict[str, tuple[str, ...]]:
    """Sort each column's levels, and give numeric codes the leading zeros that all sites write."""
    written = spellings(census)
    levels = {}
    for key, names in seen.items():
        levels[key] = tuple(as_written(name, written.get(key, {})) for name in sorted_levels(names))
    return levels


def _with_target_labels(
    encoding: Encoding, study: Study, target: str, declared: tuple[str, ...], seen: tuple[str, ...]
) -> Encoding:
    """Add the target's classes to the encoding or, for two outcomes, the labels that count as 1 and as 0.

    The labels that the study has `declared` take the place of those that the sites have `seen`.
    """
    if study.needs.response and study.family.many_classes:
        classes = _checked_classes(target, declared or sorted_levels(seen))
        return encoding.model_copy(update={"classes": classes, "symmetric": bool(study.penalties)})
    if declared:
        positive = tuple(map(tidy, study.positive)) or declared[1:]
    else:
        if study.masked:
            _check_masked_pairs(target, seen)
        positive = _positive_labels(target, seen) if seen else study.positive
    negative = tuple(label for label in declared or seen if label not in positive)
    return encoding.model_copy(update={"positive": positive, "negative": negative})


def _checked_classes(target: str, classes: tuple[str, ...]) -> tuple[str, ...]:
    if len(classes) < 2:
        raise Halt.for_bad_input(
            f"{target!r} has one label in every row of every site, so there is nothing to fit"
        )
    if len(classes) > MAX_CLASSES:
        raise Halt.for_bad_input(f"{target!r} has {len(classes):,} classes; the limit is {MAX_CLASSES}")
    return classes


def _check_dates_spelled_alike(heading: Heading, levels: _LevelsByKey) -> None:
    """Raise a `Halt` if one date would be two levels, since the first release spells some another way."""
    for name in heading.features:
        names = levels.get(column_key(name), ())
        if len(set(map(level_name, names))) < len(names):
            raise Halt.for_bad_input(
                f"sites spell the dates in column {name!r} in two ways, as different releases of dn-admm do: "
                "upgrade every site, or export that column as plain dates"
            )


def _checked_levels(name: str, levels: tuple[str, ...] | None) -> tuple[str, ...] | None:
    if levels and len(levels) > MAX_LEVELS:
        raise Halt.for_bad_input(f"column {name!r} has {len(levels):,} levels; the limit is {MAX_LEVELS:,}")
    return levels


def _check_masked_pairs(target: str, labels: tuple[str, ...]) -> None:
    """Raise a `Halt` if masks hide whether the target is coded 1/2 at every site.

    Under masks a site that has only 1s reports 0 and 1, so the 0 beside others' 2 may be in no file.
    """
    if set(labels) == {"0", "1", "2"}:
        levels = shlex.quote(f"{escaped(target)}=1,2")
        raise Halt.for_bad_input(
            f"{target!r} is coded 1/2 at some sites, and others code it 0/1 or have only 1s, which masks do "
            f"not tell apart. If all code it 1/2, give --levels {levels}. Otherwise "
            f"map the labels to one pair with {recode_flag(target, 'OLD', 'NEW')} at the sites that differ"
        )


def _positive_labels(target: str, labels: tuple[str, ...]) -> tuple[str, ...]:
    """Choose the labels that count as 1, in any letter case.

    Sites may mix 0/1, ±1 and true/false. Of two other labels, the one that sorts later counts as 1.
    """
    keys = sorted_levels(map(column_key, labels))
    if set(keys) <= {*_FALSE_LABELS, *_TRUE_LABELS}:
        return tuple(label for label in labels if column_key(label) in _TRUE_LABELS) or ("1",)
    if len(keys) > 2:
        shown = listing(list(map(repr, labels)), _MOST_LABELS_SHOWN)
        raise Halt.for_bad_input(
            f"sites code {target!r} differently: together they have {shown}, and "
            "none has more than two. Look up what each site's labels mean, which `dnadmm check` lists, and "
            f"map them to one pair with {recode_flag(target, 'OLD', 'NEW')} at the sites that differ"
        )
    return tuple(label for label in labels if column_key(label) == keys[-1])


def _check_heading(heading: Heading, usual: Heading) -> None:
    """Raise a `Halt` if the sites of this heading lack a usual column, or have another."""
    site = heading.sites[0].name
    usual_site = usual.sites[0].name
    own_keys = heading.keys
    usual_keys = usual.keys
    lacking = [name for name in usual.features if column_key(name) not in own_keys]
    if heading.indexed:  # in a LIBSVM file, an absent index is a column of zeros
        lacking = [name for name in lacking if not name.isdecimal()]
    extra = [name for name in heading.features if column_key(name) not in usual_keys]

    faults = []
    if lacking:
        faults.append(f"lacks {_name_columns(lacking)}, which {usual_site} has")
    if extra:
        faults.append(f"has {_name_columns(extra)}, which {usual_site} lacks")
    if not faults:
        return
    advice = "Match the names with --rename, or choose among them with --features or --drop"
    if heading.indexed and len(heading.sites) > 1:
        suspects = listing([site.name for site in heading.sites])
        raise Halt.for_bad_input(f"one of the LIBSVM sites ({suspects}) {', and '.join(faults)}. {advice}")
    raise Halt.for_bad_input(f"{site} {', and '.join(faults)}. {advice}", site)


def _name_columns(names: list[str]) -> str:
    """Write a phrase such as `columns 'a', 'b', 'c' and 2 more`."""
    noun = "columns" if len(names) > 1 else "column"
    shown = ", ".join(map(repr, names[:_MOST_COLUMNS_SHOWN]))
    if len(names) > _MOST_COLUMNS_SHOWN:
        shown += f" and {len(names) - _MOST_COLUMNS_SHOWN} more"
    return f"{noun} {shown}"


def _check_columns(columns: list[str], intercept: bool) -> None:
    """Raise a `Halt` if the model has nothing to fit, too many columns, or two columns of one name."""
    if not columns and not intercept:
        raise Halt.for_bad_input("there is nothing to fit: the study has no feature and no intercept")
    if len(columns) > MAX_COLUMNS:
        raise Halt.for_bad_input(
            f"the model would have {len(columns):,} columns; the limit is {MAX_COLUMNS:,}"
        )
    seen: set[str] = set()
    for name in columns:
        if name in seen:
            raise Halt.for_bad_input(
                f"{name!r} names both a column and a level of another column: rename one"
            )
        seen.add(name)
