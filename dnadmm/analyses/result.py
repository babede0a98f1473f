"""The one form in which every analysis reports: scalars and tidy tables, as in R's broom.

The terminal, a notebook, the CSV files and the dashboard all show a `Result`, and `results.json` stores it.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

from pydantic_core import to_json

from dnadmm.base.ending import Status

FORMAT = 1
MAIN = "main"  # the name in `results.json` of a study's one analysis

_MOST_INDENTED_RECORDS = 10_000  # nobody reads more by eye, and indenting them doubles the file

Record: TypeAlias = dict[str, Any]
"""One row of a table. Its values are text, numbers, truth values or None, under the same keys in each row."""


@dataclass(frozen=True, kw_only=True)
class Result:
    kind: str  # the name of the analysis
    status: Status
    reason: str
    notes: Sequence[str] = ()  # what a reader must know before trusting the figures
    scalars: Mapping[str, float] = field(default_factory=dict)
    labels: Mapping[str, str] = field(default_factory=dict)  # what some keys stand for in this result
    summary: Sequence[str] = ()  # the lines that stand under the tables
    methods: str = ""  # a paragraph for a paper
    tables: Mapping[str, list[Record]] = field(default_factory=dict)


def results_json(result: Result) -> bytes:
    """Return the content of `results.json`. A number that is not finite becomes null."""
    document = {"format": FORMAT, "cohort": [], "analyses": {MAIN: result}}
    records = sum(map(len, result.tables.values()))
    indent = 2 if records <= _MOST_INDENTED_RECORDS else None
    return to_json(document, indent=indent, inf_nan_mode="null") + b"\n"
