import dataclasses
import math
from types import SimpleNamespace

import networkx as nx
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from dnadmm import solve
from tests.api.objectives import L1, SIZE, LeastSquares, Logistic, Shrink, cvxpy_optimum, site_rows


def sites(kind=LeastSquares, count=4, rows=30):
    return [kind(*site_rows(site, rows)) for site in range(count)]


def pooled(losses):
    return np.vstack([loss.A for loss in losses]), np.concatenate([loss.b for loss in losses])


def altered(loss, **methods):
    own = {name: getattr(loss, name) for name in ("value", "gradient", "hessian", "size")}
    return SimpleNamespace(**own | methods)


@pytest.mark.parametrize("kind", [LeastSquares, Logistic])
@pytest.mark.parametrize("options", [{}, {"share_curvature": True}, {"k": np.int64(1)}, {"masked": True}])
def test_reaches_the_optimum_of_cvxpy(kind, options):
    result = solve(sites(kind), L1(), "ring", **options)
    x, objective = cvxpy_optimum(sites(kind), lambda cp, x: 5 * cp.norm1(x))
    assert result.status == "converged"
    assert_allclose(result.x, x, atol=1e-6)
    assert result.objective == pytest.approx(objective, rel=1e-8)
    assert ((result.x == 0) == (np.abs(x) < 1e-7)).all()


def test_the_papers_method_reaches_the_same_point():
    result = solve(sites(count=2), L1(), method="paper", tol=1e-7)
    assert_allclose(result.x, solve(sites(count=2), L1()).x, atol=1e-5)


def test_a_constraint_needs_no_value():
    ball = SimpleNamespace(prox=lambda v, step: v / max(1, np.linalg.norm(v)))
    x, _ = cvxpy_optimum(sites(), constraints=lambda cp, x: [cp.norm(x) <= 1])
    assert_allclose(solve(sites(), ball).x, x, atol=1e-6)


@pytest.mark.parametrize("kind", [LeastSquares, Logistic])
@pytest.mark.parametrize("centre", [0.0, 0.3])
def test_a_penalty_without_a_value_takes_no_more_rounds(kind, centre):
    losses = sites(kind)
    valued, bare = solve(losses, L1(10, centre)), solve(losses, Shrink(10, centre))
    assert_allclose(bare.x, valued.x, atol=1e-7)
    assert bare.rounds <= 1.2 * valued.rounds
    assert bare.objective == pytest.approx(sum(loss.value(bare.x) for loss in losses))


def test_an_infinite_value_does_not_mislead_the_search():
    penalty = SimpleNamespace(prox=Shrink().prox, value=lambda x: math.inf if x[0] > 0.5 else L1().value(x))
    assert solve(sites(), penalty).rounds <= 1.2 * solve(sites(), L1()).rounds


def test_the_result_is_frozen_and_its_history_ends_at_it():
    result = solve(sites())
    last, rounds = result.history[-1], [check.round for check in result.history]
    assert (last.round, last.residual, last.objective) == (result.rounds, result.residual, result.objective)
    assert rounds == sorted(set(rounds))
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.status = ""


def test_running_out_of_rounds_is_a_status():
    result = solve(sites(), max_rounds=6)
    assert result.status == "max_rounds"
    assert "raise max_rounds" in result.reason


@pytest.mark.parametrize(
    "graph",
    [[(0, 1), (1, 2), (2, 3)], np.array([[0, 1], [1, 2], [2, 3]]), nx.path_graph(4), nx.path_graph("dcba")],
)
def test_a_graph_is_a_name_or_edges_or_from_networkx(graph):
    assert solve(sites(), graph=graph).history == solve(sites(), graph="path").history


@pytest.mark.parametrize(
    ("columns", "target"), [(1e6, 1e6), (1e-6, 1e-6), (1e9, 1e-9), (1e-6, 1e6), (np.logspace(-2, 2, SIZE), 1)]
)
@pytest.mark.parametrize("penalty", [None, Shrink(0)])
def test_units_do_not_matter(columns, target, penalty):
    x = np.linalg.lstsq(*pooled(sites()))[0] * target / columns
    result = solve([LeastSquares(loss.A * columns, loss.b * target) for loss in sites()], penalty)
    assert_allclose(result.x * columns, x * columns, atol=1e-6 * np.abs(x * columns).max())
    assert result.status == "converged"


def test_very_uneven_units_are_rescaled_or_with_a_penalty_refused():
    units = np.logspace(-7, 7, SIZE)
    losses = [LeastSquares(loss.A * units, loss.b) for loss in sites()]
    assert_allclose(solve(losses).x * units, np.linalg.lstsq(*pooled(sites()))[0], atol=1e-6)
    with pytest.raises(ValueError, match="rescale x"):
        solve(losses, Shrink(0))


def test_no_site_needs_to_determine_x_alone():
    losses = sites(rows=3)
    assert_allclose(solve(losses).x, np.linalg.lstsq(*pooled(losses))[0], atol=1e-6)


def test_a_singular_sum_gives_one_of_its_minimisers():
    A, b = pooled(losses := sites(rows=1))
    result = solve(losses)
    assert result.status == "converged"
    assert_allclose(A @ result.x, b, atol=1e-6)


def test_a_linear_loss_ends_on_its_bounds_and_without_them_does_not_converge():
    slope = np.array([1.0, -2.0])
    loss = SimpleNamespace(value=slope.dot, gradient=lambda x: slope, hessian=lambda x: np.zeros((2, 2)))
    box = SimpleNamespace(prox=lambda v, step: v.clip(-5, 5))
    assert solve([loss] * 3, box, size=2).x.tolist() == [-5, 5]
    assert solve([loss] * 3, size=2, max_rounds=100).status == "max_rounds"


def test_a_loss_may_overflow_far_away_and_give_scalars_for_one_unknown():
    def exp(x):
        return math.exp(x[0] - 20)

    loss = SimpleNamespace(value=lambda x: exp(x) - x, gradient=lambda x: exp(x) - 1, hessian=exp)
    assert_allclose(solve([loss] * 2, size=1).x, [20])


def test_a_loss_may_be_undefined_outside_the_bounds():
    loss = SimpleNamespace(
        value=lambda x: np.sum(x - [1, 9] * np.log(x)),
        gradient=lambda x: 1 - [1, 9] / x,
        hessian=lambda x: np.diag([1, 9] / x**2),
    )
    assert_allclose(solve([loss] * 3, SimpleNamespace(prox=lambda v, step: v.clip(0.1, 5)), size=2).x, [1, 5])


def test_user_code_may_overwrite_its_argument_and_give_lists_or_sparse_matrices():
    def careless(loss):
        def gradient(x):
            x[:] = loss.gradient(x)
            return list(x)

        return altered(loss, gradient=gradient, hessian=lambda x: sparse.csr_array(loss.hessian(x)))

    assert_allclose(solve(map(careless, sites())).x, solve(sites()).x)


@pytest.mark.parametrize(
    ("methods", "message"),
    [
        ({"gradient": lambda x: x[:, None]}, r"gradient has shape \(8, 1\), not \(8,\)"),
        ({"hessian": lambda x: x}, r"hessian has shape \(8,\), not \(8, 8\)"),
        ({"value": lambda x: x}, r"value has shape \(8,\), not \(\)"),
        ({"value": lambda x: None}, "value should be real numbers, not NoneType"),
        ({"value": lambda x: math.nan}, "value is NaN or infinite at the starting point"),
        ({"gradient": lambda x: x / x}, "gradient is NaN"),
        ({"hessian": lambda x: np.diag(1 / x)}, "hessian is NaN"),
        ({"hessian": lambda x: -np.eye(SIZE)}, "not convex"),
        ({"hessian": np.eye(SIZE)}, "needs a method 'hessian'"),
        ({"size": 3}, "sizes are 8 and 3"),
    ],
)
def test_a_faulty_loss_is_explained(methods, message):
    *sound, last = sites()
    with pytest.raises(ValueError, match=message):
        solve([*sound, altered(last, **methods)])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"losses": []}, "a loss for each site"),
        ({"losses": sites()[0]}, "should be a list"),
        ({"losses": [None], "size": 2}, "needs a method 'value'"),
        ({"losses": [object()]}, "pass size="),
        ({"size": 8.0}, "whole number"),
        ({"penalty": "ring"}, "needs a method 'prox'"),
        ({"penalty": SimpleNamespace(prox=lambda v, step: v[1:])}, "prox has shape"),
        ({"penalty": SimpleNamespace(prox=lambda v, step: v / np.linalg.norm(v))}, "prox is NaN"),
        ({"graph": "rings"}, "unknown topology"),
        ({"graph": [(0, 1), (2, 3)]}, "not connected"),
        ({"graph": [(0, 4)]}, r"two of the sites 0, 1, 2, 3, not \(0, 4\)"),
        ({"graph": nx.path_graph(5)}, "5 nodes"),
        ({"tol": 0}, "tol should be"),
        ({"mu": 1.0}, "method='paper'"),
    ],
)
def test_a_bad_argument_is_explained(arguments, message):
    with pytest.raises(ValueError, match=message):
        solve(**{"losses": sites()} | arguments)


def test_an_exception_in_user_code_reaches_the_caller():
    with pytest.raises(KeyError, match="mine"):
        solve([altered(sites()[0], hessian=lambda x: {}["mine"])])


def test_a_loss_that_turns_nan_short_of_the_optimum_does_not_converge():
    losses = [
        altered(f, gradient=lambda x, f=f: f.gradient(x) * (np.nan if x[0] > 0.1 else 1)) for f in sites()
    ]
    result = solve(losses, max_rounds=20)
    assert result.status == "max_rounds"
    assert result.x[0] <= 0.1


@pytest.mark.parametrize("pull", [1e14, 1e28])
def test_under_masks_a_huge_gradient_held_by_a_bound_does_not_round_the_others_away(pull):
    def loss(centre):
        return SimpleNamespace(
            value=lambda x: pull * x[0] + np.sum((x - centre) ** 2) / 2,
            gradient=lambda x: x - centre + [pull, 0],
            hessian=lambda x: np.eye(2),
        )

    orthant = SimpleNamespace(prox=lambda v, step: np.maximum(v, 0))
    result = solve(map(loss, (0.1, 0.25, 0.7)), orthant, size=2, masked=True)
    assert_allclose(result.x, [0, 0.35], rtol=1e-12)
