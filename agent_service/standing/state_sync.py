"""Brings a standing site's state on disk up to date with its file and with the coordinator's schedule.

All of this waits for the disk, so the site runs it in a thread. It takes a `SyncInput`, returns a
`SyncResult`, and shares nothing else with the event loop.
"""

import logging
from dataclasses import dataclass, field

from agent_service.audit import Audit
from agent_service.checkpoints import discard_all_but
from agent_service.standing.approvals import Approvals
from agent_service.standing.site_file import SiteConfig, SiteFile
from dnadmm.base.ending import Halt
from dnadmm.base.errors import InputError
from dnadmm.base.files import prepare_folder
from dnadmm.base.names import listing
from dnadmm.net.consortium.submission import Signed
from dnadmm.net.wire.standing import Offer, Schedule, StudyStatus

_CRASH_REASON = "ran out of memory or disk, or its agent was killed"

log = logging.getLogger("dnadmm")


@dataclass(frozen=True)
class SyncInput:
    """What the event loop knows as a sync starts."""

    schedule: Schedule | None  # None until the coordinator has sent one
    new_studies: tuple[Signed, ...]  # those that the site has not yet accepted or refused
    crashed: tuple[str, ...]  # the ids of the studies during which a worker died
    worker_study: str  # the id of the study that the worker has, or empty


@dataclass
class SyncResult:
    """What a sync got done, and what the site can now tell the coordinator."""

    received: set[str] = field(default_factory=set)  # the new studies that are now accepted or refused
    failed: set[str] = field(default_factory=set)  # the crashed studies whose failure is now stored
    statuses: list[StudyStatus] | None = None  # None if the store cannot be read
    offers: tuple[Offer, ...] = ()
    error: InputError | None = None  # the first that came up


class StateSync:
    def __init__(self, file: SiteFile) -> None:
        self._file = file
        self._approvals = Approvals(file.last_good)
        self._applied_site: SiteConfig | None = None  # the last that all unfinished studies were held to
        self._is_disk_full = False

    def run(self, given: SyncInput) -> SyncResult:
        """Try every step even if an earlier one fails, so that a running study goes on whatever is wrong."""
        result = SyncResult()
        steps = (
            self._receive_new_studies,
            self._record_crashes,
            self._read_statuses,
            self._forget_unscheduled,
            self._check_disk_space,
        )
        for step in steps:
            try:
                step(given, result)
            except InputError as error:
                result.error = result.error or error
        return result

    def _receive_new_studies(self, given: SyncInput, result: SyncResult) -> None:
        """Accept or refuse each new study, by the site's file as it is now."""
        self._apply_if_changed(self._file.current())
        if given.new_studies:
            # This raises if the disk is full. Otherwise each vain attempt could add to the audit log.
            prepare_folder(self._approvals.site.state)
        for signed in given.new_studies:
            self._approvals.receive(signed)
            result.received.add(signed.id)

    def _apply_if_changed(self, site: SiteConfig) -> None:
        """Put new terms in the audit log, and check the unfinished studies against them again."""
        if site is self._applied_site:  # it is the same object until the site's file changes
            return
        approvals = Approvals(site)
        Audit(site.settings).note("terms", **site.audit_summary)
        self._approvals = approvals
        approvals.review()
        self._applied_site = site
        log.info("%s offers %s", site.settings.name, listing(list(site.tables)) or "no table")
        for name, terms in site.tables.items():
            try:
                terms.table.precheck()
            except InputError as error:
                log.warning("table %s: %s", name, error)

    def _record_crashes(self, given: SyncInput, result: SyncResult) -> None:
        site_name = self._approvals.site.settings.name
        for study_id in given.crashed:
            self._approvals.fail(study_id, Halt.blaming(site_name, _CRASH_REASON).ending)
            result.failed.add(study_id)

    def _read_statuses(self, given: SyncInput, result: SyncResult) -> None:
        result.statuses = self._approvals.statuses()
        result.offers = self._approvals.site.offers

    def _forget_unscheduled(self, given: SyncInput, result: SyncResult) -> None:
        """Drop the studies that the coordinator no longer lists, and their checkpoints."""
        if given.schedule is None or result.statuses is None:
            return
        if not result.failed.issuperset(given.crashed):
            return  # or a study that crashed could go into the audit log as withdrawn
        scheduled = set(given.schedule.open)
        unscheduled = [status for status in result.statuses if status.id not in scheduled]
        for status in unscheduled:
            self._approvals.forget(status.id)
            result.statuses.remove(status)
        discard_all_but(self._approvals.site.state, {*scheduled, given.worker_study})

    def _check_disk_space(self, given: SyncInput, result: SyncResult) -> None:
        """Raise if a study is about to start on a full disk, so that it waits for room and does not fail.

        Once the disk is found full, every sync checks it until there is room again.
        """
        next_study = given.schedule.turn if given.schedule and not given.worker_study else ""
        statuses = result.statuses or ()
        is_about_to_start = any(status.id == next_study and not status.step.is_final for status in statuses)
        if is_about_to_start or self._is_disk_full:
            self._is_disk_full = True  # and it stays so if either check raises
            prepare_folder(self._approvals.site.state)
            prepare_folder(self._approvals.site.out)
            self._is_disk_full = False
