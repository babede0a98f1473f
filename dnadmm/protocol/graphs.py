"""Who talks to whom. Agents never import this: they are told their `Place`."""

import math
from collections.abc import Collection, Iterable, Sequence
from itertools import combinations, count, pairwise
from typing import TypeAlias

import networkx as nx
import numpy as np

from dnadmm.base.errors import InputError
from dnadmm.base.names import listing
from dnadmm.protocol.place import Place
from dnadmm.solver.method.tuning import Graph
from dnadmm.study import TOPOLOGIES, Study

Edges: TypeAlias = list[tuple[str, str]]
Network: TypeAlias = "nx.Graph[str]"

_DEGREE = 4  # the most neighbours that the topology "auto" gives an agent among those that listen
_EDGE_PROBABILITY = 0.2  # in the topology "random"


def build(
    topology: str | Edges, names: Sequence[str], outbound_only: Collection[str] = (), relayed: bool = False
) -> Network:
    """Build the graph of a named topology or of a list of edges, or raise `InputError`.

    The graph is connected and, unless there is a relay, every edge has an end that accepts connections.
    """
    if len(names) > 1 and set(names) <= set(outbound_only) and not relayed:
        raise InputError(
            "every agent is --outbound-only, so none can reach another: at least one must listen, "
            "or the study must name a relay, as a consortium's own file does for its studies"
        )
    if topology == "auto":
        return _auto_network(names, outbound_only)
    edges = _named_edges(topology, names) if isinstance(topology, str) else topology
    network = _network_of(names, edges)
    if not nx.is_connected(network):
        apart = min(map(sorted, nx.connected_components(network)), key=len)
        raise InputError(f"the graph is not connected: no edge leads from {listing(apart)} to the rest")
    for one, other in network.edges:
        if one in outbound_only and other in outbound_only and not relayed:
            raise InputError(
                f"the topology joins {one} and {other}, but both are --outbound-only, so neither can reach "
                "the other: use the topology 'auto', let one of them listen, or name a relay in the study"
            )
    return network


def without(
    network: Network,
    lost: Collection[str],
    outbound_only: Collection[str] = (),
    relayed: bool = False,
    broken: Collection[tuple[str, str]] = (),
) -> Network:
    """Return the graph without the lost agents and the broken edges, and with as few new edges as connect it.

    The new edges meet at one agent, the hub, which is no end of a broken edge.
    """
    names = [name for name in network if name not in lost]
    repaired = _network_of(names, network.subgraph(names).edges)
    repaired.remove_edges_from(broken)
    parts = sorted(nx.connected_components(repaired), key=len, reverse=True)
    if len(parts) <= 1:
        return repaired

    at_broken_edge = {name for edge in broken for name in edge}
    reachable = [name for name in names if relayed or name not in outbound_only]
    candidates = [name for name in reachable if name not in at_broken_edge]
    if not candidates:
        raise InputError("every remaining agent is --outbound-only, so none can reach another")
    # Prefer an agent that listens, then one in the largest part, and then the one with the fewest neighbours.
    hub = min(candidates, key=lambda name: (name in outbound_only, name not in parts[0], len(repaired[name])))
    repaired.add_edges_from((hub, min(part)) for part in parts if hub not in part)
    return repaired


def places(network: Network, roster: Sequence[str]) -> dict[str, Place]:
    """Return each agent's place in the graph and its spanning tree. `roster` lists the study's agents."""
    number = {name: position for position, name in enumerate(roster)}
    parents, depths = _spanning_tree(network, roster)
    graph = _spectrum(network)
    height = max(1, *depths.values())

    def place(name: str) -> Place:
        neighbours = tuple(sorted(network[name], key=number.__getitem__))
        return Place(
            name=name,
            number=number[name],
            neighbours=neighbours,
            graph=graph,
            parent=parents[name],
            children=tuple(other for other in neighbours if parents[other] == name),
            depth=depths[name],
            height=height,
        )

    return {name: place(name) for name in roster if name in network}


def in_use(network: Network, study: Study) -> Network:
    """Return the part of the graph that the study links.

    A masked run sends no iterates, so it links only the tree that its sums take. The other edges are spare.
    """
    if not study.masked:
        return network
    parents, _ = _spanning_tree(network, study.agents)
    return _network_of(network, ((name, parents[name]) for name in study.agents if parents.get(name)))


def _spanning_tree(network: Network, roster: Sequence[str]) -> tuple[dict[str, str], dict[str, int]]:
    """Return each agent's parent and depth, breadth first from the best connected of the graph's centres.

    The root's parent is "". Ties go to the agent that comes first in the roster.
    """
    number = {name: position for position, name in enumerate(roster)}
    root = max(nx.center(network, usebounds=True), key=lambda name: (len(network[name]), -number[name]))
    depths = nx.single_source_shortest_path_length(network, root)
    parents = {}
    for name in network:
        nearer_root = [other for other in network[name] if depths[other] < depths[name]]
        parents[name] = min(nearer_root, key=number.__getitem__, default="")
    return parents, depths


def _spectrum(network: Network) -> Graph:
    """Compute the sizes and eigenvalues of the graph by which the method is tuned."""
    if len(network) == 1:
        return Graph(agents=1, degree_sum=0, connectivity=1.0, signless_radius=1.0)
    adjacency = nx.to_numpy_array(network)
    degrees = np.diag(adjacency.sum(axis=1))
    connectivity = float(np.linalg.eigvalsh(degrees - adjacency)[1])
    signless_radius = float(np.linalg.eigvalsh(degrees + adjacency)[-1])
    return Graph(len(network), 2 * network.number_of_edges(), connectivity, signless_radius)


def _network_of(names: Iterable[str], edges: Iterable[tuple[str, str]]) -> Network:
    """Make a graph of these agents and edges, leaving out any edge from an agent to itself."""
    network: Network = nx.Graph()
    network.add_nodes_from(names)
    network.add_edges_from((one, other) for one, other in edges if one != other)
    return network


def _named_edges(topology: str, names: Sequence[str]) -> Iterable[tuple[str, str]]:
    match topology:
        case "ring":
            return pairwise([*names, names[0]])
        case "path":
            return pairwise(names)
        case "star":
            return [(names[0], name) for name in names]
        case "complete":
            return combinations(names, 2)
        case "random":
            return _random_edges(names)
    raise InputError(
        f"unknown topology {topology!r}: give one of {', '.join(TOPOLOGIES)}, or a file of edges"
    )


def _random_edges(names: Sequence[str]) -> Edges:
    """Draw the paper's G(n, 0.2) with seeds 0, 1, … until it is connected, and return its edges."""
    draws = (nx.fast_gnp_random_graph(len(names), _EDGE_PROBABILITY, seed) for seed in count())
    connected = next(filter(nx.is_connected, draws))
    return [(names[one], names[other]) for one, other in connected.edges]


def _auto_network(names: Sequence[str], outbound_only: Collection[str]) -> Network:
    """Give each agent that listens at most four neighbours that listen. Each of the others dials two.

    If no agent listens, all meet through the relay, and so are joined as if they all did.
    """
    listeners = [name for name in names if name not in outbound_only] or list(names)
    if len(listeners) <= _DEGREE + 1:
        network = _network_of(names, combinations(listeners, 2))
    else:
        network = _network_of(names, _expander(listeners).edges)
    diallers = [name for name in names if name not in listeners]
    # They dial as few listeners as can take about four each, and the first are nearest the centre.
    hosts = listeners[: max(2, math.ceil(2 * len(diallers) / _DEGREE))]
    for position, dialler in enumerate(diallers):
        network.add_edges_from((dialler, hosts[(position + shift) % len(hosts)]) for shift in (0, 1))
    return network


def _expander(names: Sequence[str]) -> Network:
    """Build a shallow, well connected graph in which no agent has more than `_DEGREE` neighbours.

    It begins as a tree that is as shallow as the degree allows, since a check takes twice its height in
    rounds. The spare ends are then paired at random, which connects the graph well.
    """
    tree_edges = []
    for child in range(1, len(names)):
        # The root has `_DEGREE` children, and each later agent one fewer, since it has a parent too.
        parent = 0 if child <= _DEGREE else (child - 2) // (_DEGREE - 1)
        tree_edges.append((names[parent], names[child]))
    network = _network_of(names, tree_edges)

    spare_ends = [name for name in names for _ in range(_DEGREE - len(network[name]))]
    shuffled = [spare_ends[position] for position in np.random.default_rng(0).permutation(len(spare_ends))]
    pairs = zip(shuffled[::2], shuffled[1::2], strict=False)
    network.add_edges_from((one, other) for one, other in pairs if one != other)
    return network
