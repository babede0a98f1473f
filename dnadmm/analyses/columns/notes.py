"""Notes on the sites' files and codings, which the answer of any analysis carries."""

from collections.abc import Iterator
from itertools import islice

from dnadmm.analyses.columns.codings import coding_notes
from dnadmm.base.limits import MAX_NOTE_LENGTH, MAX_NOTES
from dnadmm.base.names import column_key, listing, lookalikes
from dnadmm.data.design.encoding import Encoding
from dnadmm.protocol.census import Census

_MOST = 5  # notes of one kind


def data_notes(census: Census, encoding: Encoding) -> list[str]:
    return [
        *_census_notes(census, encoding),
        *islice(coding_notes(census, encoding), _MOST),
        *islice(_level_notes(encoding), _MOST),
        *_site_notes(census),
    ]


def _census_notes(census: Census, encoding: Encoding) -> list[str]:
    notes, holders = [], dict[tuple[int, str], str]()
    if census.unseen_labels:
        labels = listing(list(map(repr, census.unseen_labels)))
        notes.append(f"No row at any site has the label {labels}: check the spelling in --positive.")
    for site in census.sites:
        if (twin := holders.setdefault((site.rows, site.checksum), site.name)) != site.name:
            notes.append(f"{twin} and {site.name} seem to hold the same rows, which then count twice.")
    for feature in encoding.variables:
        seen: dict[str, str] = {}
        for level in feature.levels or ():
            if (twin := seen.setdefault(column_key(level), level)) != level:
                notes.append(f"Column {feature.name!r} has both {twin!r} and {level!r}, as separate levels.")
    return notes[:_MOST]


def _level_notes(encoding: Encoding) -> Iterator[str]:
    for feature in encoding.variables:
        for one, other in lookalikes(feature.levels or ()):
            if column_key(one) != column_key(other):
                yield f"Column {feature.name!r} has both {one!r} and {other!r}, as separate levels."


def _site_notes(census: Census) -> list[str]:
    notes = []
    for note in census.notes[:MAX_NOTES]:
        more = f" and {note.count - len(note.sites):,} more" if note.count > len(note.sites) else ""
        notes.append(f"At {', '.join(note.sites)}{more}, {note.text[:MAX_NOTE_LENGTH].rstrip('.')}.")
    if len(census.notes) > MAX_NOTES:
        notes.append("There are more notes on the sites' files: `dnadmm check` shows a site its own.")
    return notes
