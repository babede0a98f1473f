"""What happens in `run` and `demo`: serve the dashboard, fit, show and store the result."""

import asyncio
import logging
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from agent_service.service import Outcome
from agent_service.table import SiteTable
from coordinator.board import Board
from coordinator.dashboard import serve_dashboard
from dnadmm.base.address import Address
from dnadmm.base.errors import InputError
from dnadmm.base.files import prepare_folder
from dnadmm.privacy.policy import FEW_ROWS
from dnadmm.protocol.answer import Answer
from dnadmm.study import Study
from dnadmm.study.file import load_edges
from dnadmm_cli.concluding import conclude
from dnadmm_cli.local.networked import Networked
from dnadmm_cli.local.simulated import Simulated
from dnadmm_cli.logs import only_first
from dnadmm_cli.progress import showing
from dnadmm_cli.results import INTERRUPTED, explain
from dnadmm_cli.service_options import on_stop

log = logging.getLogger("dnadmm")


@dataclass
class Launcher:
    in_process: bool
    out: Path | None
    dashboard: str | None
    stay: bool
    peer_timeout: float
    token_file: Path | None
    _status: int = INTERRUPTED

    def run(self, study: Study, sites: Mapping[str, SiteTable], show: Callable[[Answer], None]) -> int:
        """`show` prints the result. Gives the exit status."""
        for chatter in ("dnadmm.events", "dnadmm.site"):  # the dashboard lists who joined and what they hold
            logging.getLogger(chatter).setLevel(logging.WARNING)
        if self.out:
            prepare_folder(self.out)
        study, edges = load_edges(study)
        if self.in_process:
            fit: Simulated | Networked = Simulated(study, edges, sites)
        else:
            fit = Networked(study, edges, sites, self.peer_timeout)
        with suppress(asyncio.CancelledError), only_first(FEW_ROWS):
            asyncio.run(self._attend(fit, show))
        if self._status == INTERRUPTED:
            log.info("interrupted: no model was written")
        return self._status

    async def _attend(self, fit: Simulated | Networked, show: Callable[[Answer], None]) -> None:
        if task := asyncio.current_task():
            on_stop(task.cancel)
        if self.dashboard is None:
            outcome = await fit.run()
            self._status = self._conclude(fit.board, outcome, show)
            return
        address = Address.parse(self.dashboard, "--dashboard")
        async with serve_dashboard(lambda: fit.board, address, self.token_file) as url:
            log.info("dashboard: %s", url)
            async with showing(lambda: fit.board):
                outcome = await fit.run()
            self._status = self._conclude(fit.board, outcome, show)
            if self.stay:
                log.info("the dashboard stays up at %s until Ctrl-C", url)
                await asyncio.Event().wait()

    def _conclude(self, board: Board, outcome: Outcome, show: Callable[[Answer], None]) -> int:
        error = outcome.error and InputError(f"{outcome.ending.site}: {outcome.error}")
        if outcome.answer:
            return conclude(outcome.answer, board, self.out, outcome.site_values, outcome.ending, error, show)
        return explain(outcome.ending, error, printed=False)
