"""The regression as a registered analysis. `script` fits it."""

from collections.abc import Iterable, Iterator, Mapping, Sequence

from dnadmm.analyses.analysis import SiteValues
from dnadmm.analyses.columns.agreed_rows import AgreedRows
from dnadmm.analyses.columns.codings import spelled_as_in
from dnadmm.analyses.model.analysis import ModelAnalysis
from dnadmm.analyses.model.document import Model
from dnadmm.analyses.model.linear_model import LinearModel
from dnadmm.analyses.regression import rules, script, sums
from dnadmm.analyses.regression.linear.dependence import Dependence
from dnadmm.analyses.regression.linear.inference import Inference, Information
from dnadmm.analyses.regression.linear.moments import Moments
from dnadmm.analyses.regression.methods import method_sentences
from dnadmm.base.names import listing
from dnadmm.data.capacity import check_capacity
from dnadmm.data.dataset import Dataset
from dnadmm.data.design.encoding import Encoding
from dnadmm.privacy import counts
from dnadmm.privacy.counts import Count
from dnadmm.protocol.census import Census
from dnadmm.protocol.disclosure import Disclosure
from dnadmm.protocol.run import Run
from dnadmm.protocol.script import Script
from dnadmm.study import Study
from dnadmm.study.declaration import Needs

_HEAVY_CELLS = 10**6


class Regression(ModelAnalysis[AgreedRows]):
    name = "regression"
    payloads = (Moments, Information, Inference, Dependence)

    def needs(self, study: Study) -> Needs:
        return Needs(response=True)

    def conflicts(self, study: Study) -> Iterator[str]:
        return rules.conflicts(study)

    def title(self, study: Study) -> str:
        targets = f" of {listing(study.targets, 3)}" if study.targets else ""
        penalties = f" ({', '.join(study.penalties.values())})" if study.penalties else ""
        return f"{study.title}{targets}{penalties}"

    def long_title(self, study: Study) -> str:
        formula = study.formula or f"{listing(study.targets)} ~ {' + '.join(study.features) or '.'}"
        strengths = [f"{key} = {value}" for key, value in study.strengths.items()]
        return f"{', '.join([study.title, *strengths])}: {formula}"

    def request(self, study: Study) -> str:
        return f"a model ({study.title})"

    def disclosures(self, study: Study) -> Iterable[Disclosure]:
        return sums.disclosures(study)

    def counts(self, study: Study, encoding: Encoding, dataset: Dataset, least: int) -> Iterable[Count]:
        return counts.counts_of(study, encoding, dataset, least)

    def shortfalls(
        self, study: Study, encoding: Encoding, rows: int, found: Iterable[Count], least: int
    ) -> Iterable[str]:
        return counts.shortfalls(study, encoding, rows, found, least)

    def side_disclosures(self, study: Study) -> Iterator[str]:
        if not study.masked:
            yield "if columns may be collinear, the directions in which the root's own rows barely vary"

    def risks(self, study: Study) -> Iterator[str]:
        if not study.masked:
            yield "A ROW CAN BE WORKED OUT from the Hessian, if it is alone here in a level or a column"
            yield "--no-share-curvature protects little against that. Where rows may not leave, use --masked"
        if study.site_effects:
            yield f"its own intercept is never sent, but {_intercept_risk(study)}"
        if study.masked and study.likelihood.absorbs_intercept:
            yield (
                "a site with no event, or one outcome, adds nothing to the fit: "
                "the totals are then the others'"
            )
        if study.cluster and study.robust:
            yield "a few clusters' scores can be told apart, and that of a cluster of one row gives the row"
        elif study.cluster:
            yield (
                "a fold may hold just one of this site's clusters, "
                "whose sums are then the site's for that fold"
            )
        if not study.penalties:
            yield "the model shows the value of a constant column, and how any column follows from others"

    def warnings_for_split_file(self, study: Study) -> Iterator[str]:
        if study.site_effects or study.family.timed:
            yield (
                "this model tells sites apart, but here they are arbitrary parts of one file. Give a file "
                "for each real site, or one agent and the site's column as strata(site) or factor(site)"
            )

    def check_memory(self, study: Study, datasets: Sequence[Dataset]) -> None:
        check_capacity(study, datasets)

    def is_heavy(self, dataset: Dataset) -> bool:
        return dataset.rows * (len(dataset.features) + dataset.products) > _HEAVY_CELLS

    def set_up(self, run: Run, rows: AgreedRows) -> None:
        script.check_size(run, rows)
        run.units.blocks = len(rows.encoding.outputs)

    def run(self, run: Run, census: Census, given: AgreedRows) -> Script[Model]:
        return script.fit_model(run, given)

    def site_values(self, answer: Model, datasets: Mapping[str, Dataset]) -> SiteValues:
        """Return each site's own intercept, in a model with site effects."""
        if not answer.study.site_effects:
            return {}
        fitted = LinearModel.of(answer)
        return {
            name: fitted.own_intercept(spelled_as_in(answer.encoding, dataset))
            for name, dataset in datasets.items()
        }

    def methods(self, model: Model) -> Iterator[str]:
        return method_sentences(model)


def _intercept_risk(study: Study) -> str:
    if not study.masked:
        return "its parent can work that out closely from its means"
    if study.likelihood.variance_parameter(study.family) and not study.likelihood.absorbs_intercept:
        return "TOTALS AT SEVERAL VARIANCES CAN BE UNMIXED into each site's means, and so its intercept"
    return "the totals show how much sites' means differ, which with few sites tells much of each"
