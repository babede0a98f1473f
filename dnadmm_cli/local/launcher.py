"""Drive a local run for `run`, `describe` and `demo`: serve the dashboard, run, and save the answer."""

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
from dnadmm.privacy.policy import FEW_ROWS_WARNING
from dnadmm.protocol.answer import Answer
from dnadmm.study import Study
from dnadmm.study.file import load_edges
from dnadmm_cli.local.networked import NetworkedRun
from dnadmm_cli.local.simulated import SimulatedRun
from dnadmm_cli.logs import only_first
from dnadmm_cli.printing import INTERRUPTED, explain_ending
from dnadmm_cli.progress import showing_progress
from dnadmm_cli.saving import save_and_show
from dnadmm_cli.stopping import cancel_on_stop

log = logging.getLogger("dnadmm")


@dataclass(kw_only=True)
class Launcher:
    """A launcher runs one study on this machine. Its fields are the command's options of the same names."""

    in_process: bool
    out: Path | None
    dashboard: str | None  # None for neither a dashboard nor progress
    stay: bool
    peer_timeout: float
    token_file: Path | None
    # This is set as soon as the run ends, so that the Ctrl-C that ends `stay` does not change it.
    _exit_status: int = INTERRUPTED

    def run(self, study: Study, sites: Mapping[str, SiteTable], show: Callable[[Answer], None]) -> int:
        """Run the study, print its answer with `show`, and return the exit status."""
        # These loggers say who joined and what they hold, which the dashboard already lists.
        for name in ("dnadmm.events", "dnadmm.site"):
            logging.getLogger(name).setLevel(logging.WARNING)
        if self.out:
            prepare_folder(self.out)
        study, edges = load_edges(study)
        local_run: SimulatedRun | NetworkedRun
        if self.in_process:
            local_run = SimulatedRun(study, edges, sites)
        else:
            local_run = NetworkedRun(study, edges, sites, self.peer_timeout)
        with suppress(asyncio.CancelledError), only_first(FEW_ROWS_WARNING):
            asyncio.run(self._run_and_report(local_run, show))
        if self._exit_status == INTERRUPTED:
            log.info("interrupted: no model was written")
        return self._exit_status

    async def _run_and_report(
        self, local_run: SimulatedRun | NetworkedRun, show: Callable[[Answer], None]
    ) -> None:
        """Run to the end and report the outcome, with the dashboard up meanwhile if there is one."""
        cancel_on_stop()
        if self.dashboard is None:
            outcome = await local_run.run()
            self._exit_status = self._report(local_run.board, outcome, show)
            return
        address = Address.parse(self.dashboard, "--dashboard")
        async with serve_dashboard(lambda: local_run.board, address, self.token_file) as url:
            log.info("dashboard: %s", url)
            async with showing_progress(lambda: local_run.board):
                outcome = await local_run.run()
            self._exit_status = self._report(local_run.board, outcome, show)
            if self.stay:
                log.info("the dashboard stays up at %s until Ctrl-C", url)
                await asyncio.Event().wait()

    def _report(self, board: Board, outcome: Outcome, show: Callable[[Answer], None]) -> int:
        """Save and show the answer, or say why there is none. Return the exit status."""
        error = InputError(f"{outcome.ending.site}: {outcome.error}") if outcome.error else None
        if not outcome.answer:
            return explain_ending(outcome.ending, error, printed=False)
        return save_and_show(
            outcome.answer,
            board,
            self.out,
            site_values=outcome.site_values,
            ending=outcome.ending,
            error=error,
            show=show,
        )
