"""A graph as a caller gives it: a name, a list of edges or a networkx graph."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any, TypeAlias

import networkx as nx

from dnadmm.base.errors import InputError
from dnadmm.base.names import listing
from dnadmm.protocol.graphs import Edges
from dnadmm.study import TOPOLOGIES

Topology: TypeAlias = "str | Iterable[Iterable[Any]] | nx.Graph[Any]"


def resolve(topology: Topology, names: Mapping[Hashable, str]) -> tuple[str, Edges | None]:
    """The study's topology, and the edges if they are given. `names` has each site's name by its label."""
    if isinstance(topology, str) and topology in TOPOLOGIES:
        return str(topology), None
    if isinstance(topology, str) or not isinstance(topology, Iterable):
        raise InputError(f"unknown topology {topology!r}: give one of {', '.join(TOPOLOGIES)}, or edges")
    edges = topology.edges() if isinstance(topology, nx.Graph) else topology
    return "file", [_edge(edge, names) for edge in edges]


def _edge(edge: Any, names: Mapping[Hashable, str]) -> tuple[str, str]:
    try:
        one, other = [edge] if isinstance(edge, str) else edge
        return names[one], names[other]
    except (KeyError, TypeError, ValueError):
        sites = listing([repr(label) for label in names])
        raise InputError(f"an edge should be two of the sites {sites}, not {edge!r}") from None
