"""A user's own objective as a registered analysis. `script` minimises it."""

from collections.abc import Iterable, Iterator

from dnadmm.analyses.custom import script
from dnadmm.analyses.custom.script import Objective
from dnadmm.analyses.model.analysis import ModelAnalysis
from dnadmm.analyses.model.document import Model
from dnadmm.analyses.model.methods import MOST_NAMES, solving_sentences
from dnadmm.analyses.model.rules import fitting_conflicts, method_conflicts, response_conflicts
from dnadmm.base.names import listing, plural
from dnadmm.data.dataset import Dataset
from dnadmm.data.design.encoding import Encoding
from dnadmm.privacy.counts import Count
from dnadmm.protocol.census import Census
from dnadmm.protocol.disclosure import Disclosure
from dnadmm.protocol.fitting import checks_of
from dnadmm.protocol.run import Run
from dnadmm.protocol.script import Script
from dnadmm.study import Study
from dnadmm.study.declaration import Needs


class CustomObjective(ModelAnalysis[Objective]):
    name = "custom"

    def needs(self, study: Study) -> Needs:
        return Needs(table=False)

    def conflicts(self, study: Study) -> Iterator[str]:
        yield from response_conflicts(study)
        if study.site_effects:
            yield "a custom loss has no intercept: leave out site_effects"
        if study.formula or study.where or study.weights or study.unpenalised:
            yield "a custom loss reads no table: leave out formula, where, weights and unpenalised"
        yield from fitting_conflicts(study)
        yield from method_conflicts(study)
        if study.penalties or study.bounded:
            yield "a custom loss brings its own penalty: leave out the study's penalties and bounds"
        names_columns = study.target or study.features or study.drop or study.categorical or study.levels
        if names_columns or study.standardize:
            yield (
                "a custom loss reads no table: leave out target, features, drop, categorical and standardize"
            )

    def title(self, study: Study) -> str:
        return "Custom objective"

    def disclosures(self, study: Study) -> Iterable[Disclosure]:
        return [script.STARTING_SIZES, checks_of(study)]

    def counts(self, study: Study, encoding: Encoding, dataset: Dataset, least: int) -> Iterable[Count]:
        """The agent sees no rows, so there are none to count."""
        return ()

    def run(self, run: Run, census: Census, given: Objective) -> Script[Model]:
        return script.minimise(run, census, given)

    def methods(self, model: Model) -> Iterator[str]:
        names = [site.name for site in model.sites]
        yield "A custom objective, the sum of the sites' own losses, was minimised."
        yield f"It covers {plural(len(names), 'site')}: {listing(names, MOST_NAMES)}."
        yield from solving_sentences(model)
