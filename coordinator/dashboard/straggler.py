"""Who holds the run up. Rounds go in lock step, so the slowest site sets the pace for all."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from statistics import median

from coordinator.board import Board, SiteState
from coordinator.registry import SILENT_AFTER
from dnadmm.base.names import listing

SILENT = "silent"

_ABSENCES = {
    SILENT: "has gone silent",
    SiteState.GONE: "has gone",
    SiteState.STOPPED: "was stopped",
    SiteState.FAILED: "has failed",
    SiteState.READING: "is reading its file again",
}
_SLOWER = 2.0  # times the others' median
_BUSY = 0.3  # of its time, below which the network or --pace sets the speed
_TELLING = 1.0  # seconds of computing, below which start-up costs dominate
_LATE = 3.0  # times the usual gap between checks


@dataclass(frozen=True)
class Straggler:
    name: str
    reason: str


def find_straggler(board: Board, states: Mapping[str, str], now: float) -> Straggler | None:
    blocker = _blocker(board, states, now) if board.status == "running" else None
    return blocker or _slowest(board)


def _blocker(board: Board, states: Mapping[str, str], now: float) -> Straggler | None:
    """Only sites that still report are believed: what the others last said is out of date."""
    waiters: dict[str, list[str]] = defaultdict(list)
    cut_off: set[str] = set()
    for name, site in board.sites.items():
        if states[name] == SiteState.RUNNING:
            cut_off.update(site.metrics.links_down)
            for other in site.metrics.waiting_for:
                waiters[other].append(name)
    stalled = _is_stalled(board, now)

    def blame(name: str, cause: str) -> Straggler:
        verb = "is" if len(waiters[name]) == 1 else "are"
        return Straggler(name, f"{name} {cause}, and {listing(waiters[name], 3)} {verb} waiting for it.")

    awaited = sorted((name for name in waiters if name in states), key=lambda name: -len(waiters[name]))
    for name in awaited:  # a site that only the coordinator has lost holds nobody up
        if states[name] in _ABSENCES and (stalled or name in cut_off or states[name] == SILENT):
            return blame(name, _ABSENCES[states[name]])
    for name in awaited if stalled else ():
        if name in cut_off:
            return blame(name, "has a link down")
        if states[name] == SiteState.RUNNING and not board.sites[name].metrics.waiting_for:
            return blame(name, "is still computing")
    return None


def _is_stalled(board: Board, now: float) -> bool:
    last = [0.0, 0.0, *(point.seconds for point in board.history[-2:])]
    usual = max(last[-1] - last[-2], 2 * board.height * board.study.pace)
    return now - (board.started or now) - last[-1] > max(SILENT_AFTER, _LATE * usual)


def _slowest(board: Board) -> Straggler | None:
    """By the work on its own rows. The root's work would fall to whichever site stood in its place."""
    own = {
        name: seconds
        for name, site in board.sites.items()
        if name not in board.dropped
        and (seconds := site.metrics.computing_seconds - site.metrics.root_seconds) > 0
    }
    if len(own) < 2:
        return None
    name = max(own, key=own.__getitem__)
    longest, metrics = own.pop(name), board.sites[name].metrics
    ratio = longest / median(own.values())
    share = longest / (metrics.computing_seconds + max(metrics.waiting_seconds, 0.0))
    if not (longest >= _TELLING and ratio >= _SLOWER and share >= _BUSY):
        return None
    return Straggler(
        name, f"{name} is the slowest: it computes {ratio:,.1f} times as long as a typical site."
    )
