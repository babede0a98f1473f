import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import approx_fprime

from dnadmm.solver.losses.design import Design
from dnadmm.solver.losses.families import Huber, Logistic, Poisson, Squared
from dnadmm.solver.losses.rows import RowLoss, evaluate_together
from dnadmm.solver.losses.stacked import StackedLoss


def loss_of(family, rows, size, form):
    rng = np.random.default_rng(rows)
    matrix = rng.normal(size=(rows, size)) * (rng.random((rows, size)) < 0.4)
    shift, y, weights = (
        rng.normal(size=size) / 4,
        rng.integers(0, 2, rows) * 1.0,
        rng.integers(0, 2, rows) * 1.0,
    )
    design = (
        Design(sparse.csr_array(matrix), shift) if form == "sparse" else Design(matrix + shift, 0 * shift)
    )
    return RowLoss(family, design, y, 0.2, weights), rng.normal(size=size) / size


@pytest.mark.parametrize("family", [Squared(), Logistic(), Poisson(), Huber(50.0)])
@pytest.mark.parametrize("form", ["dense", "sparse"])
@pytest.mark.parametrize(("rows", "size"), [(40, 6), (5, 12), (70_000, 6)])
def test_derivatives_match_differences_in_every_form(family, form, rows, size, monkeypatch):
    monkeypatch.setattr("dnadmm.solver.losses.design._BLOCK_CELLS", 2**16)
    loss, x = loss_of(family, rows, size, form)

    def gradient(x):
        return loss.evaluate(x[None])[1][0]

    assert loss.value(x) == pytest.approx(loss_of(family, rows, size, "dense")[0].value(x), rel=1e-12)
    np.testing.assert_allclose(gradient(x), approx_fprime(x, loss.value, 1e-7), atol=1e-6 * rows)
    curvature, shift = loss.curvature(x), np.arange(1.0, size + 1)
    hessian = curvature.dense()
    np.testing.assert_allclose(hessian, approx_fprime(x, gradient, 1e-7), atol=1e-6 * rows)
    np.testing.assert_allclose(curvature.diagonal(), hessian.diagonal())
    np.testing.assert_allclose((hessian + np.diag(shift)) @ curvature.factorise(shift)(x), x)


def test_fewer_rows_than_columns_form_no_matrix_as_wide_as_the_columns(monkeypatch):
    loss, x = loss_of(Squared(), 5, 12, "sparse")
    monkeypatch.delattr(Design, "gram")
    assert np.isfinite(loss.condensed().curvature(x).factorise(np.ones(12))(x)).all()


def test_the_logistic_loss_keeps_its_precision_in_both_tails():
    losses, slopes = Logistic().terms(np.array([50.0, -50.0, 800.0]), np.array([1.0, 0.0, 0.0]))
    np.testing.assert_allclose(losses, [np.exp(-50), np.exp(-50), 800], rtol=1e-13)
    np.testing.assert_allclose(slopes, [-np.exp(-50), np.exp(-50), 1], rtol=1e-13)


@pytest.mark.parametrize("order", ["C", "F"])
@pytest.mark.parametrize("rows", [256, 1024, 1030])
@pytest.mark.parametrize("points", [(), (1,), (3,)])
def test_gathering_by_strips_is_the_plain_product(order, rows, points):
    rng = np.random.default_rng(rows)
    matrix, r = np.asarray(rng.normal(size=(rows, 7)), order=order), rng.normal(size=(*points, rows))
    np.testing.assert_allclose(Design(matrix, np.zeros(7)).gather(r), r @ matrix, atol=1e-11, strict=True)


@pytest.mark.parametrize("form", ["dense", "sparse", "condensed", "stacked"])
@pytest.mark.parametrize("first", [0, 2, 4])
def test_a_block_of_the_curvature_is_that_part_of_the_hessian(form, first):
    loss, x = loss_of(Squared(), 40, 6, form)
    hessian, columns = loss.curvature(x).dense(), np.array([5, 0, 3, 1])
    if form == "stacked":
        loss, x, hessian, columns = (
            StackedLoss([loss, loss]),
            np.tile(x, 2),
            np.kron(np.eye(2), hessian),
            2 * columns,
        )
    block = (loss.condensed() if form == "condensed" else loss).curvature(x).block(columns, first)
    np.testing.assert_allclose(block, hessian[np.ix_(columns[first:], columns)], atol=1e-12, strict=True)


@pytest.mark.parametrize("form", ["dense", "sparse"])
def test_folds_take_one_pass_over_the_rows_and_get_what_each_would_alone(form, monkeypatch):
    whole, _ = loss_of(Logistic(), 40, 6, form)
    rng, passes, predict = np.random.default_rng(0), [], Design.predict
    weights, points = 2 * rng.random((3, 40)), [rng.normal(size=(count, 6)) for count in (2, 0, 3)]
    folds = [whole.reweighted(each) for each in weights]
    monkeypatch.setattr(Design, "predict", lambda *both: passes.append(1) or predict(*both))
    together = evaluate_together(folds, points)
    assert len(passes) == 1
    for fold, at, (values, gradients) in zip(folds, points, together, strict=True):
        np.testing.assert_allclose(values, [fold.value(x) for x in at])
        for x, gradient in zip(at, gradients, strict=True):
            np.testing.assert_allclose(gradient, approx_fprime(x, fold.value, 1e-7), atol=1e-5)


def test_losses_on_other_rows_are_evaluated_apart():
    (one, x), (other, _) = loss_of(Poisson(), 40, 6, "dense"), loss_of(Poisson(), 30, 6, "dense")
    values = [value for (value,), _ in evaluate_together([one, other], [x[None], x[None]])]
    assert values == pytest.approx([one.value(x), other.value(x)])
