"""The census of a run: which sites take part, and the names of their columns and levels.

Each site makes a census of itself, and the roll call adds these up into the census of all sites.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import TypeVar

from dnadmm.base.limits import MAX_NOTES
from dnadmm.base.names import column_key, sorted_levels

_MOST_SITES_NAMED_IN_NOTE = 8


@dataclass(frozen=True, order=True)
class Site:
    """This is one site's entry in the census. Sites sort by their number in the study's list of agents."""

    number: int
    name: str
    rows: int  # that the run uses
    left_out: int  # rows that lack a value
    checksum: str
    # The site's own limit on small counts. It is told only in a masked run or for a first table.
    min_count: int = field(default=0, compare=False)


@dataclass(frozen=True, order=True)
class Heading:
    """A heading is a set of columns and the sites that have it, ordered and spelled as at the first of them.

    LIBSVM sites share one heading with all their indices, since each file says only what it has at least.
    """

    sites: tuple[Site, ...]
    features: tuple[str, ...]
    targets: tuple[str, ...]
    indexed: bool  # whether the features are the indices of a LIBSVM file

    @property
    def keys(self) -> frozenset[str]:
        """The features' names in the form by which they are matched between sites."""
        return frozenset(map(column_key, self.features))

    def joined(self, later: "Heading") -> "Heading":
        """Add the sites of a later heading that has the same columns, or any further LIBSVM indices."""
        features = self.features
        if self.indexed and not set(later.features) <= set(features):
            features = sorted_levels(features + later.features)
        return Heading(tuple(sorted(self.sites + later.sites)), features, self.targets, self.indexed)


@dataclass(frozen=True)
class Levels:
    """These are the levels of one categorical column that any of the sites has."""

    column: str  # its `column_key`
    names: tuple[str, ...]


@dataclass(frozen=True)
class Coding:
    """This holds the signs that sites code a column differently. It does not say which site has what."""

    column: str  # its `column_key`
    spellings: tuple[str, ...] = ()  # its levels that are numbers, as they are written
    schemes: tuple[str, ...] = ()  # such as "0/1"
    most_levels: int = 0  # at one site

    def __add__(self, other: "Coding") -> "Coding":
        return Coding(
            column=self.column,
            spellings=tuple(sorted({*self.spellings, *other.spellings})),
            schemes=tuple(sorted({*self.schemes, *other.schemes})),
            most_levels=max(self.most_levels, other.most_levels),
        )


@dataclass(frozen=True)
class SiteNote:
    """This is a note that `count` sites made about their data, with the names of the first few of them."""

    text: str
    sites: tuple[str, ...]
    count: int = 1

    def __add__(self, other: "SiteNote") -> "SiteNote":
        sites = sorted(self.sites + other.sites)[:_MOST_SITES_NAMED_IN_NOTE]
        return SiteNote(self.text, tuple(sites), self.count + other.count)


@dataclass(frozen=True)
class Census:
    """A census describes some sites' tables. Adding two gives the census of the sites of both."""

    headings: tuple[Heading, ...] = ()  # just one, if all sites have the same columns
    levels: tuple[Levels, ...] = ()
    undropped: tuple[str, ...] = ()  # the study's names to drop that no site has
    unseen_labels: tuple[str, ...] = ()  # the study's positive labels that no site has
    # These two are not compared: a checkpoint of the first release lacks them, yet is of the same data.
    codings: tuple[Coding, ...] = field(default=(), compare=False)
    notes: tuple[SiteNote, ...] = field(default=(), compare=False)

    def __add__(self, other: "Census") -> "Census":
        notes = _added_by_key(self.notes + other.notes, lambda note: note.text)
        return Census(
            headings=_merged_headings(self.headings + other.headings),
            levels=_merged_levels(self.levels + other.levels),
            undropped=_in_both(self.undropped, other.undropped),
            unseen_labels=_in_both(self.unseen_labels, other.unseen_labels),
            codings=_added_by_key(self.codings + other.codings, lambda coding: coding.column),
            notes=notes[: MAX_NOTES + 1],  # one past the limit, to show that some were cut
        )

    @property
    def rows(self) -> int:
        """The number of rows over all sites."""
        return sum(site.rows for site in self.sites)

    @property
    def sites(self) -> list[Site]:
        return sorted(site for heading in self.headings for site in heading.sites)


def _merged_headings(headings: Iterable[Heading]) -> tuple[Heading, ...]:
    """Join the headings that have the same columns. All those of LIBSVM files count as the same."""
    merged: dict[frozenset[str] | None, Heading] = {}
    for heading in sorted(headings):
        columns = None if heading.indexed else heading.keys
        merged[columns] = merged[columns].joined(heading) if columns in merged else heading
    return tuple(merged.values())


def _merged_levels(all_levels: Iterable[Levels]) -> tuple[Levels, ...]:
    """Take the union of each column's levels."""
    union: dict[str, set[str]] = {}
    for levels in all_levels:
        union.setdefault(levels.column, set()).update(levels.names)
    return tuple(Levels(column, sorted_levels(union[column])) for column in sorted(union))


def _in_both(first: Iterable[str], second: Iterable[str]) -> tuple[str, ...]:
    in_second = set(second)
    return tuple(name for name in first if name in in_second)


_Part = TypeVar("_Part", Coding, SiteNote)


def _added_by_key(parts: Iterable[_Part], key_of: Callable[[_Part], str]) -> tuple[_Part, ...]:
    """Add up the parts that have the same key, and return the totals in the order of their keys."""
    totals: dict[str, _Part] = {}
    for part in sorted(parts, key=key_of):
        key = key_of(part)
        totals[key] = totals[key] + part if key in totals else part
    return tuple(totals.values())
