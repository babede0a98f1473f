"""What a site says of its columns, and the model's columns that follow from what all say."""

import shlex
from collections.abc import Mapping
from dataclasses import replace

from dnadmm.analyses.columns.codings import as_written, codings_of, spellings
from dnadmm.base.columns import Categorical
from dnadmm.base.ending import Halt
from dnadmm.base.errors import InputError
from dnadmm.base.limits import MAX_CLASSES, MAX_COLUMNS, MAX_LEVELS, MAX_NOTE_LENGTH, MAX_NOTES
from dnadmm.base.names import column_key, level_name, listing, sorted_levels, tidy
from dnadmm.data.dataset import Dataset
from dnadmm.data.design.encoding import Encoding
from dnadmm.data.design.model_spec import encode
from dnadmm.protocol.census import Census, Heading, Levels, Site, SiteNote
from dnadmm.protocol.place import Place
from dnadmm.study import Study
from dnadmm.study.column_options import escaped, recode_flag

_USUAL_PAIRS = (("0", "1"), ("-1", "1"), ("false", "true"), ("no", "yes"), ("No", "Yes"))


def census_of(dataset: Dataset, place: Place) -> Census:
    site = Site(place.number, place.name, dataset.rows, dataset.left_out, dataset.checksum)
    heading = Heading((site,), tuple(dataset.features), tuple(dataset.targets), dataset.indexed)
    columns = {**dataset.features, **dataset.targets}.items()
    levels = (
        Levels(column_key(n), c.levels) for n, c in columns if isinstance(c, Categorical) and not c.declared
    )
    texts = sorted({text[:MAX_NOTE_LENGTH] for text in dataset.notes})[: MAX_NOTES + 1]
    notes = tuple(SiteNote(text, (place.name,)) for text in texts)
    return Census(
        (heading,), tuple(levels), dataset.undropped, dataset.unseen_labels, codings_of(dataset), notes
    )


def with_limit(own: Census, checksum: str, min_count: int) -> Census:
    """Return a site's census with its limit on counts, and with the checksum that others may see."""
    (heading,) = own.headings
    site = replace(heading.sites[0], checksum=checksum, min_count=min_count)
    return replace(own, headings=(replace(heading, sites=(site,)),))


def redacted(own: Census, study: Study) -> Census:
    """Return a site's census for a masked run, without whatever could show that it has one class only.

    The pooled counts tell of unseen labels and schemes instead. Labels of a usual pair are told as the
    whole pair.
    """
    target = own.headings[0].targets[0]
    binary = not study.family.many_classes

    def paired(levels: Levels) -> Levels:
        pairs = (pair for pair in _USUAL_PAIRS if set(levels.names) <= set(pair) and binary)
        return replace(levels, names=next(pairs, levels.names))

    return replace(
        own,
        levels=tuple(paired(each) if each.column == column_key(target) else each for each in own.levels),
        unseen_labels=(),
        codings=tuple(coding for coding in own.codings if not coding.schemes),
    )


def agree_encoding(census: Census, study: Study) -> Encoding:
    """The model's columns, or a `Halt` that names the site and the column that do not fit."""
    usual = max(census.headings, key=lambda heading: (not heading.indexed, len(heading.sites)))
    levels = {levels.column: levels.names for levels in census.levels}
    # A misspelt name would let in the very column, often an identifier, that was to stay at home.
    if census.undropped and not usual.indexed and len(census.sites) == len(study.agents):
        how = "--drop names" if census.undropped[0] in study.drop else "the formula takes out"
        raise Halt.misfit(f"no site has {_columns(list(census.undropped))}, which {how}")
    for heading in census.headings:
        _check_heading(heading, usual)
    declared, written = {column_key(name): names for name, names in study.levels.items()}, spellings(census)
    _check_spelled_alike(usual, levels)
    ordered = declared | {
        key: tuple(as_written(name, written.get(key, {})) for name in sorted_levels(names))
        for key, names in levels.items()
    }
    features = {name: _within_limit(name, ordered.get(column_key(name))) for name in usual.features}
    try:
        encoding = encode(study, features, usual.targets)
    except InputError as error:
        raise Halt.misfit(error.public) from None
    _check_columns(encoding.columns, study.intercept)
    key = column_key(target := usual.targets[0])
    if study.needs.response and study.family.many_classes:
        classes = declared.get(key) or sorted_levels(levels.get(key, ()))
        update = {"classes": _checked_classes(target, classes), "symmetric": bool(study.penalties)}
        return encoding.model_copy(update=update)
    if labels := declared.get(key, ()):
        positive = tuple(map(tidy, study.positive)) or labels[1:]
    else:
        labels = levels.get(key, ())
        if study.masked:
            _check_padding(target, labels)
        positive = _positive(target, labels) if labels else study.positive
    negative = tuple(label for label in labels if label not in positive)
    return encoding.model_copy(update={"positive": positive, "negative": negative})


def _checked_classes(target: str, classes: tuple[str, ...]) -> tuple[str, ...]:
    if len(classes) < 2:
        raise Halt.misfit(f"{target!r} has one label in every row of every site, so there is nothing to fit")
    if len(classes) > MAX_CLASSES:
        raise Halt.misfit(f"{target!r} has {len(classes):,} classes; the limit is {MAX_CLASSES}")
    return classes


def _check_spelled_alike(heading: Heading, levels: Mapping[str, tuple[str, ...]]) -> None:
    """The first release spells some timestamps another way, which would make one date two levels."""
    for name in heading.features:
        names = levels.get(column_key(name), ())
        if len(set(map(level_name, names))) < len(names):
            raise Halt.misfit(
                f"sites spell the dates in column {name!r} in two ways, as different releases of dn-admm do: "
                "upgrade every site, or export that column as plain dates"
            )


def _within_limit(name: str, levels: tuple[str, ...] | None) -> tuple[str, ...] | None:
    if levels and len(levels) > MAX_LEVELS:
        raise Halt.misfit(f"column {name!r} has {len(levels):,} levels; the limit is {MAX_LEVELS:,}")
    return levels


def _check_padding(target: str, labels: tuple[str, ...]) -> None:
    """Under masks a site that has only 1s reports 0 and 1, so the 0 beside others' 2 may be in no file."""
    if set(labels) == {"0", "1", "2"}:
        levels = shlex.quote(f"{escaped(target)}=1,2")
        raise Halt.misfit(
            f"{target!r} is coded 1/2 at some sites, and others code it 0/1 or have only 1s, which masks do "
            f"not tell apart. If all code it 1/2, give --levels {levels}. Otherwise "
            f"map the labels to one pair with {recode_flag(target, 'OLD', 'NEW')} at the sites that differ"
        )


def _positive(target: str, labels: tuple[str, ...]) -> tuple[str, ...]:
    """Sites may mix 0/1, ±1 and true/false. Of two other labels the later counts as 1, in any letter case."""
    keys = sorted_levels(map(column_key, labels))
    if set(keys) <= {"-1", "0", "1", "false", "true"}:
        return tuple(label for label in labels if column_key(label) in ("1", "true")) or ("1",)
    if len(keys) > 2:
        shown = listing(list(map(repr, labels)), 6)
        raise Halt.misfit(
            f"sites code {target!r} differently: together they have {shown}, and "
            "none has more than two. Look up what each site's labels mean, which `dnadmm check` lists, and "
            f"map them to one pair with {recode_flag(target, 'OLD', 'NEW')} at the sites that differ"
        )
    return tuple(label for label in labels if column_key(label) == keys[-1])


def _check_heading(heading: Heading, usual: Heading) -> None:
    site, other = heading.sites[0].name, usual.sites[0].name
    own_keys, usual_keys = heading.keys, usual.keys
    lacks = [name for name in usual.features if column_key(name) not in own_keys]
    lacks = [name for name in lacks if not (heading.indexed and name.isdecimal())]  # an absent index is zero
    extra = [name for name in heading.features if column_key(name) not in usual_keys]
    faults = [f"lacks {_columns(lacks)}, which {other} has"] if lacks else []
    faults += [f"has {_columns(extra)}, which {other} lacks"] if extra else []
    if faults:
        advice = "Match the names with --rename, or choose among them with --features or --drop"
        if heading.indexed and len(heading.sites) > 1:
            suspects = listing([site.name for site in heading.sites])
            raise Halt.misfit(f"one of the LIBSVM sites ({suspects}) {', and '.join(faults)}. {advice}")
        raise Halt.misfit(f"{site} {', and '.join(faults)}. {advice}", site)


def _columns(names: list[str]) -> str:
    more = f" and {len(names) - 3} more" if len(names) > 3 else ""
    return f"column{'s' * (len(names) > 1)} {', '.join(map(repr, names[:3]))}{more}"


def _check_columns(columns: list[str], intercept: bool) -> None:
    if not columns and not intercept:
        raise Halt.misfit("there is nothing to fit: the study has no feature and no intercept")
    if len(columns) > MAX_COLUMNS:
        raise Halt.misfit(f"the model would have {len(columns):,} columns; the limit is {MAX_COLUMNS:,}")
    seen: set[str] = set()
    for name in columns:
        if name in seen:
            raise Halt.misfit(f"{name!r} names both a column and a level of another column: rename one")
        seen.add(name)
