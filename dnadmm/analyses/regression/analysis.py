"""A linear model on a site's table."""

from dataclasses import dataclass

from dnadmm.analyses.columns.agreement import agree_encoding, census_of, discreet
from dnadmm.analyses.columns.codings import spelled_as_agreed, spelled_as_in
from dnadmm.analyses.columns.standard_levels import standardised
from dnadmm.analyses.model.conclusion import conclude
from dnadmm.analyses.model.document import Model
from dnadmm.analyses.pooled_counts import count_first
from dnadmm.analyses.regression.cautions import negative_time_notes
from dnadmm.analyses.regression.intercepts import CommonModels, idle_site_notes
from dnadmm.analyses.regression.linear.prediction import own_intercept
from dnadmm.analyses.regression.notes import data_notes, path_notes, reference_notes, replaced_reference_notes
from dnadmm.analyses.regression.post_estimation import Assessment
from dnadmm.analyses.regression.refitting import Refitting
from dnadmm.analyses.regression.relations import agree_relations
from dnadmm.analyses.regression.setup import set_up
from dnadmm.base.ending import Halt
from dnadmm.base.limits import MAX_MESSAGE_BYTES, MAX_RESTRICTED_COLUMNS, MAX_SHARED_COLUMNS, MAX_SYSTEM
from dnadmm.data.dataset import Dataset
from dnadmm.data.design.encoding import Encoding
from dnadmm.protocol.census import Census
from dnadmm.protocol.run import Run
from dnadmm.protocol.script import Script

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
        return discreet(own, run.study, run.shown(self.checksum), self.min_count) if run.study.masked else own

    def script(self, run: Run, census: Census) -> Script[Model]:
        census = census.at_revision(run.revision)
        dataset, census = standardised(self.dataset, census, run.revision, run.place.name)
        study, encoding = run.study, agree_encoding(census, run.study)
        dataset = spelled_as_agreed(dataset, census, run.place.name)
        _check_size(run, census, encoding)
        run.units.blocks = len(encoding.outputs)
        if study.masked:
            census = yield from count_first(run, census, encoding, dataset)
        idle = yield from idle_site_notes(run, census, encoding, dataset)
        regression, moments = yield from set_up(run, census, encoding, dataset)
        common = CommonModels(run, encoding, dataset, regression.scaling, moments)
        refitting = Refitting(run, census, encoding, dataset, regression)
        fit = yield from refitting.script()
        regression, path, search = refitting.regression, refitting.path, refitting.search

        null_loss = yield from common.null_loss(regression, fit)
        assessment = Assessment(run, census, encoding, refitting, fit, null_loss)
        target_total = moments.rows * moments.mean[regression.design.shape[1]]
        yield from assessment.script(target_total, dataset.extras.get("clusters"))
        values = yield from common.shared(regression, fit)
        notes = data_notes(study, census, encoding, run.revision) + path_notes(study, path) + idle
        notes += yield from negative_time_notes(run, dataset)
        notes += reference_notes(encoding, moments) + refitting.notes + assessment.notes
        if regression.likelihood.absorbs_intercept:
            notes += replaced_reference_notes(encoding, common.scaling.live, regression.scaling.live)
        notes += regression.likelihood.notes(assessment.statistics, len(census.sites))
        relations = yield from agree_relations(
            run, encoding, dataset, common.scaling, moments, refitting.dependence
        )
        model = conclude(
            run, census, encoding, fit, values, notes, refitting.cause, search.verdict if search else ""
        )
        extras = {
            "statistics": assessment.statistics,
            "inference": assessment.inference,
            "path": path,
            "relations": relations,
        }
        return model.model_copy(update=extras)

    def own_intercept(self, model: Model) -> float | None:
        """In a model with site effects. It is for this site's own files, and is never sent."""
        return own_intercept(model, spelled_as_in(model.encoding, self.dataset))


def _check_size(run: Run, census: Census, encoding: Encoding) -> None:
    study, width = run.study, len(encoding.columns)
    size, solvers = (width + 1) * len(encoding.outputs), study.side_by_side
    for site in census.sites:
        if min(site.rows, width) > MAX_SYSTEM:
            shape = f"{site.name} has {site.rows:,} rows and the model {width:,} columns"
            raise Halt.misfit(f"{shape}; one of the two must be at most {MAX_SYSTEM:,}", site.name)
    if study.likelihood.sums_hessian and width > MAX_RESTRICTED_COLUMNS:
        raise Halt.misfit(
            f"REML takes at most {MAX_RESTRICTED_COLUMNS} columns, not {width:,}: use --site-effects fixed"
        )
    if study.likelihood.sums_hessian and sum(site.rows for site in census.sites) <= max(
        size, len(census.sites)
    ):
        raise Halt.misfit("REML needs more rows than there are sites, and than there are coefficients")
    if study.share_curvature and not study.most_shared(size, run.revision >= 1):
        limit = int(MAX_SHARED_COLUMNS / solvers**0.5)
        more = "A lasso may have more" + ", once every site has upgraded" * (run.revision < 1)
        raise Halt.misfit(
            f"--share-curvature takes at most {limit:,} coefficients here, not {size - 1:,}. {more}"
        )
    if 8 * size * solvers * (20 + study.path_points * (solvers > 1)) > MAX_MESSAGE_BYTES / 2:
        raise Halt.misfit("the model is too large for one message: use fewer folds, path points or targets")
