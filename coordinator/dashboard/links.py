"""This module finds how each edge of the graph was last connected, from what its two ends report."""

from dataclasses import dataclass
from typing import TypeAlias

from coordinator.board import Board

MOST_LINKS = 5_000  # more would draw a solid disc

Pair: TypeAlias = tuple[str, str]


@dataclass(frozen=True)
class LinkRoutes:
    """This sorts the edges by their route.

    An edge in no list is yet to be made, or its agents are simulated or of the first release.
    """

    dialled: list[Pair]  # the end that dialled comes first
    relayed: list[Pair]
    broken: list[Pair]  # no longer edges: the graph goes round them


def link_routes(board: Board) -> LinkRoutes:
    """Find each edge's route. For a graph that is too large to draw, list only broken edges."""
    routes = LinkRoutes(dialled=[], relayed=[], broken=board.broken[:MOST_LINKS])
    if len(board.edges) > MOST_LINKS:
        return routes
    dialled = {(name, other) for name, site in board.sites.items() for other in site.metrics.dialled}
    relayed = {(name, other) for name, site in board.sites.items() for other in site.metrics.relayed}
    for one, other in board.edges:
        if (one, other) in relayed or (other, one) in relayed:
            routes.relayed.append((one, other))
        elif (one, other) in dialled:
            routes.dialled.append((one, other))
        elif (other, one) in dialled:
            routes.dialled.append((other, one))
    return routes
