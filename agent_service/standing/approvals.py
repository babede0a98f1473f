"""A site's decisions on the studies that it is handed. Each is in the audit log before it takes effect.

received ─▶ asking ⇄ willing ─▶ running ─▶ ended        and from any of the first three, refused
"""

import logging
import time
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass, replace

from agent_service.audit import Audit
from agent_service.standing.differencing import Coverage, DifferencingGuard, DifferencingRisk
from agent_service.standing.site_file import SiteConfig, TableTerms
from agent_service.standing.study_checks import allowing, authentic
from agent_service.standing.study_store import StudyRecord, StudyStore, StudyTransaction
from dnadmm.analyses.regression.analysis import TableTask
from dnadmm.analyses.table_one.analysis import DescribingTask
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
    """A study with its rows read."""

    submission: Submission
    terms: TableTerms
    task: TableTask | DescribingTask
    ready: Ready
    basis: Coverage
    risks: list[DifferencingRisk]


class Approvals:
    def __init__(self, site: SiteConfig) -> None:
        self.site, self._totals, self._ledger = site, DifferencingGuard(site.state), StudyStore(site.state)

    def statuses(self) -> list[StudyStatus]:
        with self._ledger.page(writing=False) as page:
            return page.stances()

    def get_unfinished(self, study_id: str) -> StudyRecord | None:
        """Of a study that is not over here."""
        with self._ledger.page(writing=False) as page:
            return _live(page, study_id)

    def unfinished_studies(self) -> list[StudyRecord]:
        """Those that are not over here."""
        with self._ledger.page(writing=False) as page:
            return page.live_records()

    def find(self, beginning: str) -> StudyRecord:
        """The open study whose id begins so."""
        start = beginning.strip().lower()
        found = [
            record for record in self.unfinished_studies() if start and record.stance.id.startswith(start)
        ]
        if len(found) != 1:
            fault = "several studies here have" if found else "no study that is open here has"
            raise InputError(
                f"{fault} an id that begins with {abridged(beginning)}: see `dnadmm site pending`"
            )
        return found[0]

    def receive(self, signed: Signed) -> None:
        """The coordinator hands an open study in again on every new stream."""
        with self._ledger.page() as page:
            if (known := page.get(signed.id)) and known.is_open:
                return
            record = StudyRecord(signed, StudyStatus(signed.id, Step.WILLING), time.time())
            try:
                if known:
                    raise public_error("it has had this very submission before, and takes none twice")
                submission = authentic(self.site, signed)
                offered = self.site.tables.get(submission.table)
                is_listed = bool(offered and submission.analyst in offered.analysts)
                self._audit(signed.id).submitted(submission, whole=is_listed)
                terms, table = allowing(self.site, submission), submission.table
                if (most := terms.keys.studies_per_day) is not None and page.counted(table, DAY) >= most:
                    raise public_error(
                        f"its limit on studies a day is {most:,} for table {table!r}, and the last 24 hours "
                        "have used that up"
                    )
            except StorageError:
                raise  # the study is judged once that is mended
            except InputError as error:
                self._refuse(page, record, error)
                return
            log.info("study %s: %s asks for table %s", signed.id, submission.analyst, table)
            page.put(record := replace(record, counts_for=table))
            self._ask_if_due(page, record, terms)

    def review(self) -> None:
        """Hold the open studies to the terms as they now are."""
        with self._ledger.page() as page:
            for record in page.live_records():
                try:
                    _, terms = self._allow(record)
                except InputError as error:
                    self._refuse(page, record, error)
                else:
                    self._ask_if_due(page, record, terms)

    def prepare(self, record: StudyRecord) -> PreparedStudy:
        """Raises `InputError` if the site cannot or will not take part. It decides and sends nothing."""
        submission, terms = self._allow(record)
        terms.table.precheck()
        task, ready = terms.table.prepare(submission.study)
        basis = self._totals.coverage(submission.table, terms.table, submission.study, task.dataset)
        return PreparedStudy(submission, terms, task, ready, basis, self._totals.risks(basis, terms.few))

    def may_proceed(self, study_id: str, prepared: PreparedStudy) -> bool:
        """Whether the study may go on. Otherwise it now waits for approval, or is over."""
        with self._ledger.page() as page:
            if not (record := _live(page, study_id)) or record.step is Step.RUNNING:
                return bool(record)
            like = {concern.earlier for concern in prepared.risks}
            return not self._ask_if_due(page, record, prepared.terms, like)

    def begin(self, study_id: str, prepared: PreparedStudy) -> bool:
        """From now on the study's totals count as given out. It may begin again, but only with these rows."""
        with self._ledger.page() as page:
            if not (record := _live(page, study_id)) or record.step is Step.ASKING:
                return False
            if not self._totals.record(study_id, prepared.basis):
                self._refuse(page, record, public_error("its rows have changed since the study began"))
                return False
            page.put(replace(_at(record, Step.RUNNING), terms=prepared.terms.digest))
            return True

    def end(self, study_id: str, finish: Finish, sealed: bytes = b"") -> None:
        with self._ledger.page() as page:
            if record := _live(page, study_id):
                if sealed:
                    self._audit(study_id).note("sealed", analyst=record.signed.read().analyst)
                page.put(replace(record, stance=StudyStatus(study_id, Step.ENDED, "", finish, sealed)))
                log.info("study %s: %s", study_id, finish.ending.status.value)

    def fail(self, study_id: str, ending: Ending) -> None:
        """Outside its agent, which would have logged that."""
        if self.get_unfinished(study_id):
            with suppress(InputError):
                self._audit(study_id).note("failed", reason=ending.reason)
            self.end(study_id, Finish(ending))

    def refuse(self, study_id: str, error: InputError) -> None:
        with self._ledger.page() as page:
            if record := _live(page, study_id):
                self._refuse(page, record, error)

    def forget_all_but(self, agenda: Collection[str]) -> None:
        """The others' ids are kept, so that none of them runs again."""
        for study_id in (stance.id for stance in self.statuses() if stance.id not in agenda):
            with self._ledger.page() as page:
                if record := page.get(study_id):
                    if not record.step.is_last:
                        self._audit(study_id).note("withdrawn")
                    page.put(replace(record, is_open=False, stance=StudyStatus(study_id, record.step)))

    def mark_shown(self, study_id: str, concerns: Collection[DifferencingRisk]) -> None:
        """An approval covers only the likenesses that the study was held for, or that were shown with it."""
        with self._ledger.page() as page:
            if record := _live(page, study_id):
                page.put(replace(record, shown=record.shown | {concern.earlier for concern in concerns}))

    def approve(self, study_id: str, by: str) -> list[str]:
        """Under the table's present terms. Gives the earlier studies that it is approved beside."""
        with self._ledger.page() as page:
            if not ((record := _live(page, study_id)) and record.step is Step.ASKING):
                raise InputError(f"study {study_id} is not waiting for approval here")
            _, terms = self._allow(record)
            self._audit(study_id).note("approved", by=by, beside=(beside := sorted(record.shown)))
            page.put(replace(_at(record, Step.WILLING), cleared=record.shown, terms=terms.digest))
            return beside

    def deny(self, study_id: str, by: str, reason: str) -> None:
        with self._ledger.page() as page:
            if not (record := _live(page, study_id)):
                raise InputError(f"study {study_id} is already over here")
            told = f"its administrator denied it{': ' if reason else ''}{reason}"
            self._audit(study_id).note("denied", by=by, reason=told)
            page.put(_at(record, Step.REFUSED, told))

    def _allow(self, record: StudyRecord) -> tuple[Submission, TableTerms]:
        submission = authentic(self.site, record.signed)
        terms = allowing(self.site, submission, begun := record.step is Step.RUNNING)
        if begun and record.terms != terms.digest:
            raise public_error("its terms for the table have changed since the study began: submit it again")
        return submission, terms

    def _ask_if_due(
        self, page: StudyTransaction, record: StudyRecord, terms: TableTerms, like: Collection[str] = ()
    ) -> bool:
        """Whether it waits for approval. `like` are earlier studies whose totals are too close to its own."""
        cleared = record.cleared if record.terms == terms.digest else None
        unapproved, like = terms.keys.approve == "ask" and cleared is None, set(like) - (cleared or set())
        if record.step is Step.WILLING and (like or unapproved):
            self._audit(study_id := record.stance.id).note("held", beside=sorted(like))
            page.put(replace(_at(record, Step.ASKING), shown=record.shown | like))
            log.warning("study %s waits for approval: see `dnadmm site pending`", study_id)
            return True
        return record.step is Step.ASKING

    def _refuse(self, page: StudyTransaction, record: StudyRecord, error: InputError) -> None:
        log.warning("study %s is refused: %s", record.stance.id, error)
        with suppress(InputError):
            self._audit(record.stance.id).refused(error.public)
        page.put(_at(record, Step.REFUSED, error.public))

    def _audit(self, study_id: str) -> Audit:
        return Audit(self.site.settings_for(study_id))


def _live(page: StudyTransaction, study_id: str) -> StudyRecord | None:
    record = page.get(study_id)
    return record if record and record.is_open and not record.step.is_last else None


def _at(record: StudyRecord, step: Step, reason: str = "") -> StudyRecord:
    return replace(record, stance=StudyStatus(record.stance.id, step, reason))
