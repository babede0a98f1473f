"""How each edge of the graph was last made, as its two ends tell it."""

from dataclasses import dataclass
from typing import TypeAlias

from coordinator.board import Board

MOST_LINKS = 5_000  # more would draw a solid disc

Pair: TypeAlias = tuple[str, str]


@dataclass(frozen=True)
class LinkRoutes:
    """An edge in no list is yet to be made, or its agents are simulated or of the first release."""

    dialled: list[Pair]  # the end that dialled comes first
    relayed: list[Pair]
    broken: list[Pair]  # no longer edges: the graph goes round them


def routes(board: Board) -> LinkRoutes:
    found = LinkRoutes([], [], board.broken[:MOST_LINKS])
    if len(board.edges) > MOST_LINKS:
        return found
    dialled = {(name, other) for name, site in board.sites.items() for other in site.metrics.dialled}
    relayed = {(name, other) for name, site in board.sites.items() for other in site.metrics.relayed}
    for one, other in board.edges:
        if (one, other) in relayed or (other, one) in relayed:
            found.relayed.append((one, other))
        elif (one, other) in dialled or (other, one) in dialled:
            found.dialled.append((one, other) if (one, other) in dialled else (other, one))
    return found
