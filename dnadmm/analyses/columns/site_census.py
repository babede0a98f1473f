"""Make what one site says of its columns at the roll call. `agreement` works on the sum of these."""

from dataclasses import replace

from dnadmm.analyses.columns.codings import codings_of
from dnadmm.base.columns import Categorical
from dnadmm.base.limits import MAX_NOTE_LENGTH, MAX_NOTES
from dnadmm.base.names import column_key
from dnadmm.data.dataset import Dataset
from dnadmm.protocol.census import Census, Heading, Levels, Site, SiteNote
from dnadmm.protocol.place import Place
from dnadmm.study import Study

_USUAL_PAIRS = (("0", "1"), ("-1", "1"), ("false", "true"), ("no", "yes"), ("No", "Yes"))


def census_of(dataset: Dataset, place: Place) -> Census:
    """Describe one site: its row count, its columns, their levels and codings, and the notes on its file."""
    site = Site(place.number, place.name, dataset.rows, dataset.left_out, dataset.checksum)
    heading = Heading((site,), tuple(dataset.features), tuple(dataset.targets), dataset.indexed)
    levels = tuple(
        Levels(column_key(name), column.levels)
        for name, column in {**dataset.features, **dataset.targets}.items()
        if isinstance(column, Categorical) and not column.declared
    )
    # One note past the limit shows that there are more.
    texts = sorted({text[:MAX_NOTE_LENGTH] for text in dataset.notes})[: MAX_NOTES + 1]
    return Census(
        headings=(heading,),
        levels=levels,
        undropped=dataset.undropped,
        unseen_labels=dataset.unseen_labels,
        codings=codings_of(dataset),
        notes=tuple(SiteNote(text, (place.name,)) for text in texts),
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
    target = column_key(own.headings[0].targets[0])
    levels = own.levels
    if not study.family.many_classes:
        levels = tuple(_as_whole_pair(each) if each.column == target else each for each in levels)
    return replace(
        own,
        levels=levels,
        unseen_labels=(),
        codings=tuple(coding for coding in own.codings if not coding.schemes),
    )


def _as_whole_pair(levels: Levels) -> Levels:
    """Replace the labels by the first usual pair that holds them all, if there is one."""
    for pair in _USUAL_PAIRS:
        if set(levels.names) <= set(pair):
            return replace(levels, names=pair)
    return levels
