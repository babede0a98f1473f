"""These classes are a first table as `table.json` holds it."""

from typing import Literal, Self, TypeAlias

from pydantic import BaseModel, model_validator

from dnadmm.analyses.findings import SiteChecksum
from dnadmm.base.ending import Ending, Status
from dnadmm.base.names import plural
from dnadmm.protocol.answer import Answer
from dnadmm.study import Study

ShownCount: TypeAlias = int | tuple[int, int]
"""A count is shown as itself or, if it is withheld, as the range that it lies in."""


class Group(BaseModel, frozen=True):
    """A group is the rows that one column of the printed table describes."""

    levels: tuple[str, ...]  # of the study's `by`: several if they were merged, and none for all rows
    rows: int


class Summary(BaseModel, frozen=True):
    """This holds the figures of one column in one group."""

    count: ShownCount  # of the rows that have a value
    missing: ShownCount
    levels: dict[str, ShownCount] | None = None  # None for a column of numbers
    mean: float | None = None  # None if it is withheld, or there is no value
    deviation: float | None = None  # the standard deviation, with n − 1
    rounded_to: float | None = None  # the unit of those two, where the count is withheld


class Described(BaseModel, frozen=True):
    """This holds a column's summary in each group, in the order of the table's groups."""

    name: str
    groups: tuple[Summary, ...]


class Description(Answer, frozen=True):
    """This is a first table, with the study and the sites that it comes from."""

    format: Literal[1] = 1
    rows: int
    left_out: ShownCount  # for lack of a value in `by` or for `where`
    min_count: int
    groups: tuple[Group, ...]  # the first is all rows
    columns: tuple[Described, ...]
    notes: tuple[str, ...] = ()
    rounds: int
    solve_seconds: float = 0.0
    sites: tuple[SiteChecksum, ...]
    study: Study

    @model_validator(mode="after")
    def _check_groups(self) -> Self:
        if not self.groups or any(len(column.groups) != len(self.groups) for column in self.columns):
            raise ValueError("the columns do not match the groups")
        return self

    @property
    def ending(self) -> Ending:
        columns = plural(len(self.columns), "column")
        return Ending(Status.CONVERGED, f"described {columns} of {self.rows:,} rows")
