"""Brings a standing site's state up to date with its file and with the coordinator's agenda.

All of this waits for the disk, so the site runs it in a thread. It is handed values and gives values back,
and shares nothing with the event loop.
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

_CRASH = "ran out of memory or disk, or its agent was killed"

log = logging.getLogger("dnadmm")


@dataclass(frozen=True)
class News:
    agenda: Schedule | None  # None until the coordinator has been heard
    added: tuple[Signed, ...]  # the studies that are not judged yet
    crashed: tuple[str, ...]  # the studies that a worker died of
    in_hand: str  # the study that the worker has, if any


@dataclass
class Settled:
    received: set[str] = field(default_factory=set)  # of the added studies
    failed: set[str] = field(default_factory=set)  # of the crashed studies
    stances: list[StudyStatus] | None = None  # None if the ledger cannot be read
    offers: tuple[Offer, ...] = ()
    trouble: InputError | None = None  # the first that came up


class StateSync:
    def __init__(self, file: SiteFile) -> None:
        self._file = file
        self._desk = Approvals(file.last_good)
        self._in_force: SiteConfig | None = None
        self._lacks_room = False

    def settle(self, news: News) -> Settled:
        """Does as much as it can, so that a running study goes on whatever else is wrong."""
        settled = Settled()
        for part in (self._take_studies, self._tidy, self._read_stances, self._check_room):
            try:
                part(news, settled)
            except InputError as error:
                settled.trouble = settled.trouble or error
        return settled

    def _take_studies(self, news: News, settled: Settled) -> None:
        self._adopt(self._file.current())
        if news.added:
            prepare_folder(self._desk.site.state)  # or each vain attempt could add to the audit log
        for signed in news.added:
            self._desk.receive(signed)
            settled.received.add(signed.id)

    def _adopt(self, site: SiteConfig) -> None:
        if site is self._in_force:
            return
        approvals = Approvals(site)
        Audit(site.settings).note("terms", **site.in_short)
        self._desk = approvals
        approvals.review()
        self._in_force = site
        log.info("%s offers %s", site.settings.name, listing(list(site.tables)) or "no table")
        for name, terms in site.tables.items():
            try:
                terms.table.precheck()
            except InputError as error:
                log.warning("table %s: %s", name, error)

    def _tidy(self, news: News, settled: Settled) -> None:
        site = self._desk.site
        for study_id in news.crashed:
            self._desk.fail(study_id, Halt.blaming(site.settings.name, _CRASH).ending)
            settled.failed.add(study_id)
        if news.agenda:
            self._desk.forget_all_but(set(news.agenda.open))
            discard_all_but(site.state, {*news.agenda.open, news.in_hand})

    def _read_stances(self, news: News, settled: Settled) -> None:
        settled.stances = self._desk.statuses()
        settled.offers = self._desk.site.offers

    def _check_room(self, news: News, settled: Settled) -> None:
        """A study whose turn has come waits for room on the disk, where otherwise it would fail."""
        turn = news.agenda.turn if news.agenda and not news.in_hand else ""
        is_due = any(stance.id == turn and not stance.step.is_last for stance in settled.stances or ())
        if is_due or self._lacks_room:
            self._lacks_room = True
            prepare_folder(self._desk.site.state)
            prepare_folder(self._desk.site.out)
            self._lacks_room = False
