"""A result as Python shows it, whatever its analysis."""

from os import PathLike
from pathlib import Path
from typing import Any

from dnadmm.analyses import findings, reporting
from dnadmm.analyses.saving import save_answer
from dnadmm.api.failures import CONSORTIUM_SPELLING, IN_MEMORY_SPELLING
from dnadmm.api.pickling import PickledWithDocument, named_publicly
from dnadmm.base.errors import InputError
from dnadmm.base.files import prepare_folder
from dnadmm.protocol.answer import Answer
from dnadmm.study.advice import Spelling


class PrintableAnswer(PickledWithDocument):
    """This is a base for a class that holds an answer. It prints as in the terminal, or as HTML tables."""

    _is_of_rows_in_memory = False

    def tables(self) -> dict[str, list[dict[str, Any]]]:
        """Return the tables of `results.json` by name. Each is a list of records, for `pandas.DataFrame`."""
        return dict(reporting.result_of(self._answer).tables)

    def __repr__(self) -> str:
        return "\n".join(reporting.as_text(self._answer, spelling=self._spelling))

    def _repr_html_(self) -> str:
        return reporting.as_html(self._answer, self._spelling)

    @property
    def _spelling(self) -> Spelling:
        return IN_MEMORY_SPELLING if self._is_of_rows_in_memory else CONSORTIUM_SPELLING

    @property
    def _answer(self) -> Answer:
        answer: Answer = vars(self)[self._document_attribute]
        return answer


@named_publicly
class AnalysisResult(PrintableAnswer):
    """This is the result of an analysis that gives neither a model nor a first table."""

    _document_attribute = "_findings"
    _document_class = findings.Findings

    def __init__(self, answer: Answer) -> None:
        self._findings = answer

    def save(self, folder: str | PathLike[str]) -> Path:
        """Write the result's files, as `dnadmm run` does, and return the path of the first."""
        return save_in(folder, self._findings)


def save_in(folder: str | PathLike[str], answer: Answer) -> Path:
    """Write an answer's files, and return the path of the one that holds the answer itself.

    A failure is an `OSError`.
    """
    try:
        prepare_folder(Path(folder))
        names = save_answer(answer, Path(folder))
    except InputError as error:
        raise OSError(str(error)) from None
    return Path(folder, names[0])
