"""The document at `/api/status`. The page, the metrics and `dnadmm status` all show this one view."""

from dataclasses import dataclass

from pydantic_core import to_json

from coordinator.board import Board, SiteState, SiteView
from coordinator.dashboard import outlook, wording
from coordinator.dashboard.straggler import SILENT, Straggler, find_straggler
from coordinator.registry import SILENT_AFTER
from dnadmm.analyses.analysis import analysis_of

FORMAT = 1

_MOST_NEIGHBOURS = 16  # named for one agent: in a complete graph the lists would grow with the square


@dataclass(frozen=True)
class AgentStatus:
    """None stands for what is not known: in-process agents, for one, have no clocks and no links."""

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
    root_seconds: float | None = None  # of those computing, if it has been the tree's root
    working: bool = False  # on a long round
    dialled: tuple[str, ...] = ()  # the neighbours that it dialled directly
    relayed: tuple[str, ...] = ()  # and those that it reaches through the relay


@dataclass(frozen=True)
class RunStatus:
    format: int
    run: str
    study: str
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
    progress: float
    rounds_left: int | None
    seconds_left: float | None
    straggler: Straggler | None
    advice: str | None
    agents: list[AgentStatus]
    masked: bool = False  # the first release, whose runs are all unmasked, does not say
    iterates: bool = True  # if not, the status "converged" means only that the run has finished
    product: str = "model"  # what the run ends in


def encode(document: object) -> bytes:
    """JSON has no infinity and no NaN, and a diverging run has both."""
    return to_json(document, inf_nan_mode="null")


def run_status(board: Board, now: float) -> RunStatus:
    study, history, running = board.study, board.history, board.status == "running"
    point = history[-1] if history else None
    analysis = analysis_of(study)
    figures = (board.totals or point) if analysis.iterates else None
    reported = max((site.metrics.round for site in board.sites.values()), default=0)
    at = board.totals.rounds if board.totals else max(reported, point.round if point else 0)
    states = {name: _state(site, now) if running else site.state.value for name, site in board.sites.items()}
    left = outlook.rounds_left(history, study.tol, at) if running else None
    pace = outlook.seconds_per_round(history)
    slow = board.status in ("running", "max_rounds")
    return RunStatus(
        format=FORMAT,
        run=board.run,
        study=analysis.title(study),
        status=board.status,
        summary=wording.summarise(board),
        site=(board.ending.site or None) if board.ending else None,
        round=at,
        max_rounds=study.max_rounds,
        fit=point.fit if point else 1,
        fits=point.fits if point else 1,
        started=board.started,
        elapsed_seconds=max(0.0, (board.ended or now) - board.started) if board.started else None,
        residual=figures.residual if figures else None,
        tolerance=study.tol,
        disagreement=point.disagreement if point and not study.masked else None,
        objective=figures.objective if figures else None,
        progress=1.0 if board.status == "converged" else outlook.fraction_done(history, study.tol),
        rounds_left=left,
        seconds_left=left * pace if left and pace else None,
        straggler=find_straggler(board, states, now),
        advice=(analysis.why_slow(study, board.height, at, figures.objective) or None)
        if slow and figures
        else None,
        agents=[_agent(name, site, states[name], at, running) for name, site in board.sites.items()],
        masked=study.masked,
        iterates=analysis.iterates,
        product=analysis.product,
    )


def _state(site: SiteView, now: float) -> str:
    overdue = site.last_heard is not None and now - site.last_heard > SILENT_AFTER
    return SILENT if site.state is SiteState.RUNNING and overdue else site.state.value


def _agent(name: str, site: SiteView, state: str, run_round: int, running: bool) -> AgentStatus:
    metrics, heard = site.metrics, site.last_heard is not None
    timed, live = heard and metrics.round > 0, running and state == SiteState.RUNNING
    return AgentStatus(
        name=name,
        state=state,
        address=site.address or None,
        rows=site.rows,
        left_out=site.left_out,
        round=run_round if live and not heard else metrics.round,
        computing_seconds=metrics.computing_seconds if timed else None,
        waiting_seconds=metrics.waiting_seconds if timed else None,
        bytes_sent=metrics.bytes_sent if timed else None,
        last_heard=site.last_heard,
        waiting_for=metrics.waiting_for[:_MOST_NEIGHBOURS] if live else (),
        links_down=metrics.links_down[:_MOST_NEIGHBOURS] if live else (),
        root_seconds=(metrics.root_seconds or None) if timed else None,
        working=live and metrics.working,
        dialled=metrics.dialled[:_MOST_NEIGHBOURS],
        relayed=metrics.relayed[:_MOST_NEIGHBOURS],
    )
