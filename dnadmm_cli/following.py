"""What happens in `submit` and `fetch`: follow a study at a standing coordinator, and end as `run` does."""

import asyncio
import logging
from collections.abc import Coroutine, Sequence
from contextlib import aclosing
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import typer
from pydantic import ValidationError

from coordinator.board import Board
from dnadmm.base.ending import Halt
from dnadmm.net.consortium.submission import Signed
from dnadmm.net.wire.analyst import Analyst, StudyRequest
from dnadmm.net.wire.standing import Update
from dnadmm_cli.pasting import dnadmm_command
from dnadmm_cli.progress import showing
from dnadmm_cli.results import INTERRUPTED, explain
from dnadmm_cli.service_options import on_stop

_Result = TypeVar("_Result")

log = logging.getLogger("dnadmm")


def asked(question: Coroutine[Any, Any, _Result]) -> _Result:
    """Exits if it is interrupted, or if the coordinator does not answer."""

    async def attend() -> _Result:
        if task := asyncio.current_task():
            on_stop(task.cancel)
        return await question

    try:
        return asyncio.run(attend())
    except asyncio.CancelledError:
        raise typer.Exit(INTERRUPTED) from None
    except Halt as halt:
        raise typer.Exit(explain(halt.ending, None, printed=False)) from None


@dataclass
class Follower:
    analyst: Analyst
    out: Path
    options: Sequence[str]  # that reach the coordinator, for a command to paste
    _board: Board | None = None
    _waiting: str = "asking the coordinator"

    async def submit(self, request: StudyRequest) -> int:
        """Gives the exit status."""
        try:
            signed = await self.analyst.sign(request)
        except asyncio.CancelledError:
            log.info("interrupted: no study was submitted")
            raise
        try:
            await self.analyst.send(signed)
        except (asyncio.CancelledError, Halt):
            self._advise(signed.id, "may have reached the coordinator, and if so goes on")
            raise
        log.info("submitted study %s", signed.id)
        return await self.fetch(signed.id, signed)

    async def fetch(self, study_id: str, signed: Signed | None = None) -> int:
        try:
            async with showing(lambda: self._board, waiting=lambda: self._waiting):
                last = await self._follow(study_id)
        except asyncio.CancelledError:
            if signed or self._waiting != Follower._waiting:  # or there may be no such study
                self._advise(study_id, "goes on")
            raise
        assert last.entry.ending
        if not (answer := self.analyst.answer(last, signed)):
            return explain(last.entry.ending, None, printed=False)
        from dnadmm_cli.concluding import conclude

        board = self._board
        if not board or board.study != answer.study:
            board = Board.open(answer.study, None)
        return conclude(answer, board, self.out, {}, answer.ending)

    async def _follow(self, study_id: str) -> Update:
        async with aclosing(self.analyst.follow(study_id)) as updates:
            async for update in updates:
                self._board = _board_of(update)
                is_held_up = update.entry.awaited or update.entry.trouble or not self._board
                self._waiting = update.entry.in_words if is_held_up and not update.entry.ending else ""
        return update

    def _advise(self, study_id: str, fate: str) -> None:
        log.info("study %s %s. To fetch its result, or to cancel it:", study_id, fate)
        log.info("    %s", dnadmm_command("fetch", study_id, *self.options, "--out", self.out))
        log.info("    %s", dnadmm_command("cancel", study_id, *self.options))


def _board_of(update: Update) -> Board | None:
    """One that cannot be read costs the progress and the report's charts, but not the result."""
    try:
        return Board.model_validate_json(update.board)
    except ValidationError:
        return None
