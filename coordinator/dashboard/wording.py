"""This module puts a study's options and the state of its run into plain words."""

from coordinator.board import Board
from dnadmm.analyses.analysis import analysis_of
from dnadmm.base.names import listing, plural
from dnadmm.study import Reading, Study

_MOST_LISTED = 4


def study_options(study: Study) -> list[tuple[str, str]]:
    """List the options that differ from the default, as a study file spells them."""
    shown_elsewhere = {"agents", "target", "loss", "masked", "analysis"}
    options = study.model_dump(exclude_defaults=True, exclude=shown_elsewhere)
    return [(key, _spell(value)) for key, value in options.items()]


def summarise(board: Board) -> str:
    """Say in one line what the run is doing, or why it ended."""
    if board.ending:
        return board.ending.reason
    count = len(board.sites)
    sites = plural(count, "site")
    if not board.started:
        awaited = board.awaited
        ready = f"{count - len(awaited):,} of {sites} ready"
        return f"{ready}; waiting for {listing(awaited, _MOST_LISTED)}" if awaited else ready
    if board.dropped:
        sites = f"{count - len(board.dropped):,} of {sites}"
    if not analysis_of(board.study).iterates:
        return f"adding up totals across {sites}"
    if not board.history:
        return f"setting up: linking {sites} and comparing columns"
    point = board.history[-1]
    if point.fit < point.fits:
        return f"trying penalties across {sites}: fit {point.fit} of {point.fits}"
    return f"fitting the {'chosen penalty' if point.fits > 1 else 'model'} across {sites}"


def _spell(value: object) -> str:
    """Write an option's value briefly. A site's own section is shown by the names of its options."""
    match value:
        case bool():
            return str(value).lower()
        case float():
            return f"{value:g}"
        case dict():
            return listing([f"{key}={_spell(item)}" for key, item in value.items()], _MOST_LISTED)
        case Reading():
            return _spell(tuple(value.model_dump(exclude_defaults=True)))
        case tuple():
            return listing([_spell(item) for item in value], _MOST_LISTED)
    return str(value)
