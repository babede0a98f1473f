"""Run a study in the simulator, and show it on the same kind of board as a real run."""

import asyncio
import time
from collections.abc import Mapping
from functools import partial

from agent_service.service import Outcome
from agent_service.table import SiteTable
from agent_service.threads import in_thread
from coordinator.board import Board, SiteState
from dnadmm.analyses.runner import SiteTask, site_values_of
from dnadmm.analyses.simulator import Simulator
from dnadmm.base.ending import Halt
from dnadmm.base.errors import InputError
from dnadmm.net.wire.messages import Finish, Metrics
from dnadmm.protocol.graphs import Edges
from dnadmm.protocol.run import Progress
from dnadmm.study import Study


class SimulatedRun:
    """This run has no coordinator, so it fills in the board itself for the dashboard and the report."""

    def __init__(self, study: Study, edges: Edges | None, sites: Mapping[str, SiteTable]) -> None:
        self.board = Board.for_new_run(study, edges)
        self._sites = sites

    async def run(self) -> Outcome:
        """Simulate the run, and record on the board how it ended."""
        outcome = await self._simulate()
        board = self.board
        board.ending = outcome.ending
        board.ended = time.time()
        if outcome.answer:
            finish = Finish.of(outcome.answer)
            board.totals = finish.totals
            board.model = finish.model
        for name, site in board.sites.items():
            site.state = SiteState.FAILED if name == outcome.ending.site else SiteState.DONE
            site.metrics = Metrics(outcome.answer.rounds if outcome.answer else 0)
        return outcome

    async def _simulate(self) -> Outcome:
        """Read each site's table and run the simulator, both in threads so that the dashboard can answer."""
        board = self.board
        loop = asyncio.get_running_loop()
        tasks: dict[str, SiteTask] = {}
        for name, table in self._sites.items():
            try:
                tasks[name], ready = await in_thread(partial(table.prepare, board.study))
            except InputError as error:
                return Outcome(Halt.blaming(name, f"cannot take part: {error.public}").ending, error=error)
            site = board.sites[name]
            site.state = SiteState.RUNNING
            site.rows = ready.rows
            site.left_out = ready.left_out

        simulator = Simulator(board.study, tasks, board.given_edges)
        board.started = time.time()
        board.generation = 1
        board.edges = list(simulator.network.edges)
        any_run = next(iter(simulator.runs.values()))
        board.height = any_run.place.height

        def record_check(progress: Progress) -> None:
            loop.call_soon_threadsafe(board.record_check, progress)

        try:
            answer = await in_thread(partial(simulator.run, record_check))
        except Halt as halt:
            return Outcome(halt.ending, error=halt.error)
        return Outcome(answer.ending, answer, site_values=site_values_of(answer, tasks))
