"""All that an agent knows of the graph."""

from dataclasses import dataclass

from dnadmm.solver.method.tuning import Graph


@dataclass(frozen=True)
class Place:
    """A place is one agent's position in the graph, and in the spanning tree over which sums travel."""

    name: str
    number: int  # in the study's list of agents, from 0
    neighbours: tuple[str, ...]
    graph: Graph

    # A spanning tree, rooted at a centre of the graph. The root has no parent.
    parent: str
    children: tuple[str, ...]
    depth: int  # the number of edges from the root to this agent
    height: int  # the greatest depth, but at least 1, so that a lone agent's sums take rounds too

    @property
    def rounds_per_sum(self) -> int:
        return 2 * self.height
