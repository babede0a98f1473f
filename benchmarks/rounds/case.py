"""One problem over one graph, both as the product takes it and as plain arrays."""

import operator
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce

import networkx as nx
import numpy as np

from benchmarks.rounds import reference
from benchmarks.rounds.objective import FAMILIES, LassoObjective
from dnadmm.analyses.columns.agreement import agree_encoding
from dnadmm.analyses.columns.site_census import census_of
from dnadmm.base.arrays import Floats
from dnadmm.data.dataset import Dataset
from dnadmm.data.design.encoding import Encoding
from dnadmm.data.design.matrix import DesignMatrix
from dnadmm.protocol import graphs
from dnadmm.protocol.place import Place
from dnadmm.study import Study


def site_name(number: int) -> str:
    return f"site-{number}"


def dataset(features: Floats, target: Floats) -> Dataset:
    """Make a data set with the features x0, x1, … and the target y."""
    return Dataset({f"x{at}": column for at, column in enumerate(features.T)}, {"y": target})


@dataclass(frozen=True)
class Case:
    """A study, its sites and their graph, with the measures of how far an estimate x is from the optimum.

    With an intercept, x is in standardised columns and ends with the prediction at the mean row. Without
    one, as in the paper's experiments, x is in the columns as given.
    """

    name: str
    study: Study
    sites: Sequence[Dataset]
    edges: graphs.Edges | None = None  # instead of the study's topology
    known: tuple[Mapping[str, float], float] | None = None  # the optimum's coefficients and intercept

    @property
    def names(self) -> list[str]:
        return [site_name(at + 1) for at in range(len(self.sites))]

    @cached_property
    def network(self) -> graphs.Network:
        return graphs.build(self.edges or self.study.topology, self.names)

    @cached_property
    def adjacency(self) -> Floats:
        return nx.to_numpy_array(self.network, self.names)

    @cached_property
    def places(self) -> list[Place]:
        return list(graphs.places(self.network, self.names).values())

    @cached_property
    def encoding(self) -> Encoding:
        """The model's columns, as the agents would agree on them."""
        census = reduce(operator.add, map(census_of, self.sites, self.places))
        return agree_encoding(census, self.study)

    @cached_property
    def matrices(self) -> list[Floats]:
        """Each site's rows in the file's units, with a last column of ones for an intercept."""
        matrices = (DesignMatrix.of(self.encoding, site, self.study.intercept).columns for site in self.sites)
        return [matrix if isinstance(matrix, np.ndarray) else matrix.toarray() for matrix in matrices]

    @cached_property
    def objective(self) -> LassoObjective:
        """The study's objective as a function of x. It sums the rows' losses where the study averages."""
        study = self.study
        centre, scale = self._standardisation
        targets = [DesignMatrix.of(self.encoding, site, intercept=False).responses[0] for site in self.sites]
        pooled_target = np.concatenate(targets)
        units = np.vstack(self.matrices).std(axis=0) if study.standardize else 1.0
        weights = float(study.l1) * len(pooled_target) * units / scale
        start = np.zeros(len(scale))
        if study.intercept:
            weights[-1] = 0.0
            start[-1] = FAMILIES[study.loss].link(pooled_target.mean())
        matrices = [(rows - centre) / scale for rows in self.matrices]
        return LassoObjective(
            loss=study.loss, matrices=matrices, targets=targets, weights=weights, start=start
        )

    @cached_property
    def optimum(self) -> Floats:
        """The best x: the known one if the case has it, or else the reference solver's."""
        if not self.known:
            return reference.optimum(self.objective)
        coefficients, intercept = self.known
        slopes = [coefficients[name] for name in self.encoding.columns]
        return self.from_model(np.array([*slopes, intercept]))

    def from_model(self, models: Floats) -> Floats:
        """Convert coefficients in the file's units to x. Both have shape (..., p)."""
        centre, scale = self._standardisation
        x = models * scale
        x[..., -1] += models @ centre
        return x

    def coefficient_error(self, batch: Floats) -> Floats:
        """Return the worst agent's distance from the optimum for each setting, shape (settings,).

        It is relative to the length of the optimum's slopes.
        """
        gap = batch - self.optimum
        squared_distances = np.einsum("asp,asp->as", gap, gap)
        slopes = self.optimum[: len(self.encoding.columns)]
        return np.sqrt(squared_distances.max(axis=0) / (slopes @ slopes))

    def relative_cost(self, batch: Floats) -> Floats:
        """Return the paper's averaged relative cost, shape (settings,). It holds for the squared loss."""
        return self._excess(batch) / self._excess_at_start

    def _excess(self, batch: Floats) -> Floats:
        """Return how far the objective lies above its minimum, averaged over the agents, shape (settings,).

        The loss is expanded about the optimum, so that two nearly equal costs are never subtracted.
        """
        hessian, gradient = self._expansion
        points = batch.reshape(-1, batch.shape[-1])
        gap = points - self.optimum
        excess = np.einsum("ip,ip->i", gap @ hessian, gap) / 2 + gap @ gradient
        excess += (np.abs(points) - np.abs(self.optimum)) @ self.objective.weights
        return excess.reshape(batch.shape[:2]).mean(axis=0)

    @cached_property
    def _excess_at_start(self) -> Floats:
        return self._excess(self.objective.batch(self.objective.start))

    @cached_property
    def _expansion(self) -> tuple[Floats, Floats]:
        """The Hessian and the gradient of the pooled squared loss at the optimum."""
        return self.objective.grams.sum(axis=0), self.objective.pooled_gradient(self.optimum)

    @cached_property
    def _standardisation(self) -> tuple[Floats, Floats]:
        """The centre and the scale of each column. Without an intercept they are 0 and 1."""
        pooled = np.vstack(self.matrices)
        centre = np.zeros(pooled.shape[1])
        scale = np.ones(pooled.shape[1])
        if self.study.intercept:
            centre[:-1] = pooled[:, :-1].mean(axis=0)
            scale[:-1] = pooled[:, :-1].std(axis=0)
        return centre, scale
