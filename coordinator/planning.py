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
    """Build the graph of the study's sites, without the dropped sites and the broken edges.

    Raise `InputError` if there is none that the sites can dial. A site that has never come counts as
    listening.
    """
    outbound_only = {name for name, site in board.sites.items() if site.last_heard and not site.address}
    outbound_only.update(also_outbound_only)
    relayed = bool(board.study.relay)
    whole = graphs.build(_topology(board), board.study.agents, outbound_only, relayed)
    remaining = graphs.without(whole, dropped, outbound_only, relayed, broken)
    _check_relay_has_room(remaining.subgraph(outbound_only))
    return remaining


def can_do_without(board: Board, broken: Collection[tuple[str, str]]) -> bool:
    """Tell whether the study can go on over a graph that lacks the broken edges.

    A graph that the study spells out gains no other edges, unless it may be repaired after a loss too.
    """
    try:
        edges = network(board, board.dropped, broken).edges
    except InputError:
        return False
    may_add_edges = board.study.on_loss == "continue" or _topology(board) == "auto"
    if may_add_edges:
        return True
    original = network(board)
    return all(original.has_edge(one, other) for one, other in edges)


def plan(board: Board, places: Mapping[str, Place], name: str) -> Plan:
    """Make one agent's plan: its place, the neighbours that it dials first, and those it dials later.

    Of two agents that both listen, the later in the study dials first.
    """
    place = places[name]
    is_outbound_only = not board.sites[name].address
    contacts: list[Contact] = []
    fallbacks: list[Contact] = []
    for other in place.neighbours:
        address = board.sites[other].address
        if not address:
            continue
        if place.number > places[other].number or is_outbound_only:
            contacts.append(Contact(other, address))
        else:
            fallbacks.append(Contact(other, address))
    return Plan(board.run, board.generation, place, tuple(contacts), tuple(fallbacks), mediates=True)


def _check_relay_has_room(relayed: graphs.Network) -> None:
    """Refuse a graph in advance if the relay, which enforces the same limits, would turn links away.

    `relayed` is the part of the graph among outbound-only agents, all of whose edges need the relay.
    """
    links = relayed.number_of_edges()
    most = max((len(relayed[name]) for name in relayed), default=0)
    if links > MAX_RELAYED or most > MAX_RELAYED_EACH:
        raise InputError(
            f"the graph has {links:,} links between --outbound-only agents, and up to {most:,} at one. "
            f"A relay carries {MAX_RELAYED:,}, and {MAX_RELAYED_EACH:,} for one: choose a sparser "
            "topology, or let more agents listen"
        )


def _topology(board: Board) -> str | graphs.Edges:
    return board.study.topology if board.given_edges is None else board.given_edges
