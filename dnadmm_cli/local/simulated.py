"""A run in the simulator, shown on the same board as a real one."""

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
from dnadmm.study import Study


class Simulated:
    def __init__(self, study: Study, edges: Edges | None, sites: Mapping[str, SiteTable]) -> None:
        self.board, self._sites = Board.open(study, edges), sites

    async def run(self) -> Outcome:
        outcome = await self._fit()
        board = self.board
        board.ending, board.ended = outcome.ending, time.time()
        if outcome.answer:
            finish = Finish.of(outcome.answer)
            board.totals, board.model = finish.totals, finish.model
        for name, site in board.sites.items():
            site.state = SiteState.FAILED if name == outcome.ending.site else SiteState.DONE
            site.metrics = Metrics(outcome.answer.rounds if outcome.answer else 0)
        return outcome

    async def _fit(self) -> Outcome:
        board, loop = self.board, asyncio.get_running_loop()
        tasks: dict[str, SiteTask] = {}
        for name, table in self._sites.items():
            try:
                tasks[name], ready = await in_thread(partial(table.prepare, board.study))
            except InputError as error:
                return Outcome(Halt.blaming(name, f"cannot take part: {error.public}").ending, error=error)
            site = board.sites[name]
            site.state, site.rows, site.left_out = SiteState.RUNNING, ready.rows, ready.left_out
        simulator = Simulator(board.study, tasks, board.given_edges)
        board.started, board.generation, board.edges = time.time(), 1, list(simulator.network.edges)
        board.height = next(iter(simulator.runs.values())).place.height
        try:
            answer = await in_thread(
                lambda: simulator.run(lambda at: loop.call_soon_threadsafe(board.plot, at))
            )
        except Halt as halt:
            return Outcome(halt.ending, error=halt.error)
        return Outcome(answer.ending, answer, site_values=site_values_of(answer, tasks))
