"""An agent that serves a table reads it for each study, and checks it against the site's limits."""

import logging
from dataclasses import dataclass, field
from pathlib import Path

from dnadmm.analyses.analysis import analysis_of
from dnadmm.analyses.runner import SiteTask, check_limits, told_left_out
from dnadmm.base.errors import InputError
from dnadmm.base.files import cause_of
from dnadmm.data import readers
from dnadmm.data.capacity import reporting_out_of_memory
from dnadmm.data.dataset import Dataset
from dnadmm.data.readers.replay import codes_for
from dnadmm.net.wire.messages import Ready
from dnadmm.privacy.policy import Policy
from dnadmm.study import Reading, Study

log = logging.getLogger("dnadmm.site")


@dataclass(frozen=True)
class SiteTable:
    """This is a site's data, with the site's own limits and its own options for reading the file."""

    data: Path | Dataset
    policy: Policy
    reading: Reading = field(default_factory=Reading)
    site: str | None = None  # whose section of the study applies
    columns: tuple[str, ...] | None = None  # all that a study sees of the file, named as after any renaming

    def __post_init__(self) -> None:
        if self.columns is not None and not isinstance(self.data, Path):
            raise ValueError("only a file's columns can be hidden")

    def precheck(self) -> None:
        """Raise `InputError` if the file cannot be found, which is known before any study arrives."""
        try:
            if isinstance(self.data, Path):
                self.data.stat()
        except FileNotFoundError:
            raise InputError(f"{self.data}: there is no such file", "its data file does not exist") from None
        except OSError as error:
            cause = cause_of(error)
            raise InputError(f"{self.data}: {cause}", f"its data file cannot be read: {cause}") from None

    @reporting_out_of_memory()
    def prepare(self, study: Study) -> tuple[SiteTask, Ready]:
        """Read the rows for a study, and return the site's task and its report to the coordinator.

        Raise `InputError` if the site's policy refuses the study or the rows, or if they cannot be read.
        """
        self.policy.check_study(study)
        if not study.needs.table:
            raise InputError(
                "the study's loss is 'custom', which a site serves from its own script, not from a file",
                public="it serves a file, but the study's loss is 'custom'",
            )
        study_here = study.at(self.site).overridden_by(self._own_reading())
        dataset = self.data
        if isinstance(dataset, Path):
            dataset = readers.load(dataset, study_here, self.columns)
        if warning := check_limits(self.policy, study_here, dataset):
            logging.getLogger("dnadmm").warning("%s", warning)
        log.info(
            "%s rows, %s left out, checksum %s",
            f"{dataset.rows:,}",
            f"{dataset.left_out:,}",
            dataset.checksum,
        )
        analysis_of(study).check_memory(study, [dataset])
        task = SiteTask(dataset, self.policy.least_count)
        return task, Ready(rows=dataset.rows, left_out=told_left_out(study, dataset))

    def _own_reading(self) -> Reading:
        """Return the site's options for reading, without its codes for hidden columns.

        Those codes would be refused, just as a study's codes for a column that it cannot see are.
        """
        if self.columns is None:
            return self.reading
        return self.reading.model_copy(update=codes_for(self.reading, self.columns))
