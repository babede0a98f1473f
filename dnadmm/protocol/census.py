"""Which sites take part, and the names of their columns and levels."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import TypeVar

from dnadmm.base.limits import MAX_NOTES
from dnadmm.base.names import column_key, sorted_levels

_NAMED_SITES = 8


@dataclass(frozen=True, order=True)
class Site:
    number: int
    name: str
    rows: int
    left_out: int
    checksum: str
    min_count: int = field(default=0, compare=False)  # its own limit, told if a run is masked or describes


@dataclass(frozen=True, order=True)
class Heading:
    """A set of columns and the sites that have it, in the order and spelling of the first of them.

    LIBSVM sites share one heading with all their indices, since each file says only what it has at least.
    """

    sites: tuple[Site, ...]
    features: tuple[str, ...]
    targets: tuple[str, ...]
    indexed: bool

    @property
    def keys(self) -> frozenset[str]:
        return frozenset(map(column_key, self.features))

    def joined(self, later: "Heading") -> "Heading":
        features = self.features
        if self.indexed and not set(later.features) <= set(features):
            features = sorted_levels(features + later.features)
        return Heading(tuple(sorted(self.sites + later.sites)), features, self.targets, self.indexed)


@dataclass(frozen=True)
class Levels:
    column: str  # its key
    names: tuple[str, ...]


@dataclass(frozen=True)
class Coding:
    """What shows that sites code a column differently. It does not say which site has what."""

    column: str  # its key
    spellings: tuple[str, ...] = ()  # its levels that are numbers, as they are written
    schemes: tuple[str, ...] = ()  # such as "0/1"
    most_levels: int = 0  # at one site

    def __add__(self, other: "Coding") -> "Coding":
        return Coding(
            self.column,
            tuple(sorted({*self.spellings, *other.spellings})),
            tuple(sorted({*self.schemes, *other.schemes})),
            max(self.most_levels, other.most_levels),
        )


@dataclass(frozen=True)
class SiteNote:
    text: str
    sites: tuple[str, ...]  # the first few
    count: int = 1

    def __add__(self, other: "SiteNote") -> "SiteNote":
        sites = sorted(self.sites + other.sites)[:_NAMED_SITES]
        return SiteNote(self.text, tuple(sites), self.count + other.count)


_Part = TypeVar("_Part", Coding, SiteNote)


def _added_up(parts: Iterable[_Part], key: Callable[[_Part], str]) -> tuple[_Part, ...]:
    totals: dict[str, _Part] = {}
    for part in sorted(parts, key=key):
        totals[key(part)] = totals[key(part)] + part if key(part) in totals else part
    return tuple(totals.values())


@dataclass(frozen=True)
class Census:
    headings: tuple[Heading, ...] = ()
    levels: tuple[Levels, ...] = ()
    undropped: tuple[str, ...] = ()  # as in a `Dataset`, but true of every site
    unseen_labels: tuple[str, ...] = ()
    # A checkpoint of revision 0 lacks these, and holds for the same data all the same.
    codings: tuple[Coding, ...] = field(default=(), compare=False)
    notes: tuple[SiteNote, ...] = field(
        default=(), compare=False
    )  # one past the limit, to show that it was met

    def __add__(self, other: "Census") -> "Census":
        merged: dict[frozenset[str] | None, Heading] = {}
        for heading in sorted(self.headings + other.headings):
            kind = None if heading.indexed else heading.keys
            merged[kind] = merged[kind].joined(heading) if kind in merged else heading
        union: dict[str, set[str]] = {}
        for levels in self.levels + other.levels:
            union.setdefault(levels.column, set()).update(levels.names)
        return Census(
            tuple(merged.values()),
            tuple(Levels(k, sorted_levels(union[k])) for k in sorted(union)),
            tuple(filter(set(other.undropped).__contains__, self.undropped)),
            tuple(filter(set(other.unseen_labels).__contains__, self.unseen_labels)),
            _added_up(self.codings + other.codings, lambda coding: coding.column),
            _added_up(self.notes + other.notes, lambda note: note.text)[: MAX_NOTES + 1],
        )

    @property
    def sites(self) -> list[Site]:
        return sorted(site for heading in self.headings for site in heading.sites)
