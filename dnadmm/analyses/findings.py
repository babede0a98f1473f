"""The answer of an analysis that needs no document of its own."""

from collections.abc import Mapping, Sequence
from typing import Literal, Self

from pydantic import BaseModel, Field

from dnadmm.analyses.columns.agreed_rows import AgreedRows, lost_site_notes
from dnadmm.analyses.result import Record
from dnadmm.base.ending import Ending, Status
from dnadmm.protocol.answer import Answer
from dnadmm.protocol.run import Run
from dnadmm.study import Study


class SiteChecksum(BaseModel, frozen=True):
    """A site. Its number of rows is not here, since that could be a count that the answer withholds."""

    name: str
    checksum: str


class Findings(Answer, frozen=True):
    """Scalars and tidy tables, with the study and the sites that they come from."""

    format: Literal[1] = 1
    reason: str
    rows: int
    scalars: dict[str, int | float] = Field({})
    tables: dict[str, list[dict[str, str | bool | int | float | None]]] = Field({})
    notes: tuple[str, ...] = ()
    rounds: int
    solve_seconds: float = 0.0
    sites: tuple[SiteChecksum, ...]
    study: Study

    @classmethod
    def of(
        cls,
        run: Run,
        rows: AgreedRows,
        reason: str,
        *,
        tables: Mapping[str, list[Record]],
        scalars: Mapping[str, float] | None = None,
        notes: Sequence[str] = (),
    ) -> Self:
        """End a run. `reason` says in a few words what was done, as in `averaged 3 columns`."""
        return cls(
            reason=reason,
            rows=rows.pooled_rows,
            scalars=dict(scalars or {}),
            tables=dict(tables),
            notes=(*lost_site_notes(run.study, rows.census, "result"), *notes, *rows.notes),
            rounds=run.rounds,
            sites=tuple(SiteChecksum(name=site.name, checksum=site.checksum) for site in rows.census.sites),
            study=run.study,
        )

    @property
    def ending(self) -> Ending:
        return Ending(Status.CONVERGED, self.reason)
