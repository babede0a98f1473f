"""Which sites take part, and the names of their columns and levels."""

from dataclasses import dataclass, field

from dnadmm.names import column_key, sorted_levels


@dataclass(frozen=True, order=True)
class Site:
    number: int
    name: str
    rows: int
    left_out: int
    checksum: str
    min_count: int = field(default=0, compare=False)  # the site's own limit, told only in a masked run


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
class Census:
    headings: tuple[Heading, ...] = ()
    levels: tuple[Levels, ...] = ()
    undropped: tuple[str, ...] = ()  # as in a `Dataset`, but true of every site
    unseen_labels: tuple[str, ...] = ()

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
        )

    @property
    def sites(self) -> list[Site]:
        return sorted(site for heading in self.headings for site in heading.sites)
