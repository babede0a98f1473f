"""A first table, as Python shows and saves it."""

from os import PathLike
from pathlib import Path
from typing import Any

from dnadmm.analyses.reporting import result_of
from dnadmm.analyses.table_one.document import Description
from dnadmm.analyses.table_one.layout import csv_records
from dnadmm.api.analysis_result import PrintableAnswer, save_in
from dnadmm.api.pickling import named_publicly


@named_publicly
class FirstTable(PrintableAnswer):
    """`describe` gives this first table. It prints as a journal lays it out, in a notebook too."""

    _document_attribute = "_description"
    _document_class = Description

    def __init__(self, description: Description, in_memory: bool = False) -> None:
        self._description = description
        self._is_of_rows_in_memory = in_memory

    def records(self) -> list[dict[str, Any]]:
        """Return the rows of `table.csv`, as `pandas.DataFrame` takes them. What is withheld is None."""
        return list(csv_records(result_of(self._description)))

    def save(self, folder: str | PathLike[str]) -> Path:
        """Write `table.json`, `table.csv` and `results.json`, and return the path of the first."""
        return save_in(folder, self._description)
