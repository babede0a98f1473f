"""The first table as a registered analysis. `script` sums it."""

from collections.abc import Callable, Iterable, Iterator

from dnadmm.analyses.analysis import Analysis, Files, SiteValues
from dnadmm.analyses.columns.agreed_rows import AgreedRows
from dnadmm.analyses.rendering import Grid
from dnadmm.analyses.result import Result
from dnadmm.analyses.table_one import layout, script, tables
from dnadmm.analyses.table_one.cells import Spreads, small_counts
from dnadmm.analyses.table_one.document import Description
from dnadmm.base.names import column_key, listing
from dnadmm.base.spreadsheets import to_csv
from dnadmm.data.dataset import Dataset
from dnadmm.data.design.encoding import Encoding
from dnadmm.privacy.counts import Count
from dnadmm.protocol.census import Census
from dnadmm.protocol.disclosure import Disclosure
from dnadmm.protocol.run import Run
from dnadmm.protocol.script import Script
from dnadmm.study import Study
from dnadmm.study.declaration import COLUMN_OPTIONS

JSON = "table.json"
CSV = "table.csv"


class TableOne(Analysis[AgreedRows, Description]):
    name = "describe"
    document = Description
    product = "table"
    shared_options = COLUMN_OPTIONS | {"describe", "by"}
    withholds_small_counts = True
    payloads = (Spreads,)

    def conflicts(self, study: Study) -> Iterator[str]:
        if foreign := self.foreign_options(study):
            yield f"a first table fits nothing: leave out {listing(foreign)}. Its options are features and by"
        if study.by and column_key(study.by) in map(column_key, study.drop):
            yield "by names a column that drop leaves out"

    def title(self, study: Study) -> str:
        return f"First table, by {study.by}" if study.by else "First table"

    def long_title(self, study: Study) -> str:
        return f"First table by {study.by}" if study.by else "First table"

    def request(self, study: Study) -> str:
        return "a first table of counts and means"

    def disclosures(self, study: Study) -> Iterable[Disclosure]:
        return [script.GROUP_SIZES, script.GROUP_COUNTS, script.GROUP_MEANS]

    def counts(self, study: Study, encoding: Encoding, dataset: Dataset, least: int) -> Iterable[Count]:
        return small_counts(study, encoding, dataset, least)

    def side_disclosures(self, study: Study) -> Iterable[str]:
        return ["which pooled counts are small, although the table withholds them and their means"]

    def risks(self, study: Study) -> Iterator[str]:
        if not study.masked:
            yield "A ROW CAN BE READ OFF this site's own counts and means, if it is alone here in its group"

    def run(self, run: Run, census: Census, given: AgreedRows) -> Script[Description]:
        return script.describe(run, given)

    def result(self, answer: Description) -> Result:
        return tables.table_result(answer, self.name)

    def grids(self, result: Result) -> list[Grid]:
        return [layout.as_grid(result)]

    def text(self, result: Result, width: int) -> list[str]:
        return layout.as_text(result, width)

    @property
    def file_names(self) -> tuple[str, ...]:
        return (JSON, CSV)

    def files(self, answer: Description, result: Callable[[], Result], site_values: SiteValues) -> Files:
        def as_csv() -> bytes:
            rows = (record.values() for record in layout.csv_records(result()))
            return to_csv([layout.CSV_FIELDS, *rows]).encode()

        return {CSV: as_csv}
