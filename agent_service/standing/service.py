"""The life of a standing site: follow the coordinator's agenda, as far as the site's own file allows."""

import asyncio
import logging
import uuid
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NoReturn

from agent_service.audit import Audit
from agent_service.checkpoints import discard_all_but
from agent_service.settings import Settings
from agent_service.standing.desk import Desk
from agent_service.standing.foreman import Foreman
from agent_service.standing.line import Line
from agent_service.standing.terms import Site, SiteFile, in_terms_of_keys
from dnadmm.ending import Halt
from dnadmm.errors import InputError
from dnadmm.files import prepare_folder
from dnadmm.limits import MAX_QUEUE
from dnadmm.locks import claim_folder
from dnadmm.names import listing
from dnadmm.standing.submission import Signed
from dnadmm.wire import sockets
from dnadmm.wire.standing import STANDING_PROTOCOL, Agenda, Position, Step

_LOOK_EVERY = 0.25  # seconds, for an approval or a change of the site's file

log = logging.getLogger("dnadmm")


class StandingSite:
    def __init__(self, file: SiteFile, worker_command: Sequence[str]) -> None:
        self._file, self._desk, self._stirred = file, Desk(file.last_good), asyncio.Event()
        self._crashed: set[str] = set()
        self._foreman = Foreman(worker_command, self._stirred.set, self._crashed.add)
        name = file.last_good.settings.name
        self._position = Position(STANDING_PROTOCOL, name, uuid.uuid4().hex, (), ())
        self._agenda: Agenda | None = None  # the last, which holds while the coordinator is away
        self._added: dict[str, Signed] = {}
        self._in_force: Site | None = None
        self._trouble = ""

    async def serve(self) -> NoReturn:
        """Until it is cancelled. Raises `InputError` only at the start."""
        with in_terms_of_keys(str(self._file.path)):
            await self._check(self._desk.site)
        self._step()
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._foreman.keep())
            while True:
                line = Line(self._file.last_good.settings, self._position, self._hear)
                keeping = tasks.create_task(line.keep())
                while _way(line.settings) == _way(self._file.last_good.settings):
                    with suppress(TimeoutError):
                        async with asyncio.timeout(_LOOK_EVERY):
                            await self._stirred.wait()
                    self._stirred.clear()
                    self._step()
                    line.say(self._position)
                keeping.cancel()
        raise AssertionError

    @staticmethod
    async def _check(site: Site) -> None:
        """Now, rather than in the first study."""
        settings = site.settings
        claim_folder(site.state, "site")
        prepare_folder(site.out)
        settings.transport.permit(settings.coordinator, "dial")
        settings.transport.permit(settings.listen, "listen on")
        await sockets.check_free(settings.listen)

    def _hear(self, agenda: Agenda) -> None:
        """A study that another site has refused meanwhile is still judged here, and so is in the log."""
        self._agenda, wanted = replace(agenda, added=()), set(agenda.open[:MAX_QUEUE])
        self._added |= {signed.id: signed for signed in agenda.added if signed.id in wanted}
        if self._trouble:  # nothing is judged, and they must not pile up
            self._added = {study_id: self._added[study_id] for study_id in self._added if study_id in wanted}
        self._stirred.set()

    def _step(self) -> None:
        """With an error in its file or its state, the site takes no new study and starts none."""
        troubles: list[InputError] = []
        for part in (self._take_studies, self._tidy, lambda: self._follow_agenda(starts=not troubles)):
            try:
                part()
            except InputError as error:
                troubles.append(error)
        trouble, told = (str(troubles[0]), troubles[0].public) if troubles else ("", "")
        self._position = replace(self._position, trouble=told)
        if trouble != self._trouble:
            self._trouble = trouble
            log.warning(
                "%s", f"{trouble}. No study starts until that is mended" if trouble else "that is mended"
            )

    def _take_studies(self) -> None:
        self._adopt(self._file.current())
        for study_id, signed in list(self._added.items()):
            self._desk.receive(signed)
            del self._added[study_id]

    def _adopt(self, site: Site) -> None:
        if site is self._in_force:
            return
        Audit(site.settings).note("terms", **site.in_short)
        self._desk = Desk(site)
        self._desk.review()
        self._in_force = site
        log.info("%s offers %s", site.settings.name, listing(list(site.tables)) or "no table")
        for name, terms in site.tables.items():
            try:
                terms.table.precheck()
            except InputError as error:
                log.warning("table %s: %s", name, error)

    def _tidy(self) -> None:
        for study_id in list(self._crashed):
            ending = Halt.blaming(
                self._position.name, "ran out of memory or disk, or its agent was killed"
            ).ending
            self._desk.fail(study_id, ending)
            self._crashed.remove(study_id)
        if self._agenda:
            self._desk.forget_all_but(set(self._agenda.open))
            discard_all_but(self._desk.site.state, {*self._agenda.open, self._foreman.study})

    def _follow_agenda(self, starts: bool) -> None:
        agenda, foreman = self._agenda or Agenda(), self._foreman
        stances = [each for each in self._desk.stances() if starts or each.step is not Step.WILLING]
        step = next((stance.step for stance in stances if stance.id == agenda.turn), None)
        goes_on = agenda.turn == foreman.study and step in (Step.RUNNING, Step.ENDED)
        is_due = goes_on or (starts and step in (Step.WILLING, Step.RUNNING))
        foreman.steer(agenda.turn if is_due else "", agenda.go)
        ready = foreman.ready if is_due and foreman.study == agenda.turn else ""
        stances = [replace(each, step=Step.READY) if each.id == ready else each for each in stances]
        self._position = replace(self._position, offers=self._desk.site.offers, stances=tuple(stances))


def _way(settings: Settings) -> object:
    """To the coordinator."""
    return settings.coordinator, settings.transport
