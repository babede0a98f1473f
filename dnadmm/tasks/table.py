"""A linear model on a site's table."""

from dataclasses import dataclass
from itertools import compress

import numpy as np

from dnadmm.arrays import Floats
from dnadmm.dataset import Dataset
from dnadmm.design.encoding import Encoding
from dnadmm.ending import Halt, Status
from dnadmm.limits import MAX_MESSAGE_BYTES, MAX_SHARED_COLUMNS, MAX_SYSTEM
from dnadmm.linear.inference import Inference, Information, infer, why_none, why_not
from dnadmm.linear.regression import Regression
from dnadmm.model import Model, Uncertainties, Uncertainty
from dnadmm.protocol.census import Census
from dnadmm.protocol.run import Run
from dnadmm.protocol.script import Script, rows_like
from dnadmm.study import Study
from dnadmm.tasks.codings import spelled_as_agreed
from dnadmm.tasks.columns import agree_encoding, census_of, discreet
from dnadmm.tasks.conclusion import conclude
from dnadmm.tasks.counting import count_first
from dnadmm.tasks.notes import data_notes, path_notes, reference_notes
from dnadmm.tasks.refitting import Refitting
from dnadmm.tasks.setting_up import set_up

_HEAVY_CELLS = 10**6


@dataclass(frozen=True)
class TableTask:
    dataset: Dataset
    min_count: int = 1  # of rows over all sites, in a masked run

    @property
    def checksum(self) -> str:
        return self.dataset.checksum

    @property
    def heavy(self) -> bool:
        return self.dataset.rows * (len(self.dataset.features) + self.dataset.products) > _HEAVY_CELLS

    def census(self, run: Run) -> Census:
        own = census_of(self.dataset, run.place)
        return discreet(own, run.shown(self.checksum), self.min_count) if run.study.masked else own

    def script(self, run: Run, census: Census) -> Script[Model]:
        census = census.at_revision(run.revision)
        study, encoding = run.study, agree_encoding(census, run.study)
        dataset = spelled_as_agreed(self.dataset, census, run.place.name)
        _check_size(study, census, encoding)
        run.units.blocks = len(encoding.targets)
        if study.masked:
            census = yield from count_first(run, census, encoding, dataset)
        regression, moments = yield from set_up(run, census, encoding, dataset)
        refitting = Refitting(run, census, encoding, dataset, regression)
        fit = yield from refitting.script()
        regression, path = refitting.regression, refitting.path

        obstacle = why_not(study, len(fit.points[0]))
        inference, notes = None, data_notes(study, census, encoding, run.revision) + path_notes(study, path)
        notes += reference_notes(encoding, moments) + refitting.notes
        if fit.status is Status.CONVERGED and not obstacle:
            inference = yield from _uncertainties(run, regression, encoding, fit.points[0])
        if fit.status is Status.CONVERGED and not inference:
            notes += [obstacle or why_none(regression, examined=run.revision >= 1)]
        values = regression.model(fit.points[0])
        statistics = study.family.statistics(
            *(regression.mean_weight * max(loss, 0.0) for loss in (fit.loss, fit.null_loss))
        )
        extras = {"statistics": statistics, "inference": inference, "path": path}
        return conclude(run, census, encoding, fit, values, notes, refitting.cause).model_copy(update=extras)


def _check_size(study: Study, census: Census, encoding: Encoding) -> None:
    width = len(encoding.columns)
    size, solvers = (width + 1) * len(encoding.targets), study.side_by_side
    for site in census.sites:
        if min(site.rows, width) > MAX_SYSTEM:
            shape = f"{site.name} has {site.rows:,} rows and the model {width:,} columns"
            raise Halt.misfit(f"{shape}; one of the two must be at most {MAX_SYSTEM:,}", site.name)
    if study.share_curvature and not study.can_share(size):
        limit = int(MAX_SHARED_COLUMNS / solvers**0.5)
        raise Halt.misfit(f"--share-curvature takes at most {limit:,} coefficients here, not {size - 1:,}")
    if 8 * size * solvers * (20 + study.path_points * (solvers > 1)) > MAX_MESSAGE_BYTES / 2:
        raise Halt.misfit("the model is too large for one message: use fewer folds, path points or targets")


def _uncertainties(
    run: Run, regression: Regression, encoding: Encoding, x: Floats
) -> Script[Uncertainties | None]:
    own = Information.of(regression, x)
    fitted = (regression.scaling.live > 0) | (run.revision < 1)  # the first release takes all rows or none
    script = run.sum(
        "curvature at the optimum",
        own,
        lambda total: infer(regression, x, total, fitted),
        Inference(rows_like(np.zeros(4))),
    )
    table = (yield from run.step(Inference, script)).table
    if not len(table) or len(table) != fitted.sum():
        return None
    rows = [Uncertainty(**dict(zip(Uncertainty.model_fields, row, strict=True))) for row in table.tolist()]
    intercept = rows.pop() if run.study.intercept else None
    names = compress(encoding.columns, fitted)
    return Uncertainties(intercept=intercept, coefficients=dict(zip(names, rows, strict=True)))
