"""Write the notes on the sites' files and codings, which the answer of any analysis carries."""

from collections.abc import Iterator
from itertools import islice

from dnadmm.analyses.columns.codings import coding_notes
from dnadmm.base.limits import MAX_NOTE_LENGTH, MAX_NOTES
from dnadmm.base.names import column_key, listing, lookalikes
from dnadmm.data.design.encoding import Encoding
from dnadmm.protocol.census import Census

_MOST_OF_A_KIND = 5


def data_notes(census: Census, encoding: Encoding) -> list[str]:
    """Point out what looks wrong in the sites' data taken together, and pass on the sites' own notes."""
    likely_mistakes = [
        *_unseen_label_notes(census),
        *_duplicate_site_notes(census),
        *_letter_case_notes(encoding),
    ]
    return [
        *likely_mistakes[:_MOST_OF_A_KIND],
        *islice(coding_notes(census, encoding), _MOST_OF_A_KIND),
        *islice(_lookalike_notes(encoding), _MOST_OF_A_KIND),
        *_site_notes(census),
    ]


def _unseen_label_notes(census: Census) -> Iterator[str]:
    if census.unseen_labels:
        labels = listing(list(map(repr, census.unseen_labels)))
        yield f"No row at any site has the label {labels}: check the spelling in --positive."


def _duplicate_site_notes(census: Census) -> Iterator[str]:
    """Name the sites that have the same row count and checksum as an earlier one."""
    first_sites: dict[tuple[int, str], str] = {}
    for site in census.sites:
        first = first_sites.setdefault((site.rows, site.checksum), site.name)
        if first != site.name:
            yield f"{first} and {site.name} seem to hold the same rows, which then count twice."


def _letter_case_notes(encoding: Encoding) -> Iterator[str]:
    """Name the levels of a column that have the same key, as `Male` and `male` do."""
    for feature in encoding.variables:
        first_levels: dict[str, str] = {}
        for level in feature.levels or ():
            first = first_levels.setdefault(column_key(level), level)
            if first != level:
                yield f"Column {feature.name!r} has both {first!r} and {level!r}, as separate levels."


def _lookalike_notes(encoding: Encoding) -> Iterator[str]:
    """Name the levels of a column that look alike, other than those that `_letter_case_notes` names."""
    for feature in encoding.variables:
        for one, other in lookalikes(feature.levels or ()):
            if column_key(one) != column_key(other):
                yield f"Column {feature.name!r} has both {one!r} and {other!r}, as separate levels."


def _site_notes(census: Census) -> list[str]:
    """Word the notes that sites made on their own files, each with the sites that made it."""
    notes = []
    for note in census.notes[:MAX_NOTES]:
        sites = ", ".join(note.sites)
        if note.count > len(note.sites):
            sites += f" and {note.count - len(note.sites):,} more"
        notes.append(f"At {sites}, {note.text[:MAX_NOTE_LENGTH].rstrip('.')}.")
    if len(census.notes) > MAX_NOTES:
        notes.append("There are more notes on the sites' files: `dnadmm check` shows a site its own.")
    return notes
