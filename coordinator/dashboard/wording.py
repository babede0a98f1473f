"""The study and the state of its run, in plain words."""

from coordinator.board import Board
from dnadmm.analyses.analysis import analysis_of
from dnadmm.base.names import listing
from dnadmm.study import Reading, Study


def study_options(study: Study) -> list[tuple[str, str]]:
    """Those that differ from the default, as a study file spells them."""
    options = study.model_dump(
        exclude_defaults=True, exclude={"agents", "target", "loss", "masked", "analysis"}
    )
    return [(key, _spell(value)) for key, value in options.items()]


def summarise(board: Board) -> str:
    if board.ending:
        return board.ending.reason
    count = len(board.sites)
    if not board.started:
        awaited = board.awaited
        ready = f"{count - len(awaited):,} of {_sites(count)} ready"
        return f"{ready}; waiting for {listing(awaited, 4)}" if awaited else ready
    sites = f"{count - len(board.dropped):,} of {_sites(count)}" if board.dropped else _sites(count)
    if not analysis_of(board.study).iterates:
        return f"adding up totals across {sites}"
    if not board.history:
        return f"setting up: linking {sites} and comparing columns"
    point = board.history[-1]
    if point.fit < point.fits:
        return f"trying penalties across {sites}: fit {point.fit} of {point.fits}"
    return f"fitting the {'chosen penalty' if point.fits > 1 else 'model'} across {sites}"


def _sites(count: int) -> str:
    return f"{count:,} site{'s' * (count != 1)}"


def _spell(value: object) -> str:
    match value:
        case bool():
            return str(value).lower()
        case float():
            return f"{value:g}"
        case dict():
            return listing([f"{key}={_spell(item)}" for key, item in value.items()], 4)
        case Reading():
            return _spell(tuple(value.model_dump(exclude_defaults=True)))
        case tuple():
            return listing([_spell(item) for item in value], 4)
    return str(value)
