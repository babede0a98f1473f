"""This module finds who holds a run up. Rounds go in lock step, so the slowest site sets the pace."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from statistics import median

from coordinator.board import Board, SiteState
from coordinator.registry import SILENT_AFTER
from dnadmm.base.names import listing

SILENT = "silent"  # the state that is shown for a running site whose reports have stopped

_ABSENCES = {
    SILENT: "has gone silent",
    SiteState.GONE: "has gone",
    SiteState.STOPPED: "was stopped",
    SiteState.FAILED: "has failed",
    SiteState.READING: "is reading its file again",
}
# A site is named as the slowest only if it reaches all three of these.
_LEAST_RATIO = 2.0  # times the others' median
_LEAST_BUSY_SHARE = 0.3  # of its time, below which the network or --pace sets the speed
_LEAST_SECONDS = 1.0  # of computing, below which start-up costs dominate

_STALLED_AFTER_GAPS = 3.0  # times the usual gap between checks


@dataclass(frozen=True)
class Straggler:
    """This names the site that holds the run up, with a sentence that says how."""

    name: str
    reason: str


def find_straggler(board: Board, states: Mapping[str, str], now: float) -> Straggler | None:
    """Return a site that blocks the run now, or else one that is much slower than the rest, or None.

    `states` has each site's state as the dashboard shows it.
    """
    blocker = _blocker(board, states, now) if board.status == "running" else None
    return blocker or _slowest(board)


def _blocker(board: Board, states: Mapping[str, str], now: float) -> Straggler | None:
    """Find a site that others wait for because it is absent, has a link down or is still computing."""
    waiters, cut_off = _reported_delays(board, states)
    stalled = _is_stalled(board, now)

    def blame(name: str, cause: str) -> Straggler:
        verb = "is" if len(waiters[name]) == 1 else "are"
        return Straggler(name, f"{name} {cause}, and {listing(waiters[name], most=3)} {verb} waiting for it.")

    most_awaited_first = [name for name in waiters if name in states]
    most_awaited_first.sort(key=lambda name: -len(waiters[name]))
    for name in most_awaited_first:
        # A site that only the coordinator has lost holds nobody up, so absence alone is not enough.
        if states[name] in _ABSENCES and (stalled or name in cut_off or states[name] == SILENT):
            return blame(name, _ABSENCES[states[name]])
    if not stalled:
        return None
    for name in most_awaited_first:
        if name in cut_off:
            return blame(name, "has a link down")
        if states[name] == SiteState.RUNNING and not board.sites[name].metrics.waiting_for:
            return blame(name, "is still computing")
    return None


def _reported_delays(board: Board, states: Mapping[str, str]) -> tuple[dict[str, list[str]], set[str]]:
    """Return who waits for each site, and the sites to which some neighbour's link is down.

    Only sites that still report are believed: what the others last said is out of date.
    """
    waiters: dict[str, list[str]] = defaultdict(list)
    cut_off: set[str] = set()
    for name, site in board.sites.items():
        if states[name] == SiteState.RUNNING:
            cut_off.update(site.metrics.links_down)
            for other in site.metrics.waiting_for:
                waiters[other].append(name)
    return waiters, cut_off


def _is_stalled(board: Board, now: float) -> bool:
    """Tell whether the next check is long overdue.

    The usual gap is that between the last two checks, but at least the time that the study's pace needs for
    a sum to go up the tree and down again. The start of the run stands in for checks that are yet to come.
    """
    check_times = [0.0, 0.0, *(point.seconds for point in board.history[-2:])]
    previous, latest = check_times[-2:]
    usual_gap = max(latest - previous, 2 * board.height * board.study.pace)
    since_latest = now - (board.started or now) - latest
    return since_latest > max(SILENT_AFTER, _STALLED_AFTER_GAPS * usual_gap)


def _slowest(board: Board) -> Straggler | None:
    """Find a site that computes much longer than the others on its own rows.

    The root's work is left out, since it would fall to whichever site stood in that place.
    """
    own_seconds: dict[str, float] = {}
    for name, site in board.sites.items():
        seconds = site.metrics.computing_seconds - site.metrics.root_seconds
        if name not in board.dropped and seconds > 0:
            own_seconds[name] = seconds
    if len(own_seconds) < 2:
        return None
    slowest = max(own_seconds, key=own_seconds.__getitem__)
    longest = own_seconds.pop(slowest)
    ratio = longest / median(own_seconds.values())
    metrics = board.sites[slowest].metrics
    busy_share = longest / (metrics.computing_seconds + max(metrics.waiting_seconds, 0.0))
    if not (longest >= _LEAST_SECONDS and ratio >= _LEAST_RATIO and busy_share >= _LEAST_BUSY_SHARE):
        return None
    reason = f"{slowest} is the slowest: it computes {ratio:,.1f} times as long as a typical site."
    return Straggler(slowest, reason)
