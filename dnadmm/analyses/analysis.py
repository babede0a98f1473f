"""What an analysis declares and does.

An analysis is one class, listed in `registry`. Whatever differs between kinds of analysis is a method here,
so the commands, the agents, the coordinator and the dashboard never ask which kind a study has.

Most analyses subclass `FindingsAnalysis`, and write a `name` and `title`, the sums that they send
(`disclosures`), the rows that those rest on (`counts`), and the script that sends them (`run`). Their options
and columns are declared as `dnadmm.study.declaration` describes.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, ClassVar, Generic, TypeAlias, TypeVar

from dnadmm.analyses.columns.agreed_rows import AgreedRows
from dnadmm.analyses.findings import Findings
from dnadmm.analyses.rendering import Grid, grids_of, run_summary, text_of
from dnadmm.analyses.result import Result
from dnadmm.data.dataset import Dataset
from dnadmm.data.design.encoding import Encoding
from dnadmm.privacy.counts import Count, small_count_messages
from dnadmm.protocol.answer import Answer
from dnadmm.protocol.census import Census
from dnadmm.protocol.disclosure import Disclosure
from dnadmm.protocol.run import Run
from dnadmm.protocol.script import Script
from dnadmm.study import Study
from dnadmm.study.declaration import Declaration

Input = TypeVar("Input")
"""What a script works on at one site: `AgreedRows`, unless the analysis needs no table."""

Document = TypeVar("Document", bound=Answer)

SiteValues: TypeAlias = Mapping[str, float | None]
"""By site, a figure that follows from the answer and the site's own rows, and that is never sent."""

Files: TypeAlias = dict[str, Callable[[], bytes]]
"""By the name of a file, a function that makes its content."""

_HEAVY_CELLS = 10**5


class Analysis(Declaration, ABC, Generic[Input, Document]):
    document: type[Document]  # the kind of answer that `run` ends in
    product: ClassVar[str] = "result"  # what texts call that answer, as in "the result"
    iterates: ClassVar[bool] = False  # whether it minimises something, and so streams x and converges

    withholds_small_counts: ClassVar[bool] = False
    """Whether it hides small pooled counts itself. Otherwise the runner stops a masked run that has any."""

    payloads: ClassVar[tuple[type, ...]] = ()
    """The kinds of term that it sums beside `Tally`. Each needs a message in `proto/sums.proto`."""

    # What it is called.

    @abstractmethod
    def title(self, study: Study) -> str:
        """Say in a few words what the study asks for, as in `First table, by arm`."""

    def long_title(self, study: Study) -> str:
        """Say enough to tell the study from others in a list."""
        return self.title(study)

    def request(self, study: Study) -> str:
        """Complete the sentence "The analyst asks for …"."""
        return f"an analysis ({self.title(study)})"

    # What it discloses.

    @abstractmethod
    def disclosures(self, study: Study) -> Iterable[Disclosure]:
        """Declare every sum that `run` may send for this study. Any other is refused."""

    @abstractmethod
    def counts(self, study: Study, encoding: Encoding, dataset: Dataset, least: int) -> Iterable[Count]:
        """Count the rows of this site that each total rests on, in the same order at every site.

        Only a count under `least`, the limit, need be exact.
        """

    def shortfalls(
        self, study: Study, encoding: Encoding, rows: int, found: Iterable[Count], least: int
    ) -> Iterable[str]:
        """Say what rests on fewer rows than the limit, with no level's name and no count."""
        return small_count_messages(found, least)

    def side_disclosures(self, study: Study) -> Iterable[str]:
        """Say what every site learns that is neither a total nor in the answer."""
        return ()

    def risks(self, study: Study) -> Iterable[str]:
        """Say how this study could still give rows away, beyond what holds for every study."""
        return ()

    # How it runs.

    def warnings_for_split_file(self, study: Study) -> Iterable[str]:
        """Say what would mislead if one file were cut into sites at arbitrary rows."""
        return ()

    def check_memory(self, study: Study, datasets: Sequence[Dataset]) -> None:
        """Raise `OutOfMemory` if this process cannot hold the work on these sites' rows."""

    def is_heavy(self, dataset: Dataset) -> bool:
        """Say whether a round on these rows may take long enough to starve an event loop."""
        return dataset.rows * len(dataset.features) > _HEAVY_CELLS

    def set_up(self, run: Run, rows: AgreedRows) -> None:
        """Refuse a study that is too large, and tell the run of the shapes to come, before any sum."""

    @abstractmethod
    def run(self, run: Run, census: Census, given: Input) -> Script[Document]:
        """Send the sums, and return the answer. The site's limits and the pooled counts have passed.

        `census` lists the sites that take part, and `given` is what this site works on.
        """

    def why_slow(self, study: Study, height: int, rounds: int, objective: float) -> str:
        """Explain a run that is taking many rounds on a tree of that height, or return nothing."""
        return ""

    def site_values(self, answer: Document, datasets: Mapping[str, Dataset]) -> SiteValues:
        """Work out what the answer means for each site whose rows this process holds."""
        return {}

    # How it reports.

    @abstractmethod
    def result(self, answer: Document) -> Result:
        """Turn the answer into tidy tables."""

    def grids(self, result: Result) -> list[Grid]:
        """Lay the tables out for a reader."""
        return grids_of(result)

    def text(self, result: Result, width: int) -> list[str]:
        """Return the lines for a terminal of that many columns."""
        return text_of(self.grids(result), result, width)

    @property
    def file_names(self) -> tuple[str, ...]:
        """The file of the answer, and after it all that can stand beside that one but `results.json`."""
        return (f"{self.name}.json",)

    def files(self, answer: Document, result: Callable[[], Result], site_values: SiteValues) -> Files:
        """Return the files to write beside that of the answer. Only their own functions may call `result`."""
        return {}


class FindingsAnalysis(Analysis[AgreedRows, Findings]):
    """An analysis of a table whose script ends in `Findings`, which are reported as they are."""

    document = Findings

    def result(self, answer: Findings) -> Result:
        return Result(
            kind=self.name,
            status=answer.ending.status,
            reason=answer.reason,
            notes=answer.notes,
            scalars={"rows": answer.rows, **answer.scalars},
            summary=[answer.reason, *run_summary(answer, self.iterates)],
            tables=answer.tables,
        )


def analysis_of(study: Study) -> Analysis[Any, Any]:
    analysis = study.declaration
    assert isinstance(analysis, Analysis)
    return analysis
