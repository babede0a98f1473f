"""Minimise an objective of one's own with simulated sites."""

from collections.abc import Hashable, Iterable

import networkx as nx

from dnadmm.analyses.custom.script import Objective, size_of
from dnadmm.analyses.custom.user_code import OwnLoss, OwnPenalty
from dnadmm.analyses.model.document import Model
from dnadmm.analyses.runner import SiteTask
from dnadmm.analyses.simulator import Simulator
from dnadmm.api.failures import python_errors
from dnadmm.api.options import DEFAULT, study_of
from dnadmm.api.result import Result, result_of
from dnadmm.api.topology import Topology, resolve_topology
from dnadmm.base.errors import InputError
from dnadmm.protocol.run import Progress


def solve(
    losses: Iterable[OwnLoss],
    penalty: OwnPenalty | None = None,
    graph: Topology = DEFAULT.topology,
    *,
    size: int | None = None,
    share_curvature: bool = DEFAULT.share_curvature,
    masked: bool = DEFAULT.masked,
    method: str = DEFAULT.method,
    mu: float | None = DEFAULT.mu,
    epsilon: float = DEFAULT.epsilon,
    k: int = DEFAULT.k,
    tol: float = DEFAULT.tol,
    max_rounds: int = DEFAULT.max_rounds,
) -> Result:
    """Minimise the sum of the losses plus the penalty, with one simulated site for each loss.

    A loss is smooth and convex, and has `value(x)`, `gradient(x)` and `hessian(x)` for x of shape (size,).
    `size` defaults to the losses' attribute of that name. The penalty is convex and has `prox(v, step)`.
    `graph` is a topology's name, pairs of indices into `losses`, or a networkx graph. The other arguments
    are the study's options.

    Raises `ValueError` for bad input, and `RuntimeError` if the run ends without a point. A run that ends
    short of the optimum says so in the result's `status`.
    """
    with python_errors():
        site_losses = list(losses) if isinstance(losses, Iterable) else []
        if not site_losses:
            raise InputError("losses should be a list, with a loss for each site")
        size = size_of(site_losses, size)
        tasks = {
            f"site-{at}": SiteTask(Objective(loss, penalty, size)) for at, loss in enumerate(site_losses)
        }
        names_by_label = dict(zip(_site_labels(graph, len(tasks)), tasks, strict=True))
        topology, edges = resolve_topology(graph, names_by_label)
        study = study_of(
            {
                "loss": "custom",
                "agents": list(tasks),
                "masked": masked,
                "topology": topology,
                "share_curvature": share_curvature,
                "max_rounds": max_rounds,
                "method": method,
                "mu": mu,
                "epsilon": epsilon,
                "k": k,
                "tol": tol,
            }
        )
        history: list[Progress] = []
        model = Simulator(study, tasks, edges).run_to(Model, history.append)
        return result_of(model, history)


def _site_labels(graph: Topology, count: int) -> Iterable[Hashable]:
    """Return what the graph calls each site, in the order of the losses.

    That is the loss's index, unless a networkx graph has other nodes. Those are then taken in their order.
    """
    if not isinstance(graph, nx.Graph) or set(graph) == set(range(count)):
        return range(count)
    if len(graph) != count:
        raise InputError(f"the graph has {len(graph)} nodes, but there are {count} losses")
    return list(graph)
