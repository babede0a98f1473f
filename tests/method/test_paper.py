"""The paper, claim by claim. The reference below uses its dense matrices and none of the product's code."""

import networkx as nx
import numpy as np
import pytest
from scipy.linalg import block_diag

from dnadmm.solver.losses import curvature
from dnadmm.solver.losses.design import Design
from dnadmm.solver.losses.families import Squared
from dnadmm.solver.losses.rows import RowLoss
from dnadmm.solver.method.iteration import Iteration
from dnadmm.solver.method.tuning import IterationSettings
from dnadmm.solver.penalties import ElasticNet
from harness.sites import cut, fit, lasso, simulator
from tests.sites import assert_same_model, draw

GRAPH = nx.Graph([(0, 1), (1, 2), (2, 3), (3, 4), (1, 3), (4, 5), (0, 2)])
N, D, MU, EPSILON, GAMMA = 6, 4, 0.05, 0.3, 9.0
X, Y = draw(1, rows=90, columns=D)
PARTS = list(zip(np.split(X, N), np.split(Y, N), strict=True))


class PaperMatrices:
    """The paper's B, D and N for all agents at once, when agent `holder` has the penalty."""

    def __init__(self, holder):
        incidence = np.zeros((N, GRAPH.number_of_edges()))
        for at, (one, other) in enumerate(GRAPH.edges):
            incidence[one, at], incidence[other, at] = 1, -1
        laplacian, selector = incidence @ incidence.T, np.eye(N)[:, [holder]]
        diagonal = np.diag(laplacian.diagonal())
        self.holder = slice(holder * D, (holder + 1) * D)
        self.hessian = block_diag(*(a.T @ a for a, _ in PARTS))
        self.linear = np.concatenate([a.T @ b for a, b in PARTS])
        self.b = np.kron(np.hstack([incidence, selector]), np.eye(D))
        self.d = self.hessian + np.kron(selector @ selector.T + 2 * diagonal, np.eye(D)) / MU
        self.d += EPSILON * np.eye(N * D)
        self.n = np.kron(2 * diagonal - laplacian, np.eye(D)) / MU
        values, vectors = np.linalg.eigh(self.d)
        self.root = vectors / np.sqrt(values) @ vectors.T  # D^(−1/2)

    def iterates(self, k):
        """Yield the iterates of equation (27), with the inverse of equation (25)."""
        ratio = self.root @ self.n @ self.root
        inverse = self.root @ sum(np.linalg.matrix_power(ratio, i) for i in range(k + 1)) @ self.root
        x, y = np.zeros(N * D), np.zeros(self.b.shape[1])

        def prox_in_last_block(x):
            v = x[self.holder] + MU * y[-D:]
            return np.concatenate([0 * y[:-D], np.sign(v) * np.maximum(np.abs(v) - MU * GAMMA, 0)])

        while True:
            pull = self.b @ (self.b.T @ x - prox_in_last_block(x)) / MU + self.b @ y
            x = x - inverse @ (self.hessian @ x - self.linear + pull)
            y = y + (self.b.T @ x - prox_in_last_block(x)) / MU
            yield x.reshape(N, D)


@pytest.mark.parametrize("k", [0, 1, 3])
def test_agents_send_the_iterates_of_equation_27(k):
    options = {"method": "paper", "mu": MU, "epsilon": EPSILON, "k": k, "intercept": False, "tol": 1e-15}
    run = simulator(cut(X, Y, N), list(GRAPH.edges), l1=GAMMA / len(Y), **options)
    holder = next(run.place.number for run in run.runs.values() if not run.place.parent)
    sent = []
    while len(sent) < 60 * (k + 1):
        run.step()
        vectors = [next(iter(agent.frames.values())).vectors for agent in run.agents.values()]
        sent += [np.array([np.frombuffer(vector, "<f8") for vector in vectors])] if vectors[0] else []
    for ours, theirs in zip(sent[k :: k + 1], PaperMatrices(holder).iterates(k), strict=False):
        np.testing.assert_allclose(ours, theirs, rtol=0, atol=1e-10)
    assert np.abs(sent[-1]).max() > 0.1


def iterations(k):
    penalty, metric = ElasticNet(np.full(D, GAMMA), np.zeros(D)), np.full(D, 1 / MU)
    losses = [RowLoss(Squared(), Design(a, np.zeros(D)), b, 0.0, np.ones(len(b))) for a, b in PARTS]
    return [
        Iteration(loss, penalty, GRAPH.degree[i], metric, IterationSettings.paper(i == 0, k, EPSILON))
        for i, loss in enumerate(losses)
    ]


def exchange(agents):
    sent = np.array([agent.emit() for agent in agents])
    for i, agent in enumerate(agents):
        agent.absorb(sent[list(GRAPH[i])])
    return sent.ravel()


def test_lemma_1_the_inner_steps_contract_at_its_rate():
    dense, agents = PaperMatrices(holder=0), iterations(k=12)
    least_curvature = np.linalg.eigvalsh(dense.hessian)[0]
    bound = 2 * (N - 1) / (MU * (least_curvature + EPSILON) + 2 * (N - 1))
    spectrum = np.linalg.eigvalsh(dense.root @ dense.n @ dense.root)
    assert -1e-12 < spectrum[0] <= spectrum[-1] <= bound < 1

    terms = np.diff([exchange(agents) for _ in range(12)], axis=0)
    sizes = np.sqrt(np.einsum("ki,ij,kj->k", terms, dense.d, terms))
    assert (sizes[1:] <= spectrum[-1] * sizes[:-1]).all()
    assert sizes[-1] > 0


@pytest.mark.parametrize("k", [0, 2])
def test_lemma_3_the_links_dual_is_a_subgradient_at_z(k):
    agents, zeros = iterations(k), 0
    for _ in range(80):
        for _ in range(k + 1):
            exchange(agents)
        y, z = agents[0].y, agents[0].z
        assert (np.abs(y) <= GAMMA * (1 + 1e-12)).all()
        np.testing.assert_allclose(y[z != 0], GAMMA * np.sign(z[z != 0]), rtol=1e-12)
        np.testing.assert_allclose(sum(agent.phi for agent in agents), 0, atol=1e-10)
        zeros += (z == 0).sum()
    assert 0 < zeros < 80 * D


@pytest.mark.parametrize("k", [0, 2])
def test_it_reaches_the_pooled_optimum_with_no_mu_given(k):
    assert_same_model(fit(X, Y, method="paper", l1=0.1, k=k), X, *lasso(X, Y, 0.1))


@pytest.mark.slow
@pytest.mark.parametrize("method", ["default", "paper"])
def test_a_constant_hessian_is_factorised_once(method, monkeypatch):
    calls, invert = [], curvature._invert
    monkeypatch.setattr(curvature, "_invert", lambda *given: calls.append(1) or invert(*given))
    assert fit(*draw(2, columns=20), sites=4, method=method, l1=0.01).iterations > 10
    assert len(calls) == 4
