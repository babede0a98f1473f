"""From the board to a graph that its sites can dial, and to what each of them is told of it."""

from collections.abc import Collection, Mapping

from coordinator.board import Board
from dnadmm.base.errors import InputError
from dnadmm.base.limits import MAX_RELAYED, MAX_RELAYED_EACH
from dnadmm.net.wire.messages import Contact, Plan
from dnadmm.protocol import graphs
from dnadmm.protocol.place import Place


def network(
    board: Board,
    dropped: Collection[str] = (),
    broken: Collection[tuple[str, str]] = (),
    also_outbound_only: Collection[str] = (),
) -> graphs.Network:
    """Raises `InputError` if there is none. A site that has never come counts as listening."""
    outbound_only = {name for name, site in board.sites.items() if site.last_heard and not site.address}
    outbound_only.update(also_outbound_only)
    relayed = bool(board.study.relay)
    whole = graphs.build(_topology(board), board.study.agents, outbound_only, relayed)
    remaining = graphs.without(whole, dropped, outbound_only, relayed, broken)
    _check_relay_has_room(remaining.subgraph(outbound_only))
    return remaining


def can_do_without(board: Board, broken: Collection[tuple[str, str]]) -> bool:
    """A graph that the study spells out gains no other edges, unless it may be repaired after a loss too."""
    try:
        edges = network(board, board.dropped, broken).edges
    except InputError:
        return False
    is_free = board.study.on_loss == "continue" or _topology(board) == "auto"
    return is_free or set(map(frozenset, edges)) <= set(map(frozenset, network(board).edges))


def plan(board: Board, places: Mapping[str, Place], name: str) -> Plan:
    """Of two agents that both listen, the later in the study dials first."""
    place = places[name]
    contacts: list[Contact] = []
    fallbacks: list[Contact] = []
    for other in place.neighbours:
        if address := board.sites[other].address:
            first = place.number > places[other].number or not board.sites[name].address
            (contacts if first else fallbacks).append(Contact(other, address))
    return Plan(board.run, board.generation, place, tuple(contacts), tuple(fallbacks), mediates=True)


def _check_relay_has_room(relayed: graphs.Network) -> None:
    links, most = relayed.number_of_edges(), max((len(relayed[name]) for name in relayed), default=0)
    if links > MAX_RELAYED or most > MAX_RELAYED_EACH:
        raise InputError(
            f"the graph has {links:,} links between --outbound-only agents, and up to {most:,} at one. "
            f"A relay carries {MAX_RELAYED:,}, and {MAX_RELAYED_EACH:,} for one: choose a sparser "
            "topology, or let more agents listen"
        )


def _topology(board: Board) -> str | graphs.Edges:
    return board.study.topology if board.given_edges is None else board.given_edges
