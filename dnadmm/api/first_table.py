"""A first table, as Python shows and saves it."""

import sys
from os import PathLike
from pathlib import Path
from typing import Any

from dnadmm.analyses.table_one import file, layout
from dnadmm.analyses.table_one.document import Description
from dnadmm.api.pickling import PickledWithDocument, named_publicly
from dnadmm.base.errors import InputError
from dnadmm.base.files import prepare_folder
from dnadmm.base.names import printable


@named_publicly
class FirstTable(PickledWithDocument):
    """What `describe` gives. It prints as a journal lays it out, in a notebook too."""

    _document_attribute = "_description"
    _document_class = Description

    def __init__(self, description: Description) -> None:
        self._description = description

    def records(self) -> list[dict[str, Any]]:
        """The rows of `table.csv`, as `pandas.DataFrame` takes them. What is withheld is None."""
        return list(layout.records(self._description))

    def save(self, folder: str | PathLike[str]) -> Path:
        """Write `table.json` and `table.csv`, and return the path of the first."""
        try:
            prepare_folder(Path(folder))
            file.save_description(self._description, Path(folder))
        except InputError as error:
            raise OSError(str(error)) from None
        return Path(folder, file.JSON)

    def __repr__(self) -> str:
        return "\n".join(map(printable, layout.as_text(self._description, sys.maxsize)))

    def _repr_html_(self) -> str:
        return layout.as_html(self._description)
