import networkx as nx
import numpy as np
import pytest

from dnadmm.base.errors import InputError
from dnadmm.protocol import graphs
from dnadmm.study import TOPOLOGIES, Study


def names(count):
    return [f"s{at}" for at in range(count)]


@pytest.mark.parametrize("topology", TOPOLOGIES)
@pytest.mark.parametrize("count", [1, 2, 3, 6, 25])
def test_places_describe_a_shortest_path_tree_from_a_centre(topology, count):
    network = graphs.build(topology, names(count))
    places = graphs.places(network, names(count))
    (root,) = (name for name, place in places.items() if not place.parent)
    for name, place in places.items():
        assert set(place.neighbours) == set(network[name])
        assert place.depth == nx.shortest_path_length(network, root, name)
        assert place.height == max(1, nx.radius(network))
        assert all(places[child].parent == name for child in place.children)
    assert sum(len(place.children) for place in places.values()) == count - 1


def test_the_eigenvalues_of_a_ring():
    graph = graphs.places(graphs.build("ring", names(8)), names(8))["s0"].graph
    assert (graph.connectivity, graph.signless_radius) == pytest.approx((2 - 2 * np.cos(np.pi / 4), 4))


@pytest.mark.parametrize(("count", "radius"), [(5, 1), (17, 2), (53, 3), (161, 4), (400, 5)])
def test_auto_has_at_most_four_neighbours_each_and_the_least_radius_that_allows(count, radius):
    network = graphs.build("auto", names(count))
    assert max(degree for _, degree in network.degree) <= 4
    assert nx.radius(network, usebounds=True) == radius


@pytest.mark.parametrize("hidden", [1, 4, 9])
def test_auto_never_joins_two_agents_that_only_dial(hidden):
    outbound_only = set(names(10)[:hidden])
    network = graphs.build("auto", names(10), outbound_only)
    assert nx.is_connected(network)
    assert len(network) == 10
    assert not any({one, other} <= outbound_only for one, other in network.edges)


@pytest.mark.parametrize(
    ("topology", "outbound_only", "why"),
    [
        ([("s0", "s1"), ("s1", "s2")], [], "not connected: no edge leads from s3"),
        ("ring", ["s1", "s2"], "joins s1 and s2, but both are --outbound-only"),
        ("auto", names(4), "at least one must listen"),
        ("mesh", [], "unknown topology"),
    ],
)
def test_an_impossible_graph_is_explained(topology, outbound_only, why):
    with pytest.raises(InputError, match=why):
        graphs.build(topology, names(4), outbound_only)


@pytest.mark.parametrize("topology", ["star", "path", "ring"])
@pytest.mark.parametrize("lost", [["s0"], ["s2", "s4"]])
def test_a_repaired_graph_is_connected_and_can_be_dialled(topology, lost):
    whole = graphs.build(topology, names(7), {"s1", "s3"})
    repaired = graphs.without(whole, lost, {"s1", "s3"})
    assert (set(repaired), nx.is_connected(repaired)) == (set(names(7)) - set(lost), True)
    assert not repaired.has_edge("s1", "s3")
    assert all(repaired.has_edge(*edge) for edge in whole.subgraph(repaired).edges)


@pytest.mark.parametrize("topology", TOPOLOGIES)
def test_a_masked_run_links_only_a_tree_that_is_no_deeper(topology):
    whole, study = graphs.build(topology, names(30)), Study.parse({"agents": names(30)})
    tree = graphs.in_use(whole, study.model_copy(update={"masked": True}))
    assert nx.is_tree(tree)
    assert len(tree) == 30
    assert all(whole.has_edge(*edge) for edge in tree.edges)
    assert graphs.places(tree, names(30))["s0"].height == graphs.places(whole, names(30))["s0"].height
    assert graphs.in_use(whole, study) is whole
