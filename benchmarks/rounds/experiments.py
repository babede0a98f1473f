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

SPACE_GA, CCPP = Path("space_ga/space_ga_scale.csv"), Path("ccpp/Folds5x2_pp.csv")

_GAMMA = 0.002
_EDGE_PROBABILITY = 0.2


def experiments(folder: Path, graphs: int) -> dict[tuple[str, int], list[Case]]:
    """A case for each graph, by data set and number of agents."""
    space_ga, ccpp = _space_ga(folder / SPACE_GA), _ccpp(folder / CCPP)
    settings = ("space_ga", space_ga, 20), ("space_ga", space_ga, 40), ("CCPP", ccpp, 30), ("CCPP", ccpp, 50)
    return {
        (name, agents): list(islice(_cases(name, rows, agents), graphs)) for name, rows, agents in settings
    }


def _space_ga(path: Path) -> Dataset:
    """The features are already scaled to [−1, 1]. The target comes first."""
    table = np.loadtxt(path, delimiter=",")[:3080]
    return dataset(table[:, 1:], table[:, 0])


def _ccpp(path: Path) -> Dataset:
    """Every column is scaled to [−1, 1]. The target comes last."""
    table = np.loadtxt(path, delimiter=",", skiprows=1)
    table = (2 * (table - table.min(axis=0)) / np.ptp(table, axis=0) - 1)[:9000]
    return dataset(table[:, :-1], table[:, -1])


def _cases(name: str, rows: Dataset, agents: int) -> Iterator[Case]:
    study, sites = Study(l1=_GAMMA / rows.rows, intercept=False), rows.split(agents)
    for seed in count():
        if nx.is_connected(graph := nx.gnp_random_graph(agents, _EDGE_PROBABILITY, seed)):
            edges: Edges = [(site_name(one + 1), site_name(other + 1)) for one, other in graph.edges]
            yield Case(f"{name}-{agents}, seed {seed}", study, sites, edges)
