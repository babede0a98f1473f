"""The paper's four experiments: a lasso with γ = 0.002 and no intercept, over connected G(n, 0.2)."""

from collections.abc import Iterator
from itertools import count, islice
from pathlib import Path

import networkx as nx
import numpy as np

from benchmarks.rounds.case import Case, dataset, site_name
from dnadmm.data.dataset import Dataset
from dnadmm.protocol.graphs import Edges
from dnadmm.study import Study

SPACE_GA = Path("space_ga/space_ga_scale.csv")
CCPP = Path("ccpp/Folds5x2_pp.csv")

_GAMMA = 0.002
_EDGE_PROBABILITY = 0.2
_SPACE_GA_ROWS = 3080
_CCPP_ROWS = 9000


def experiments(folder: Path, graphs: int) -> dict[tuple[str, int], list[Case]]:
    """Return the cases of each experiment, by data set and number of agents. Each has `graphs` cases."""
    space_ga = _read_space_ga(folder / SPACE_GA)
    ccpp = _read_ccpp(folder / CCPP)
    settings = ("space_ga", space_ga, 20), ("space_ga", space_ga, 40), ("CCPP", ccpp, 30), ("CCPP", ccpp, 50)
    return {
        (name, agents): list(islice(_cases(name, rows, agents), graphs)) for name, rows, agents in settings
    }


def _read_space_ga(path: Path) -> Dataset:
    """Read the file, whose features are already scaled to [−1, 1] and whose target comes first."""
    table = np.loadtxt(path, delimiter=",")[:_SPACE_GA_ROWS]
    return dataset(table[:, 1:], table[:, 0])


def _read_ccpp(path: Path) -> Dataset:
    """Read the file, whose target comes last, and scale every column to [−1, 1]."""
    table = np.loadtxt(path, delimiter=",", skiprows=1)
    scaled = 2 * (table - table.min(axis=0)) / np.ptp(table, axis=0) - 1
    return dataset(scaled[:_CCPP_ROWS, :-1], scaled[:_CCPP_ROWS, -1])


def _cases(name: str, data: Dataset, agents: int) -> Iterator[Case]:
    """Yield the same problem over one connected random graph after another, without end."""
    study = Study(l1=_GAMMA / data.rows, intercept=False)
    sites = data.split(agents)
    for seed in count():
        graph = nx.gnp_random_graph(agents, _EDGE_PROBABILITY, seed)
        if nx.is_connected(graph):
            edges: Edges = [(site_name(one + 1), site_name(other + 1)) for one, other in graph.edges]
            yield Case(f"{name}-{agents}, seed {seed}", study, sites, edges)
