"""These options say how a file is read. A site may set them for its own file."""

from collections.abc import Mapping
from functools import partial
from typing import Any, Literal, Self

from pydantic import Field, ValidationInfo, model_validator
from pydantic_core import ErrorDetails

from dnadmm.base.input_sizes import check_option
from dnadmm.base.limits import MAX_SKIPPED_ROWS
from dnadmm.base.names import abridged
from dnadmm.study.column_options import ColumnCodes, Recoding, Renaming, split_missing
from dnadmm.study.date_format import DateFormat
from dnadmm.study.options import Names, Sheet, StrictOptions, option

PANEL = "Reading files (only where a file is ambiguous)"
# These options describe the file's layout and notation. The others are about the codes in its cells.
LAYOUT_OPTIONS = (
    "rename",
    "sheet",
    "header",
    "skip_rows",
    "summary_rows",
    "delimiter",
    "decimal",
    "date_format",
    "encoding",
)
_reading_option = partial(option, PANEL)


def check_sizes(options: Mapping[str, Any], *keys: str) -> None:
    """Check the size of options that are taken apart before they become fields and get the usual check."""
    for key in keys:
        value = options.get(key)
        if isinstance(value, str):
            continue
        try:
            check_option(value)
        except ValueError as error:
            raise ValueError(f"{key} {error}") from None


class Reading(StrictOptions):
    """These options say how to read a file. None means that the file itself decides."""

    missing: Names = _reading_option((), "[COL=]CODE", "More codes for no value, such as -200 or smoker=8,9.")
    missing_in: ColumnCodes = Field({})  # `missing` by column. A release that would ignore these refuses them
    not_missing: ColumnCodes = _reading_option(
        {}, "[COL=]CODE", "Default codes that are levels here, such as NA."
    )
    rename: Renaming = _reading_option(
        {}, "OWN=NAME", "A column's name in the study. In run, SITE:OWN=NAME for one site."
    )
    recode: Recoding = _reading_option(
        {}, "COL:OLD=NEW,…", "A column's codes in the study. In run, SITE:COL:OLD=NEW for one site."
    )
    sheet: Sheet = _reading_option(None, "NAME", "The sheet of a workbook.")
    header: bool | None = _reading_option(None, "", "Whether the first row names the columns.")
    skip_rows: int | None = _reading_option(
        None, "N", "Rows under the header that are not data.", ge=0, le=MAX_SKIPPED_ROWS
    )
    summary_rows: Literal["skip", "keep"] | None = _reading_option(
        None, "skip|keep", "Whether to skip totals, means and remarks, or to read every row as data."
    )
    delimiter: str | None = _reading_option(None, "CHAR", "What separates cells.")
    decimal: Literal[".", ","] | None = _reading_option(None, ".|,", "The decimal mark.")
    date_format: DateFormat = _reading_option(None, "FORMAT", "How dates are written, such as %d/%m/%Y.")
    encoding: str | None = _reading_option(None, "NAME", "The text encoding, such as cp1252.")

    @model_validator(mode="before")
    @classmethod
    def _sort_codes_by_column(cls, options: Any, info: ValidationInfo) -> Any:
        """Move the codes that `missing` gives to single columns into `missing_in`.

        JSON is left as it is: this program wrote it, so a code in it is never COL=CODE.
        """
        if not isinstance(options, dict) or info.mode != "python":
            return options
        check_sizes(options, "missing", "missing_in")
        return split_missing(options)

    @property
    def codes(self) -> set[str]:
        """Collect every code that the options say may stand in a cell for no value or for another code."""
        return set(self.missing).union(*self.missing_in.values(), *self.recode.values())

    def overridden_by(self, own: "Reading") -> Self:
        """Put a site's own options on top of these. Codes add up, and a column's mapping is replaced."""
        update = own.model_dump(exclude_unset=True, exclude_none=True)
        update["missing"] = self.missing + own.missing
        update["rename"] = self.rename | own.rename
        update["recode"] = self.recode | own.recode
        for key in ("missing_in", "not_missing"):
            ours, theirs = getattr(self, key), getattr(own, key)
            update[key] = ours | {name: ours.get(name, ()) + codes for name, codes in theirs.items()}
        return self.model_copy(update=update)

    @classmethod
    def _explain(cls, error: ErrorDetails) -> str:
        """Give a study's `l1` one message, since pydantic has one for each of its two types."""
        if error["loc"][:1] == ("l1",) and "l1" in cls.model_fields:
            return f"l1 should be 'auto' or a number from 0 to 1e100, not {abridged(error['input'])}"
        return super()._explain(error)
