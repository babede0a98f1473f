"""Follow a study at a standing coordinator for `submit` and `fetch`, and end as `dnadmm run` does."""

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
from dnadmm_cli.printing import INTERRUPTED, explain_ending
from dnadmm_cli.progress import showing_progress
from dnadmm_cli.shell_commands import dnadmm_command
from dnadmm_cli.stopping import cancel_on_stop

_Reply = TypeVar("_Reply")

_BEFORE_FIRST_UPDATE = "asking the coordinator"

log = logging.getLogger("dnadmm")


def run_request(request: Coroutine[Any, Any, _Reply]) -> _Reply:
    """Run an analyst's request to the coordinator, and return the reply.

    The command exits if it is interrupted, or if the coordinator does not answer.
    """

    async def interruptible() -> _Reply:
        cancel_on_stop()
        return await request

    try:
        return asyncio.run(interruptible())
    except asyncio.CancelledError:
        raise typer.Exit(INTERRUPTED) from None
    except Halt as halt:
        raise typer.Exit(explain_ending(halt.ending, None, printed=False)) from None


@dataclass
class StudyFollower:
    """A follower shows a study's progress to its analyst, and saves the answer in `out`.

    An interruption does not cancel the study, so the follower then prints how to fetch or cancel it.
    """

    analyst: Analyst
    out: Path
    connection_flags: Sequence[str]  # that reach the coordinator, for the commands that are printed
    _board: Board | None = None
    _waiting: str = _BEFORE_FIRST_UPDATE  # what holds the study up, in words, or empty if nothing does

    async def submit(self, request: StudyRequest) -> int:
        """Sign and send a study, follow it to its end, and return the exit status."""
        try:
            signed = await self.analyst.sign(request)
        except asyncio.CancelledError:
            log.info("interrupted: no study was submitted")
            raise
        try:
            await self.analyst.send(signed)
        except (asyncio.CancelledError, Halt):
            self._log_next_steps(signed.id, "may have reached the coordinator, and if so goes on")
            raise
        log.info("submitted study %s", signed.id)
        return await self.fetch(signed.id, signed)

    async def fetch(self, study_id: str, signed: Signed | None = None) -> int:
        """Wait for a study to end, save and print its answer, and return the exit status.

        `signed` is the submission, if this same command sent it.
        """
        try:
            async with showing_progress(lambda: self._board, waiting=lambda: self._waiting):
                last_update = await self._follow(study_id)
        except asyncio.CancelledError:
            is_known_to_exist = signed or self._waiting != _BEFORE_FIRST_UPDATE
            if is_known_to_exist:
                self._log_next_steps(study_id, "goes on")
            raise
        assert last_update.entry.ending
        answer = self.analyst.answer(last_update, signed)
        if not answer:
            return explain_ending(last_update.entry.ending, None, printed=False)
        from dnadmm_cli.saving import save_and_show

        board = self._board
        if not board or board.study != answer.study:
            board = Board.for_new_run(answer.study, None)
        return save_and_show(answer, board, self.out, site_values={}, ending=answer.ending)

    async def _follow(self, study_id: str) -> Update:
        """Keep the progress up to date until the study ends, and return the last update."""
        async with aclosing(self.analyst.follow(study_id)) as updates:
            async for update in updates:
                self._board = _board_of(update)
                entry = update.entry
                is_held_up = entry.awaited or entry.trouble or not self._board
                self._waiting = entry.in_words if is_held_up and not entry.ending else ""
        return update

    def _log_next_steps(self, study_id: str, state: str) -> None:
        log.info("study %s %s. To fetch its result, or to cancel it:", study_id, state)
        log.info("    %s", dnadmm_command("fetch", study_id, *self.connection_flags, "--out", self.out))
        log.info("    %s", dnadmm_command("cancel", study_id, *self.connection_flags))


def _board_of(update: Update) -> Board | None:
    """Return the update's board, or None if it cannot be read.

    Without a board there is no progress to show and the report has no charts, but the result is not lost.
    """
    try:
        return Board.model_validate_json(update.board)
    except ValidationError:
        return None
