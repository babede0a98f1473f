"""This module builds a run's `/api/status`. The page, the metrics and `dnadmm status` all show it."""

from dataclasses import dataclass

from pydantic_core import to_json

from coordinator.board import Board, Point, SiteState, SiteView
from coordinator.dashboard import outlook, wording
from coordinator.dashboard.straggler import SILENT, Straggler, find_straggler
from coordinator.registry import SILENT_AFTER
from dnadmm.analyses.analysis import analysis_of
from dnadmm.net.wire.messages import Totals

FORMAT = 1

_MOST_NEIGHBOURS = 16  # named for one agent: in a complete graph the lists would grow with the square


@dataclass(frozen=True)
class AgentStatus:
    """This describes one agent. None means not known: simulated agents have no clocks and no links."""

    name: str
    state: str
    address: str | None
    rows: int | None
    left_out: int | None
    round: int
    computing_seconds: float | None
    waiting_seconds: float | None
    bytes_sent: int | None
    last_heard: float | None
    waiting_for: tuple[str, ...]
    links_down: tuple[str, ...]
    root_seconds: float | None = None  # the part of its computing that it did as the tree's root
    working: bool = False  # whether it is in the middle of a long round
    dialled: tuple[str, ...] = ()  # the neighbours that it dialled directly
    relayed: tuple[str, ...] = ()  # and those that it reaches through the relay


@dataclass(frozen=True)
class RunStatus:
    """This is the whole document. None stands for a figure that is not known, or does not apply."""

    format: int
    run: str
    study: str  # its title
    status: str
    summary: str
    site: str | None  # where the trouble lies, if the run ended because of one
    round: int
    max_rounds: int
    fit: int
    fits: int
    started: float | None
    elapsed_seconds: float | None
    residual: float | None
    tolerance: float
    disagreement: float | None
    objective: float | None
    progress: float  # from 0 to 1
    rounds_left: int | None
    seconds_left: float | None
    straggler: Straggler | None
    advice: str | None  # why the run may be taking many rounds
    agents: list[AgentStatus]
    masked: bool = False  # the first release, whose runs are all unmasked, does not say
    iterates: bool = True  # if not, the status "converged" means only that the run has finished
    product: str = "model"  # what the run ends in


def encode(document: object) -> bytes:
    """Encode as JSON. Infinity and NaN, which a diverging run has and JSON lacks, become null."""
    return to_json(document, inf_nan_mode="null")


def run_status(board: Board, now: float) -> RunStatus:
    """Describe the run as it stands at `now`, in seconds since 1970."""
    study = board.study
    analysis = analysis_of(study)
    running = board.status == "running"
    last_check = board.history[-1] if board.history else None
    figures = (board.totals or last_check) if analysis.iterates else None
    current_round = _current_round(board)
    states = {name: _shown_state(site, now, running) for name, site in board.sites.items()}
    rounds_left = outlook.rounds_left(board.history, study.tol, current_round) if running else None
    seconds_per_round = outlook.seconds_per_round(board.history)
    return RunStatus(
        format=FORMAT,
        run=board.run,
        study=analysis.title(study),
        status=board.status,
        summary=wording.summarise(board),
        site=board.ending.site if board.ending and board.ending.site else None,
        round=current_round,
        max_rounds=study.max_rounds,
        fit=last_check.fit if last_check else 1,
        fits=last_check.fits if last_check else 1,
        started=board.started,
        elapsed_seconds=max(0.0, (board.ended or now) - board.started) if board.started else None,
        residual=figures.residual if figures else None,
        tolerance=study.tol,
        disagreement=last_check.disagreement if last_check and not study.masked else None,
        objective=figures.objective if figures else None,
        progress=1.0 if board.status == "converged" else outlook.fraction_done(board.history, study.tol),
        rounds_left=rounds_left,
        seconds_left=rounds_left * seconds_per_round if rounds_left and seconds_per_round else None,
        straggler=find_straggler(board, states, now),
        advice=_advice(board, current_round, figures),
        agents=[
            _agent_status(name, site, states[name], current_round, running)
            for name, site in board.sites.items()
        ],
        masked=study.masked,
        iterates=analysis.iterates,
        product=analysis.product,
    )


def _current_round(board: Board) -> int:
    """Return the final round if there is an answer, and otherwise the furthest that has been reported."""
    if board.totals:
        return board.totals.rounds
    reported = max((site.metrics.round for site in board.sites.values()), default=0)
    checked = board.history[-1].round if board.history else 0
    return max(reported, checked)


def _advice(board: Board, current_round: int, figures: Totals | Point | None) -> str | None:
    """Ask the analysis why a run that is still going, or ran out of rounds, is slow."""
    if not figures or board.status not in ("running", "max_rounds"):
        return None
    study = board.study
    return analysis_of(study).why_slow(study, board.height, current_round, figures.objective) or None


def _shown_state(site: SiteView, now: float, running: bool) -> str:
    """Return the site's state, or "silent" if it should be reporting in a running run and is not."""
    is_overdue = site.last_heard is not None and now - site.last_heard > SILENT_AFTER
    if running and site.state is SiteState.RUNNING and is_overdue:
        return SILENT
    return site.state.value


def _agent_status(name: str, site: SiteView, state: str, run_round: int, running: bool) -> AgentStatus:
    """Describe one agent. A simulated one is never heard from, so it is shown at the run's own round."""
    metrics = site.metrics
    was_heard = site.last_heard is not None
    has_timings = was_heard and metrics.round > 0
    is_live = running and state == SiteState.RUNNING
    return AgentStatus(
        name=name,
        state=state,
        address=site.address or None,
        rows=site.rows,
        left_out=site.left_out,
        round=run_round if is_live and not was_heard else metrics.round,
        computing_seconds=metrics.computing_seconds if has_timings else None,
        waiting_seconds=metrics.waiting_seconds if has_timings else None,
        bytes_sent=metrics.bytes_sent if has_timings else None,
        last_heard=site.last_heard,
        waiting_for=metrics.waiting_for[:_MOST_NEIGHBOURS] if is_live else (),
        links_down=metrics.links_down[:_MOST_NEIGHBOURS] if is_live else (),
        root_seconds=metrics.root_seconds if has_timings and metrics.root_seconds else None,
        working=is_live and metrics.working,
        dialled=metrics.dialled[:_MOST_NEIGHBOURS],
        relayed=metrics.relayed[:_MOST_NEIGHBOURS],
    )
