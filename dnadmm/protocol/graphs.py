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

_DEGREE = 4


def build(
    topology: str | Edges, names: Sequence[str], outbound_only: Collection[str] = (), relayed: bool = False
) -> Network:
    """A connected graph in which, unless there is a relay, every edge has an end that accepts connections."""
    if len(names) > 1 and set(names) <= set(outbound_only) and not relayed:
        raise InputError(
            "every agent is --outbound-only, so none can reach another: at least one must listen, "
            "or the study must name a relay, as a consortium's own file does for its studies"
        )
    if topology == "auto":
        return _auto(names, outbound_only)
    network = _joined(names, _named(topology, names) if isinstance(topology, str) else topology)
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
    """The graph among the agents that remain, less its broken edges, with as few new ones as connect it.

    The new edges meet at one agent, which is no end of a broken edge.
    """
    names = [name for name in network if name not in lost]
    repaired = _joined(names, network.subgraph(names).edges)
    repaired.remove_edges_from(broken)
    parts = sorted(nx.connected_components(repaired), key=len, reverse=True)
    if len(parts) > 1:
        doubted = {name for edge in broken for name in edge}
        if not (
            hubs := [name for name in names if (relayed or name not in outbound_only) and name not in doubted]
        ):
            raise InputError("every remaining agent is --outbound-only, so none can reach another")
        hub = min(hubs, key=lambda name: (name in outbound_only, name not in parts[0], len(repaired[name])))
        repaired.add_edges_from((hub, min(part)) for part in parts if hub not in part)
    return repaired


def places(network: Network, roster: Sequence[str]) -> dict[str, Place]:
    """Each agent's place, on the graph's spanning tree."""
    number = {name: at for at, name in enumerate(roster)}
    parents, depths = _tree(network, roster)
    around = {name: tuple(sorted(network[name], key=number.__getitem__)) for name in network}
    graph, height = _spectrum(network), max(1, *depths.values())

    def place(name: str) -> Place:
        children = tuple(other for other in around[name] if parents[other] == name)
        return Place(name, number[name], around[name], graph, parents[name], children, depths[name], height)

    return {name: place(name) for name in roster if name in network}


def in_use(network: Network, study: Study) -> Network:
    """A masked run sends no iterates, so it links only the tree that its sums take. The rest is spare."""
    if not study.masked:
        return network
    parents, _ = _tree(network, study.agents)
    return _joined(network, ((name, parents[name]) for name in study.agents if parents.get(name)))


def _tree(network: Network, roster: Sequence[str]) -> tuple[dict[str, str], dict[str, int]]:
    """Parents and depths, breadth first from the best connected of the graph's centres."""
    number = {name: at for at, name in enumerate(roster)}
    root = max(nx.center(network, usebounds=True), key=lambda name: (len(network[name]), -number[name]))
    depths = nx.single_source_shortest_path_length(network, root)
    above = {name: [other for other in network[name] if depths[other] < depths[name]] for name in network}
    return {name: min(above[name], key=number.__getitem__, default="") for name in network}, depths


def _spectrum(network: Network) -> Graph:
    if len(network) == 1:
        return Graph(1, 0, 1.0, 1.0)
    adjacency = nx.to_numpy_array(network)
    degrees = np.diag(adjacency.sum(axis=1))
    connectivity = float(np.linalg.eigvalsh(degrees - adjacency)[1])
    signless_radius = float(np.linalg.eigvalsh(degrees + adjacency)[-1])
    return Graph(len(network), 2 * network.number_of_edges(), connectivity, signless_radius)


def _joined(names: Iterable[str], edges: Iterable[tuple[str, str]]) -> Network:
    network: Network = nx.Graph()
    network.add_nodes_from(names)
    network.add_edges_from((one, other) for one, other in edges if one != other)
    return network


def _named(topology: str, names: Sequence[str]) -> Iterable[tuple[str, str]]:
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
            return _random(names)
    raise InputError(
        f"unknown topology {topology!r}: give one of {', '.join(TOPOLOGIES)}, or a file of edges"
    )


def _random(names: Sequence[str]) -> Edges:
    """The paper's G(n, 0.2), drawn with seeds 0, 1, … until it is connected."""
    draws = (nx.fast_gnp_random_graph(len(names), 0.2, seed) for seed in count())
    return [(names[one], names[other]) for one, other in next(filter(nx.is_connected, draws)).edges]


def _auto(names: Sequence[str], outbound_only: Collection[str]) -> Network:
    """At most four neighbours each among those that listen. An outbound-only agent dials two of them."""
    listeners = [name for name in names if name not in outbound_only] or list(names)
    few = len(listeners) <= _DEGREE + 1
    network = _joined(names, combinations(listeners, 2) if few else _expander(listeners).edges)
    guests = [name for name in names if name not in listeners]
    hosts = listeners[: max(2, math.ceil(2 * len(guests) / _DEGREE))]  # the first are nearest the centre
    for at, guest in enumerate(guests):
        network.add_edges_from((guest, hosts[(at + shift) % len(hosts)]) for shift in (0, 1))
    return network


def _expander(names: Sequence[str]) -> Network:
    """A tree as shallow as the degree allows, since a check takes twice its height in rounds.

    Its spare ends are then paired at random, which connects the graph well.
    """
    parents = ((at - 2) // (_DEGREE - 1) if at > _DEGREE else 0 for at in range(1, len(names)))
    network = _joined(names, ((names[parent], name) for parent, name in zip(parents, names[1:], strict=True)))
    ends = [name for name in names for _ in range(_DEGREE - len(network[name]))]
    ends = [ends[at] for at in np.random.default_rng(0).permutation(len(ends))]
    network.add_edges_from(pair for pair in zip(ends[::2], ends[1::2], strict=False) if pair[0] != pair[1])
    return network
