"""What the analyses that end in a fitted model have in common."""

from abc import abstractmethod
from collections.abc import Callable, Iterator

from dnadmm.analyses.analysis import Analysis, Files, Input, SiteValues
from dnadmm.analyses.model import file, site_intercepts, slowness
from dnadmm.analyses.model.document import Model
from dnadmm.analyses.model.layout import coefficient_table, model_grids
from dnadmm.analyses.model.tables import model_result
from dnadmm.analyses.rendering import Grid
from dnadmm.analyses.result import Result
from dnadmm.base.spreadsheets import to_csv
from dnadmm.study import Study


class ModelAnalysis(Analysis[Input, Model]):
    document = Model
    product = "model"
    iterates = True
    shared_options = frozenset(Study.model_fields) - {"by"}

    @abstractmethod
    def methods(self, model: Model) -> Iterator[str]:
        """Yield the sentences of the methods paragraph. They may say only what the model records."""

    def why_slow(self, study: Study, height: int, rounds: int, objective: float) -> str:
        return slowness.why_slow(study, height, rounds, objective)

    def result(self, answer: Model) -> Result:
        return model_result(answer, self.name, " ".join(self.methods(answer)))

    def grids(self, result: Result) -> list[Grid]:
        return model_grids(result)

    @property
    def file_names(self) -> tuple[str, ...]:
        return file.FILE_NAMES

    def files(self, answer: Model, result: Callable[[], Result], site_values: SiteValues) -> Files:
        files: Files = {file.COEFFICIENTS: lambda: to_csv(coefficient_table(result())).encode()}
        if site_values:
            files[site_intercepts.NAME] = lambda: site_intercepts.sites_json(answer, site_values)
        return files
