"""Run a study with the coordinator in this process and a real process for each agent."""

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
from dnadmm_cli.local import agent_process

log = logging.getLogger("dnadmm")


class NetworkedRun:
    """In this run the agents talk gRPC over loopback, as real sites would. It needs `fork_server`."""

    def __init__(
        self, study: Study, edges: Edges | None, sites: Mapping[str, SiteTable], peer_timeout: float
    ) -> None:
        self._coordinator = Coordinator(study, edges, Transport(), store=None)
        self._sites = sites
        self._peer_timeout = peer_timeout

    @property
    def board(self) -> Board:
        return self._coordinator.board

    async def run(self) -> Outcome:
        """Start the coordinator and the agents, and return the run's outcome. No agent outlives this."""
        agent_outcomes = []
        context = multiprocessing.get_context("forkserver")
        async with self._coordinator.serve(ANY_LOOPBACK_PORT) as address:
            try:
                for name, table in self._sites.items():
                    receiving_end, sending_end = context.Pipe(duplex=False)
                    settings = AgentSettings(name, address, peer_timeout=self._peer_timeout)
                    arguments = (settings, table, sending_end)
                    context.Process(target=agent_process.main, args=arguments, name=name).start()
                    sending_end.close()  # so that the pipe closes when the agent dies
                    agent_outcomes.append(asyncio.create_task(self._agent_outcome(name, receiving_end)))
                    await asyncio.sleep(0)
                return await self._overall_outcome(agent_outcomes)
            finally:
                for process in context.active_children():
                    process.kill()
                for task in agent_outcomes:
                    task.cancel()

    async def _overall_outcome(self, agent_outcomes: list[asyncio.Task[Outcome]]) -> Outcome:
        """Return the answer with every site's own values, or the failure as seen at the site where it began.

        This returns as soon as the outcome is certain, so that it does not wait for a frozen agent.
        """
        outcomes = []
        site_values: dict[str, float | None] = {}
        for next_to_end in asyncio.as_completed(agent_outcomes):
            outcome = await next_to_end
            site_values |= outcome.site_values
            outcome = replace(outcome, site_values=site_values)
            outcomes.append(outcome)
            all_have_ended = len(outcomes) >= len(agent_outcomes) - len(self.board.dropped)
            if outcome.error or (outcome.answer and all_have_ended):
                return outcome
            # A site whose input does not fit is alive, and about to say more than the coordinator was told.
            ending = self.board.ending
            if ending and self.board.started and not self.board.totals and not ending.bad_input:
                return Outcome(ending)
        for outcome in outcomes:
            if outcome.answer:
                return outcome
        return Outcome(self.board.ending or outcomes[-1].ending)

    async def _agent_outcome(self, name: str, pipe: Connection) -> Outcome:
        """Log an agent's warnings until its outcome arrives. If the pipe closes first, the agent has died."""
        loop = asyncio.get_running_loop()
        readable = asyncio.Event()
        loop.add_reader(pipe.fileno(), readable.set)
        try:
            while True:
                await readable.wait()
                readable.clear()
                while pipe.poll():
                    message = pipe.recv()
                    if isinstance(message, Outcome):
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
