"""A site's decisions on the studies that it is sent. Each is in the audit log before it takes effect.

A study goes through these steps at a site, and can be refused at any of them before it has ended:

    received ─▶ asking ⇄ willing ─▶ running ─▶ ended

A study is "asking" while it waits for the site's administrator. That happens if its table needs approval for
every study, or if its totals are too like those of an earlier study (see `differencing`). An approval holds
only under the terms that the table had then, and only beside the earlier studies that were named with it.

The site, its worker and the administrator's commands are separate processes. Each has its own `Approvals`,
and they agree because every decision is one transaction of the shared `StudyStore`.
"""

import logging
import time
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass, replace

from agent_service.audit import Audit
from agent_service.standing.differencing import Coverage, DifferencingGuard, DifferencingRisk
from agent_service.standing.site_file import SITE_FILE, SiteConfig, TableTerms
from agent_service.standing.study_checks import check_terms, verify_submission
from agent_service.standing.study_store import StudyRecord, StudyStore, StudyTransaction
from dnadmm.analyses.runner import SiteTask
from dnadmm.base.ending import Ending
from dnadmm.base.errors import InputError, StorageError, public_error
from dnadmm.base.limits import DAY
from dnadmm.base.names import abridged
from dnadmm.net.consortium.submission import Signed, Submission
from dnadmm.net.wire.messages import Finish, Ready
from dnadmm.net.wire.standing import Step, StudyStatus

log = logging.getLogger("dnadmm")


@dataclass(frozen=True)
class PreparedStudy:
    """A study whose rows have been read, and compared with those of the site's earlier studies."""

    submission: Submission
    terms: TableTerms
    task: SiteTask
    ready: Ready
    coverage: Coverage
    risks: list[DifferencingRisk]


class Approvals:
    """Decides on studies by one version of the site's file. Every method waits for the disk."""

    def __init__(self, site: SiteConfig) -> None:
        self.site = site
        self._guard = DifferencingGuard(site.state)
        self._store = StudyStore(site.state)

    def is_reusable_for(self, site: SiteConfig) -> bool:
        """Say whether this would decide just as a new `Approvals(site)` would."""
        return site is self.site and not self._guard.was_file_replaced()

    def statuses(self) -> list[StudyStatus]:
        """Return the status of each study on the coordinator's schedule, even if it is over at this site."""
        with self._store.transaction(writing=False) as studies:
            return studies.statuses()

    def get_unfinished(self, study_id: str) -> StudyRecord | None:
        """Return the study's record, or None if the study is unknown or is over at this site."""
        with self._store.transaction(writing=False) as studies:
            return studies.get_unfinished(study_id)

    def unfinished_studies(self) -> list[StudyRecord]:
        with self._store.transaction(writing=False) as studies:
            return studies.unfinished()

    def find(self, id_prefix: str) -> StudyRecord:
        """Return the one unfinished study whose id starts with `id_prefix`, or raise `InputError`."""
        prefix = id_prefix.strip().lower()
        found = [record for record in self.unfinished_studies() if prefix and record.id.startswith(prefix)]
        if len(found) != 1:
            fault = "several studies here have" if found else "no unfinished study here has"
            raise InputError(
                f"{fault} an id that begins with {abridged(id_prefix)}: see `dnadmm site pending`"
            )
        return found[0]

    def receive(self, signed: Signed) -> None:
        """Accept a study, refuse it, or hold it for approval.

        The coordinator sends each unfinished study again on every new stream, and that changes nothing.
        """
        with self._store.transaction() as studies:
            known = studies.get(signed.id)
            if known and known.is_scheduled:
                return
            record = StudyRecord(signed, StudyStatus(signed.id, Step.WILLING), received=time.time())
            try:
                if known:
                    raise public_error("it has had this very submission before, and takes none twice")
                submission, terms = self._check_new_study(studies, signed)
            except StorageError:
                raise  # the study is judged once that is mended
            except InputError as error:
                self._refuse(studies, record, error)
                return
            log.info("study %s: %s asks for table %s", signed.id, submission.analyst, submission.table)
            record = replace(record, counted_table=submission.table)
            studies.put(record)
            self._hold_if_needed(studies, record, terms)

    def review(self) -> None:
        """Check the unfinished studies against the present terms, and refuse or hold them as those demand."""
        with self._store.transaction() as studies:
            for record in studies.unfinished():
                try:
                    _, terms = self._check_again(record)
                except InputError as error:
                    self._refuse(studies, record, error)
                else:
                    self._hold_if_needed(studies, record, terms)

    def prepare(self, record: StudyRecord) -> PreparedStudy:
        """Read the study's rows, and compare them with earlier studies'. This decides and sends nothing.

        Raises `InputError` if the site cannot or will not take part.
        """
        submission, terms = self._check_again(record)
        terms.table.precheck()
        task, ready = terms.table.prepare(submission.study)
        coverage = self._guard.coverage(submission.table, terms.table, submission.study, task.dataset)
        risks = self._guard.risks(coverage, terms.min_difference)
        return PreparedStudy(submission, terms, task, ready, coverage, risks)

    def may_proceed(self, study_id: str, prepared: PreparedStudy) -> bool:
        """Say whether a study may go on, now that its risks are known. If not, it is held or already over."""
        with self._store.transaction() as studies:
            record = studies.get_unfinished(study_id)
            if record is None:
                return False
            if record.step is Step.RUNNING:
                return True
            similar_studies = {risk.earlier_study for risk in prepared.risks}
            is_held = self._hold_if_needed(studies, record, prepared.terms, similar_studies)
            return not is_held

    def begin(self, study_id: str, prepared: PreparedStudy) -> bool:
        """Mark the study as running, or return False if it may not run.

        From now on its totals count as given out. It may begin again, but only with the same rows.
        """
        with self._store.transaction() as studies:
            record = studies.get_unfinished(study_id)
            if record is None or record.step is Step.ASKING:
                return False
            if not self._guard.record(study_id, prepared.coverage):
                self._refuse(studies, record, public_error("its rows have changed since the study began"))
                return False
            studies.put(replace(record.with_step(Step.RUNNING), terms_digest=prepared.terms.digest))
            return True

    def end(self, study_id: str, finish: Finish, sealed: bytes = b"") -> None:
        """Store how the study ended. `sealed` is its result, encrypted for the analyst, if it has one."""
        with self._store.transaction() as studies:
            if record := studies.get_unfinished(study_id):
                if sealed:
                    self._audit(study_id).note("sealed", analyst=record.signed.read().analyst)
                status = StudyStatus(study_id, Step.ENDED, finish=finish, sealed=sealed)
                studies.put(replace(record, status=status))
                log.info("study %s: %s", study_id, finish.ending.status.value)

    def fail(self, study_id: str, ending: Ending) -> None:
        """End a study that failed outside its agent, and write the audit line that the agent would have."""
        if self.get_unfinished(study_id):
            with suppress(InputError):
                self._audit(study_id).note("failed", reason=ending.reason)
            self.end(study_id, Finish(ending))

    def refuse(self, study_id: str, error: InputError) -> None:
        with self._store.transaction() as studies:
            if record := studies.get_unfinished(study_id):
                self._refuse(studies, record, error)

    def forget(self, study_id: str) -> None:
        """Drop a study that the coordinator no longer lists. Its id is kept, so that it never runs again."""
        with self._store.transaction() as studies:
            if record := studies.get(study_id):
                if not record.step.is_final:
                    self._audit(study_id).note("withdrawn")
                bare_status = StudyStatus(study_id, record.step)
                studies.put(replace(record, is_scheduled=False, status=bare_status))

    def mark_shown(self, study_id: str, risks: Collection[DifferencingRisk]) -> None:
        """Note that the administrator has seen these risks.

        An approval covers only the risks that the study was held for, or that were shown with it.
        """
        with self._store.transaction() as studies:
            if record := studies.get_unfinished(study_id):
                shown = record.similar_shown | {risk.earlier_study for risk in risks}
                studies.put(replace(record, similar_shown=shown))

    def approve(self, study_id: str, by: str) -> list[str]:
        """Approve a waiting study under its table's present terms, in the name of the account `by`.

        Returns the ids of the earlier, too similar studies that the approval covers.
        """
        with self._store.transaction() as studies:
            record = studies.get_unfinished(study_id)
            if record is None or record.step is not Step.ASKING:
                raise InputError(f"study {study_id} is not waiting for approval here")
            _, terms = self._check_again(record)
            similar_studies = sorted(record.similar_shown)
            self._audit(study_id).note("approved", by=by, beside=similar_studies)
            willing = record.with_step(Step.WILLING)
            studies.put(replace(willing, similar_approved=record.similar_shown, terms_digest=terms.digest))
            return similar_studies

    def deny(self, study_id: str, by: str, reason: str) -> None:
        """Refuse a study in the name of the account `by`. If the study is running, that stops it."""
        with self._store.transaction() as studies:
            record = studies.get_unfinished(study_id)
            if record is None:
                raise InputError(f"study {study_id} is already over here")
            public_reason = "its administrator denied it"
            if reason:
                public_reason += f": {reason}"
            self._audit(study_id).note("denied", by=by, reason=public_reason)
            studies.put(record.with_step(Step.REFUSED, public_reason))

    def _check_new_study(self, studies: StudyTransaction, signed: Signed) -> tuple[Submission, TableTerms]:
        """Put a new study in the audit log, and raise `InputError` unless the site's terms allow it."""
        submission = verify_submission(self.site, signed)
        table = submission.table
        offered = self.site.tables.get(table)
        is_listed_analyst = bool(offered and submission.analyst in offered.analysts)
        self._audit(signed.id).submitted(submission, with_study=is_listed_analyst)
        terms = check_terms(self.site, submission)
        daily_limit = terms.keys.studies_per_day
        if daily_limit is not None and studies.count_recent(table, DAY) >= daily_limit:
            raise public_error(
                f"its limit on studies a day is {daily_limit:,} for table {table!r}, and the last 24 hours "
                "have used that up"
            )
        return submission, terms

    def _check_again(self, record: StudyRecord) -> tuple[Submission, TableTerms]:
        """Raise `InputError` unless the present terms still allow a study that was accepted earlier."""
        submission = verify_submission(self.site, record.signed)
        has_begun = record.step is Step.RUNNING
        terms = check_terms(self.site, submission, has_begun)
        if has_begun and record.terms_digest != terms.digest:
            raise public_error("its terms for the table have changed since the study began: submit it again")
        return submission, terms

    def _hold_if_needed(
        self,
        studies: StudyTransaction,
        record: StudyRecord,
        terms: TableTerms,
        similar_studies: Collection[str] = (),
    ) -> bool:
        """Make the study wait if it needs an approval that it lacks, and say whether it now waits.

        `similar_studies` are the ids of the earlier studies whose totals are too like its own.
        """
        similar_approved = record.similar_approved if record.terms_digest == terms.digest else None
        lacks_approval = terms.keys.approve == "ask" and similar_approved is None
        new_risks = set(similar_studies) - (similar_approved or set())
        if record.step is Step.WILLING and (new_risks or lacks_approval):
            self._audit(record.id).note("held", beside=sorted(new_risks))
            studies.put(
                replace(record.with_step(Step.ASKING), similar_shown=record.similar_shown | new_risks)
            )
            log.warning("study %s waits for approval: see `dnadmm site pending`", record.id)
            return True
        return record.step is Step.ASKING

    def _refuse(self, studies: StudyTransaction, record: StudyRecord, error: InputError) -> None:
        log.warning("study %s is refused: %s", record.id, SITE_FILE.of(str(error)))
        with suppress(InputError):
            self._audit(record.id).refused(error.public)
        studies.put(record.with_step(Step.REFUSED, error.public))

    def _audit(self, study_id: str) -> Audit:
        return Audit(self.site.settings_for(study_id))
