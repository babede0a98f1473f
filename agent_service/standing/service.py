"""The life of a standing site: follow the coordinator's agenda, as far as the site's own file allows.

Whatever waits for the disk is the bookkeeper's, and is done in a thread. The stream to the coordinator
and the pipes to the worker stay alive meanwhile.
"""

import asyncio
import logging
import uuid
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NoReturn

from agent_service.settings import Settings
from agent_service.standing.coordinator_stream import CoordinatorStream
from agent_service.standing.site_file import SiteConfig, SiteFile, in_terms_of_keys
from agent_service.standing.state_sync import News, StateSync
from agent_service.standing.worker_supervisor import WorkerSupervisor
from dnadmm.base.errors import InputError
from dnadmm.base.files import prepare_folder
from dnadmm.base.limits import MAX_QUEUE
from dnadmm.base.locks import claim_folder
from dnadmm.net.consortium.submission import Signed
from dnadmm.net.tls.expiry import ExpiryWatch
from dnadmm.net.wire import sockets
from dnadmm.net.wire.standing import STANDING_PROTOCOL, Schedule, SiteReport, Step, StudyStatus

_LOOK_EVERY = 0.25  # seconds, for an approval or a change of the site's file

log = logging.getLogger("dnadmm")


class StandingSite:
    def __init__(self, file: SiteFile, worker_command: Sequence[str]) -> None:
        """Opens the site's state, so it is called before the event loop starts."""
        self._file = file
        self._bookkeeper = StateSync(file)
        self._stirred = asyncio.Event()
        self._crashed: set[str] = set()
        self._foreman = WorkerSupervisor(
            worker_command, self._stirred.set, self._crashed.add, self._withhold_password
        )
        name = file.last_good.settings.name
        self._position = SiteReport(STANDING_PROTOCOL, name, uuid.uuid4().hex, (), ())
        self._agenda: Schedule | None = None  # the last, which holds while the coordinator is away
        self._added: dict[str, Signed] = {}
        self._trouble = ""
        self._certificates = _watch_on(file.last_good.settings)

    async def serve(self) -> NoReturn:
        """Until it is cancelled. Raises `InputError` only at the start."""
        with in_terms_of_keys(str(self._file.path)):
            await self._check(self._file.last_good)
        await self._step()
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._foreman.keep())
            while True:
                line = CoordinatorStream(self._file.last_good.settings, self._position, self._hear)
                keeping = tasks.create_task(line.keep())
                while _way(line.settings) == _way(self._file.last_good.settings):
                    line.adopt(self._file.last_good.settings)
                    with suppress(TimeoutError):
                        async with asyncio.timeout(_LOOK_EVERY):
                            await self._stirred.wait()
                    self._stirred.clear()
                    await self._step()
                    line.say(self._position)
                    self._certificates.warn()
                keeping.cancel()
                self._certificates = _watch_on(self._file.last_good.settings)
        raise AssertionError

    @staticmethod
    async def _check(site: SiteConfig) -> None:
        """Now, rather than in the first study."""
        settings = site.settings
        claim_folder(site.state, "site")
        prepare_folder(site.out)
        settings.transport.permit(settings.coordinator, "dial")
        settings.transport.permit(settings.listen, "listen on")
        await sockets.check_free(settings.listen)

    def _hear(self, agenda: Schedule) -> None:
        """A study that another site has refused meanwhile is still judged here, and so is in the log."""
        self._agenda, wanted = replace(agenda, added=()), set(agenda.open[:MAX_QUEUE])
        self._added |= {signed.id: signed for signed in agenda.added if signed.id in wanted}
        if self._trouble:  # they may not be judged, and must not pile up
            self._added = {study_id: self._added[study_id] for study_id in self._added if study_id in wanted}
        self._stirred.set()

    def _withhold_password(self) -> None:
        if proxy := self._file.last_good.settings.transport.proxy:
            proxy.withhold_password()

    async def _step(self) -> None:
        """With an error in its file, its state or its proxy's password, the site starts no study."""
        news = News(self._agenda, tuple(self._added.values()), tuple(self._crashed), self._foreman.study)
        settled = await asyncio.to_thread(self._bookkeeper.settle, news)
        for study_id in settled.received:
            self._added.pop(study_id, None)
        self._crashed -= settled.failed
        trouble = settled.trouble or self._trouble_with_proxy()
        self._report(trouble)
        # If the worker has let go of a study meanwhile, the stances may be stale, and another step follows.
        if settled.stances is not None and self._foreman.study == news.in_hand:
            stances = self._follow(news.agenda or Schedule(), settled.stances, starts=not trouble)
            self._position = replace(self._position, offers=settled.offers, stances=stances)

    def _trouble_with_proxy(self) -> InputError | None:
        proxy = self._file.last_good.settings.transport.proxy
        if not (proxy and (refusal := proxy.refused_password)):
            return None
        return InputError(
            f"{refusal}. So as not to lock the account, the site tries again only after an hour, or when "
            f"{self._file.path} is saved again",
            refusal.public,
        )

    def _report(self, trouble: InputError | None) -> None:
        self._position = replace(self._position, trouble=trouble.public if trouble else "")
        if (text := str(trouble or "")) != self._trouble:
            self._trouble = text
            if trouble:
                log.warning("%s. No study starts until that is mended", trouble)
            else:
                log.warning("studies can start again")

    def _follow(
        self, agenda: Schedule, known: Sequence[StudyStatus], starts: bool
    ) -> tuple[StudyStatus, ...]:
        """Steers the worker by the agenda, and gives the stances to tell the coordinator."""
        foreman = self._foreman
        stances = [each for each in known if starts or each.step is not Step.WILLING]
        step = next((stance.step for stance in stances if stance.id == agenda.turn), None)
        goes_on = agenda.turn == foreman.study and step in (Step.RUNNING, Step.ENDED)
        is_due = goes_on or (starts and step in (Step.WILLING, Step.RUNNING))
        foreman.steer(agenda.turn if is_due else "", agenda.go)
        ready = foreman.ready if is_due and foreman.study == agenda.turn else ""
        return tuple(replace(each, step=Step.READY) if each.id == ready else each for each in stances)


def _way(settings: Settings) -> object:
    """To the coordinator."""
    return settings.coordinator, settings.transport


def _watch_on(settings: Settings) -> ExpiryWatch:
    return ExpiryWatch(*settings.transport.expiries)
