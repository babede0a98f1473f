"""`dnadmm check`"""

import logging
from itertools import chain
from pathlib import Path
from typing import Annotated, Any

import typer

from dnadmm.dataset import Categorical, Dataset
from dnadmm.names import column_key, listing
from dnadmm.policy import Policy
from dnadmm.study import Reading, Study
from dnadmm_cli import service_options as shared
from dnadmm_cli.logs import printable
from dnadmm_cli.study_options import Site, study_at, with_options

_MOST_COLUMNS = 200

log = logging.getLogger("dnadmm")


@with_options(Study)
def check(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="This site's table.")],
    study_file: Annotated[Path | None, typer.Option("--study", metavar="FILE", help="The study.")] = None,
    site: Site = None,
    min_rows: shared.MinRows = Policy.min_rows,
    max_levels: shared.MaxLevels = Policy.max_levels,
    min_count: shared.MinCount = None,
    no_share_curvature: shared.NoShareCurvature = False,
    *,
    options: dict[str, Any],
) -> None:
    """Show how a file is read and what a study would disclose of it. Nothing is sent anywhere."""
    from dnadmm import tables
    from dnadmm.study_file import load_study
    from dnadmm_cli.results import print_table

    own = {key: options.pop(key) for key in Reading.model_fields if key in options}  # as an agent takes them
    study = study_at(load_study(study_file, options), site).overridden_by(Reading.parse(own))
    seen = tables.inspect(file, study)
    print_table([*seen.facts, ("rows", f"{seen.rows:,}")], left=2)
    print()
    columns = [(column.name, column.kind, f"{column.missing:,}") for column in seen.columns]
    print_table([("column", "kind", "missing"), *columns[:_MOST_COLUMNS]], left=2)
    if len(columns) > _MOST_COLUMNS:
        print(f"… and {len(columns) - _MOST_COLUMNS:,} more")
    if not study.target and "libsvm" not in dict(seen.facts)["format"].lower():
        for warning in seen.warnings:
            log.warning("%s", warning)
        print("\nGive --study or --target to see what this site would disclose.")
        return
    dataset = tables.load(file, study)
    policy = Policy(min_rows, max_levels, not no_share_curvature, min_count)
    policy.check_study(study)
    policy.check_rows(study, dataset)
    _warn_of_unknown_columns(study, dataset)
    print("", *map(printable, _disclosure(study, dataset)), sep="\n")


def _warn_of_unknown_columns(study: Study, dataset: Dataset) -> None:
    """Only a warning, since a LIBSVM index may be at another site. So may a level, which is not checked."""
    known = {"*", *map(column_key, dataset.features)}
    for name in chain(study.lower, study.upper, *study.group):
        if known.isdisjoint(map(column_key, (name, name.partition("=")[0]))):
            log.warning("the study bounds or groups %r, which is not a feature here", name)


def _disclosure(study: Study, dataset: Dataset) -> list[str]:
    from dnadmm.tasks.codings import codings_of

    columns = {**dataset.features, **dataset.targets}
    levels = {name: c for name, c in columns.items() if isinstance(c, Categorical) and not c.declared}
    schemes = [f"{coding.column} ({coding.schemes[0]})" for coding in codings_of(dataset) if coding.schemes]
    hessian = "its whole Hessian (share_curvature)" if study.share_curvature else "its Hessian's diagonal"
    return [
        "This site would disclose no row. Other sites would learn:",
        f"- that it uses {dataset.rows:,} rows and leaves out {dataset.left_out:,}, and a checksum of them",
        f"- the names of its columns: {listing(list(columns), _MOST_COLUMNS)}",
        *(
            f"- the levels of {name}: {', '.join(c.written.get(level, level) for level in c.levels)}"
            for name, c in levels.items()
        ),
        *([f"- that some site codes these columns so: {listing(schemes, _MOST_COLUMNS)}"] if schemes else []),
        *(f"- that here, {note}" for note in dataset.notes),
        *(
            f"- that it has no column {name!r}, which the study drops"
            for name in dataset.undropped[:_MOST_COLUMNS]
        ),
        *(f"- that none of its rows has the positive label {label!r}" for label in dataset.unseen_labels),
        "- each column's mean and spread, and so each level's count",
        "- its iterates, and its loss and gradient at the points checked"
        + (f", for all rows and without each of {study.folds} folds" if study.l1 == "auto" else ""),
        f"- {hessian}",
        "From these a neighbour can work out the site's gradients, and for the squared loss its AᵀA and Aᵀb.",
        "The coordinator would learn the row counts, timings and progress"
        + (", and the model (publish)." if study.publish else ", but not the model."),
    ]
