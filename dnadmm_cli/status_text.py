"""Print the status of a run or of a standing consortium, for `dnadmm status`."""

import math
import time
from collections.abc import Iterator
from dataclasses import replace

from coordinator.dashboard.consortium import ConsortiumStatus, ListedStudy, SiteStatus
from coordinator.dashboard.status import AgentStatus, RunStatus
from coordinator.dashboard.study import StandingRunStatus
from dnadmm.base.names import listing, printable
from dnadmm_cli.printing import print_table

_MAX_ENDED_STUDIES = 10  # that are shown of a consortium, beside all its unfinished ones
_SITE_HEADINGS = ("site", "state", "tables", "doing")
_STUDY_HEADINGS = ("study", "analyst", "table", "submitted", "status", "model")
_AGENT_HEADINGS = (
    "agent",
    "state",
    "rows",
    "left out",
    "round",
    "computing",
    "waiting",
    "sent",
    "last heard",
)
_MINUTE = 60
_HOUR = 3600


def print_consortium(consortium: ConsortiumStatus) -> None:
    """Print a table of the sites, and one of the unfinished studies and the latest that have ended."""
    sites = consortium.sites
    now = consortium.now
    unfinished = [study for study in consortium.studies if study.ended is None]
    ended = [study for study in consortium.studies if study.ended is not None]
    connected = sum(site.connected for site in sites)
    print(f"a standing consortium, with {connected:,} of {len(sites):,} sites connected")
    print(f"studies: {len(unfinished):,} in progress, {consortium.total - len(unfinished):,} ended\n")
    print_table([_SITE_HEADINGS, *(_site_row(site, now) for site in sites)], left=4)
    shown = unfinished + ended[:_MAX_ENDED_STUDIES]
    if shown:
        print()
        print_table([_STUDY_HEADINGS, *(_study_row(study, now) for study in shown)], left=6)
    if consortium.total > len(shown):
        print(f"and {consortium.total - len(shown):,} earlier: see the page, or --json")


def print_standing_run(run: StandingRunStatus) -> None:
    """Print one study of a standing consortium, under the title and status that the queue gives it."""
    print(printable(f"study {run.run} of {run.entry.analyst}, on the table {run.entry.table}"))
    print_run(replace(run, study=run.entry.title, status=run.entry.status))


def print_run(run: RunStatus) -> None:
    """Print how far a run has got, what may slow it down, and a table of its agents."""
    lines = [*_progress_lines(run), *_speed_lines(run)]
    print(*map(printable, lines), "", sep="\n")
    print_table([_AGENT_HEADINGS, *map(_agent_row, run.agents)], left=2)


def _site_row(site: SiteStatus, now: float) -> list[str]:
    if site.connected:
        state = "connected"
    elif site.last_seen:
        state = f"last seen {_ago(site.last_seen, now)}"
    else:
        state = "not seen yet"
    if site.certificate_notice:
        state += f", {site.certificate_notice}"
    tables = listing([table.name for table in site.tables], most=4)
    doing = []
    if site.study:
        doing.append(f"study {site.study}")
    if site.approvals:
        doing.append(f"{site.approvals:,} to approve")
    return [site.name, state, tables or "-", ", ".join(doing) or "-"]


def _study_row(study: ListedStudy, now: float) -> list[str]:
    state = f"{study.status} ({listing(study.awaited, most=3)})" if study.awaited else study.status
    return [study.id, study.analyst, study.table, _ago(study.submitted, now), state, study.title]


def _progress_lines(run: RunStatus) -> list[str]:
    """Return the study and its status, and whatever is known so far of the round and the residual."""
    lines = [
        f"{run.study}, in {'a masked' if run.masked else 'an unmasked'} run",
        f"{run.status}: {run.summary}",
    ]
    if run.elapsed_seconds is not None:
        lines.append(f"round {run.round:,} after {_duration(run.elapsed_seconds)}")
    if run.rounds_left:
        time_left = f" ({_duration(run.seconds_left)})" if run.seconds_left else ""
        lines[-1] += f", about {run.rounds_left:,} more to go{time_left}"
    if run.residual is not None:
        objective = "" if run.objective is None else f", objective {run.objective:.8g}"
        lines.append(f"residual {run.residual:.1e}, tolerance {run.tolerance:g}{objective}")
    return lines


def _speed_lines(run: RunStatus) -> Iterator[str]:
    """Yield what bears on the run's speed: the root's extra work, relayed links, a slow agent, and advice."""
    relayed_links = set()
    for agent in run.agents:
        if agent.root_seconds:
            yield f"{agent.name} has also computed for {_duration(agent.root_seconds)} as the root"
        for neighbour in agent.relayed:
            relayed_links.add(tuple(sorted((agent.name, neighbour))))
    if relayed_links:
        links = [" – ".join(link) for link in sorted(relayed_links)]
        yield f"through the relay: {listing(links)}"
    if run.straggler and run.straggler.reason:
        yield run.straggler.reason
    if run.advice:
        yield run.advice


def _agent_row(agent: AgentStatus) -> list[str]:
    """Return an agent's cells. Its computing time leaves out its work as the root, which has its own line."""
    computing_seconds = agent.computing_seconds
    if computing_seconds and agent.root_seconds:
        computing_seconds -= agent.root_seconds
    return [
        agent.name,
        "working" if agent.working else agent.state,
        _count(agent.rows),
        _count(agent.left_out),
        _count(agent.round),
        _duration(computing_seconds),
        _duration(agent.waiting_seconds),
        "-" if agent.bytes_sent is None else f"{agent.bytes_sent / 1000:,.0f} kB",
        "-" if agent.last_heard is None else _ago(agent.last_heard, time.time()),
    ]


def _count(count: int | None) -> str:
    return "-" if count is None else f"{count:,}"


def _ago(moment: float, now: float) -> str:
    return f"{_duration(max(0, now - moment))} ago"


def _duration(seconds: float | None) -> str:
    """Write a duration in the unit that suits it, or `-` if it is unknown."""
    if seconds is None or not math.isfinite(seconds):
        return "-"
    if seconds < 1:
        return f"{seconds:.2f} s"
    if seconds < 2 * _MINUTE:
        return f"{seconds:.1f} s"
    if seconds < 2 * _HOUR:
        return f"{seconds / _MINUTE:.0f} min"
    return f"{seconds / _HOUR:,.1f} h"
