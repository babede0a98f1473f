"""`dnadmm check`"""

import logging
import re
from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import Annotated, Any

import typer

from dnadmm.analyses.analysis import analysis_of
from dnadmm.analyses.runner import check_limits, own_counts, pools_counts
from dnadmm.base.columns import Categorical
from dnadmm.base.errors import InputError
from dnadmm.base.limits import MAX_DISCLOSED_LEVELS
from dnadmm.base.names import printable
from dnadmm.data.dataset import Dataset
from dnadmm.data.design.lookup import CoefficientFinder
from dnadmm.privacy.counts import Count
from dnadmm.privacy.policy import Policy, own_encoding
from dnadmm.study import Reading, Study
from dnadmm_cli import service_options as shared
from dnadmm_cli.study_options import Site, study_at, with_options

_MOST_COLUMNS, _MOST_COUNTS = 200, 50

log = logging.getLogger("dnadmm")


@with_options(Study)
def check(
    context: typer.Context,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="This site's table.")],
    study_file: Annotated[Path | None, typer.Option("--study", metavar="FILE", help="The study.")] = None,
    site: Site = None,
    require_masked: shared.RequireMasked = False,
    min_rows: shared.MinRows = Policy.min_rows,
    max_levels: shared.MaxLevels = MAX_DISCLOSED_LEVELS,
    min_count: shared.MinCount = None,
    no_share_curvature: shared.NoShareCurvature = False,
    *,
    options: dict[str, Any],
) -> None:
    """Show how a file is read, whether an agent would take a study, and what it discloses. Sends nothing."""
    from dnadmm.analyses.consent import statement
    from dnadmm.data import readers
    from dnadmm.study.file import load_study
    from dnadmm_cli.results import print_table

    own = {key: options.pop(key) for key in Reading.model_fields if key in options}  # as an agent takes them
    study = study_at(load_study(study_file, options), site).overridden_by(Reading.parse(own))
    seen = readers.inspect(file, study)
    print_table([*seen.facts, ("rows", f"{seen.rows:,}")], left=2)
    print()
    columns = [(column.name, column.kind, f"{column.missing:,}") for column in seen.columns]
    print_table([("column", "kind", "missing"), *columns[:_MOST_COLUMNS]], left=2)
    if len(columns) > _MOST_COLUMNS:
        print(f"… and {len(columns) - _MOST_COLUMNS:,} more")
    has_target = study.targets or "libsvm" in dict(seen.facts)["format"].lower()
    if not study.needs.table or (study.needs.response and not has_target):
        for warning in seen.warnings:
            log.warning("%s", warning)
        print("\nGive --study or --target (or --formula) to see what this site would disclose.")
        return
    dataset = readers.load(file, study)
    _warn_of_unknown_columns(study, dataset)
    pinned = study if study_file else None  # as by an agent with the same options
    own_limit = max_levels if shared.is_given(context, "max_levels") else None
    policy = Policy(min_rows, own_limit, not no_share_curvature, min_count, require_masked, pinned)
    verdict, refusal = "accept the study", None
    try:
        policy.check_study(study)
        check_limits(policy, study, dataset)
    except InputError as error:
        verdict, refusal = f"REFUSE the study: {error}", error
    lines = [*_counts(study, dataset, policy), "", f"This site's limits would {verdict}.", ""]
    print("", *map(printable, chain(lines, statement(study, dataset, policy))), sep="\n", flush=True)
    if refusal:
        raise refusal
    for name in dataset.identifiers:
        log.warning("column %r identifies rows: an agent refuses that without --study or --max-levels", name)


def _warn_of_unknown_columns(study: Study, dataset: Dataset) -> None:
    """Only a warning, since a LIBSVM index may be at another site. So may a level, which is not checked."""
    find = CoefficientFinder(own_encoding(study, dataset)).find
    uses = {
        "bounds or groups": chain(study.lower, study.upper, *study.group),
        "leaves unpenalised": study.unpenalised,
    }
    for use, names in uses.items():
        for name in names:
            if find(name) is None and find(re.sub("=[^:]*", "", name)) is None:
                log.warning("the study %s %r, which is not a feature here", use, name)


def _counts(study: Study, dataset: Dataset, policy: Policy) -> Iterator[str]:
    few, shortfalls = own_counts(policy, study, dataset)
    yield f"Counts under {policy.least_count:,} at this site (--min-count):{'' if shortfalls else ' none'}"
    told = [count for count in few if count.column not in dataset.identifiers]
    for count in told[:_MOST_COUNTS]:
        rows = "1 row" if count.rows == 1 else f"{count.rows:,.0f} rows"
        yield f"- {count.column}: {rows} with {_held(count, study, dataset)}"
    if len(told) > _MOST_COUNTS:
        yield f"- and {len(told) - _MOST_COUNTS:,} more"
    yield from (f"- {name}: about one level for each row" for name in dataset.identifiers if shortfalls)
    of_columns = len({(count.column, count.kind) for count in few})  # these come first, and are shown above
    yield from (f"- {text}" for text in shortfalls[of_columns:])
    analysis = analysis_of(study)
    if analysis.withholds_small_counts:
        yield f"The {analysis.product} withholds pooled counts under the highest --min-count of any site."
    if pools_counts(study):
        yield "The study is masked, so the pooled counts decide, under the highest --min-count of any site."
    elif shortfalls and not (policy.min_count or study.masked):
        yield "Without masks these decide: the agent warns of them, and refuses if given --min-count."


def _held(count: Count, study: Study, dataset: Dataset) -> str:
    if count.column not in dataset.targets:
        return f"the level {count.level!r}" if count.level else count.kind
    if study.family.many_classes:
        return f"the label {count.level!r}"
    if isinstance(target := dataset.targets[count.column], Categorical):
        return f"the label {target.levels[-int(count.level)]!r}"
    return f"the class {count.level}" if count.level else count.kind
