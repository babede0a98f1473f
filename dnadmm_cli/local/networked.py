"""A run with the coordinator in this process and a real process for each agent."""

import asyncio
import logging
import multiprocessing
from collections.abc import Mapping
from dataclasses import replace
from multiprocessing.connection import Connection

from agent_service.service import Outcome
from agent_service.settings import ANY_LOOPBACK_PORT, AgentSettings
from agent_service.table import SiteTable
from coordinator.board import Board
from coordinator.service import Coordinator
from dnadmm.base.ending import Halt
from dnadmm.net.wire.transport import Transport
from dnadmm.protocol.graphs import Edges
from dnadmm.study import Study
from dnadmm_cli.local import child

log = logging.getLogger("dnadmm")


class Networked:
    def __init__(
        self, study: Study, edges: Edges | None, sites: Mapping[str, SiteTable], peer_timeout: float
    ) -> None:
        self._coordinator = Coordinator(study, edges, Transport(), store=None)
        self._sites, self._peer_timeout = sites, peer_timeout

    @property
    def board(self) -> Board:
        return self._coordinator.board

    async def run(self) -> Outcome:
        waits, processes = [], multiprocessing.get_context("forkserver")
        async with self._coordinator.serve(ANY_LOOPBACK_PORT) as address:
            try:
                for name, table in self._sites.items():
                    pipe, end = processes.Pipe(duplex=False)
                    settings = AgentSettings(name, address, peer_timeout=self._peer_timeout)
                    processes.Process(target=child.main, args=(settings, table, end), name=name).start()
                    end.close()
                    waits.append(asyncio.create_task(self._outcome(name, pipe)))
                    await asyncio.sleep(0)
                return await self._decisive(waits)
            finally:
                for process in processes.active_children():
                    process.kill()
                for wait in waits:
                    wait.cancel()

    async def _decisive(self, waits: list[asyncio.Task[Outcome]]) -> Outcome:
        """The model, or the failure as seen at the site where it began. A frozen agent is not awaited."""
        outcomes, site_values = [], dict[str, float | None]()
        for wait in asyncio.as_completed(waits):
            site_values |= (own := await wait).site_values
            outcomes.append(outcome := replace(own, site_values=site_values))
            ending = self.board.ending
            if outcome.error or (outcome.answer and len(outcomes) >= len(waits) - len(self.board.dropped)):
                return outcome
            # A site whose input does not fit is alive, and about to say more than the coordinator was told.
            if ending and not (self.board.totals or ending.bad_input) and self.board.started:
                return Outcome(ending)
        return next(
            (outcome for outcome in outcomes if outcome.answer), Outcome(self.board.ending or outcome.ending)
        )

    async def _outcome(self, name: str, pipe: Connection) -> Outcome:
        loop, readable = asyncio.get_running_loop(), asyncio.Event()
        loop.add_reader(pipe.fileno(), readable.set)
        try:
            while await readable.wait():
                readable.clear()
                while pipe.poll():
                    if isinstance(message := pipe.recv(), Outcome):
                        return message
                    log.warning("%s: %s", name, message)
        except (EOFError, OSError):
            pass
        finally:
            loop.remove_reader(pipe.fileno())
            pipe.close()
        ending = Halt.blaming(name, "was killed, or ran out of memory").ending
        if self.board.study.on_loss == "stop" or not self.board.started:
            self._coordinator.end(ending)
        return Outcome(ending)
