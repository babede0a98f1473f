"""A graph as a caller gives it: a name, a list of edges or a networkx graph."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any, TypeAlias

import networkx as nx

from dnadmm.base.errors import InputError
from dnadmm.base.names import listing
from dnadmm.protocol.graphs import Edges
from dnadmm.study import TOPOLOGIES

Topology: TypeAlias = "str | Iterable[Iterable[Any]] | nx.Graph[Any]"


def resolve_topology(topology: Topology, names: Mapping[Hashable, str]) -> tuple[str, Edges | None]:
    """Return the study's `topology` option, and the edges between the sites' names if the caller gave edges.

    `names` has each site's name by its label.
    """
    if isinstance(topology, str) and topology in TOPOLOGIES:
        return str(topology), None
    if isinstance(topology, str) or not isinstance(topology, Iterable):
        raise InputError(f"unknown topology {topology!r}: give one of {', '.join(TOPOLOGIES)}, or edges")
    edges = topology.edges() if isinstance(topology, nx.Graph) else topology
    return "file", [_named_edge(edge, names) for edge in edges]


def _named_edge(edge: Any, names: Mapping[Hashable, str]) -> tuple[str, str]:
    """Turn a pair of site labels into a pair of site names."""
    try:
        ends = [edge] if isinstance(edge, str) else edge  # a text of two letters must not pass for a pair
        one, other = ends
        return names[one], names[other]
    except (KeyError, TypeError, ValueError):
        sites = listing([repr(label) for label in names])
        raise InputError(f"an edge should be two of the sites {sites}, not {edge!r}") from None
