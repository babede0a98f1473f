"""The `dnadmm check` command shows a site what an agent would do with its file, without sending anything."""

import logging
import re
from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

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
from dnadmm_cli.study_options import SiteName, study_at_site, with_options

if TYPE_CHECKING:
    from dnadmm.data.readers import Inspection

_MAX_COLUMNS_SHOWN = 200
_MAX_COUNTS_SHOWN = 50

log = logging.getLogger("dnadmm")


@with_options(Study)
def check(
    context: typer.Context,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="This site's table.")],
    study_file: Annotated[Path | None, typer.Option("--study", metavar="FILE", help="The study.")] = None,
    site: SiteName = None,
    require_masked: shared.RequireMasked = False,
    min_rows: shared.MinRows = Policy.min_rows,
    max_levels: shared.MaxLevels = MAX_DISCLOSED_LEVELS,
    min_count: shared.MinCount = None,
    no_share_curvature: shared.NoShareCurvature = False,
    *,
    options: dict[str, Any],
) -> None:
    """Show how a file is read, whether an agent would take a study, and what it discloses. Sends nothing."""
    from dnadmm.data import readers
    from dnadmm.study.file import load_study

    # As at an agent, the options for reading the file override even this site's own part of the study.
    reading_options = {key: options.pop(key) for key in Reading.model_fields if key in options}
    study = study_at_site(load_study(study_file, options), site).overridden_by(Reading.parse(reading_options))
    inspection = readers.inspect(file, study)
    _print_inspection(inspection)

    has_target = study.targets or "libsvm" in dict(inspection.facts)["format"].lower()
    if not study.needs.table or (study.needs.response and not has_target):
        for warning in inspection.warnings:
            log.warning("%s", warning)
        print("\nGive --study or --target (or --formula) to see what this site would disclose.")
        return

    dataset = readers.load(file, study)
    _warn_of_unknown_columns(study, dataset)
    # An agent with the same options would have this policy.
    policy = Policy(
        min_rows=min_rows,
        max_levels=max_levels if shared.is_given(context, "max_levels") else None,
        share_curvature=not no_share_curvature,
        min_count=min_count,
        require_masked=require_masked,
        pinned=study if study_file else None,
    )
    refusal = _refusal(study, dataset, policy)
    _print_disclosure(study, dataset, policy, refusal)
    if refusal:
        raise refusal
    for name in dataset.identifiers:
        log.warning("column %r identifies rows: an agent refuses that without --study or --max-levels", name)


def _print_inspection(inspection: "Inspection") -> None:
    """Print how the file was read, and the kind of each column and how many values it lacks."""
    from dnadmm_cli.printing import print_table

    print_table([*inspection.facts, ("rows", f"{inspection.rows:,}")], left=2)
    print()
    columns = [(column.name, column.kind, f"{column.missing:,}") for column in inspection.columns]
    print_table([("column", "kind", "missing"), *columns[:_MAX_COLUMNS_SHOWN]], left=2)
    if len(columns) > _MAX_COLUMNS_SHOWN:
        print(f"… and {len(columns) - _MAX_COLUMNS_SHOWN:,} more")


def _refusal(study: Study, dataset: Dataset, policy: Policy) -> InputError | None:
    """Return the error with which an agent would refuse the study, or None if it would take part."""
    try:
        policy.check_study(study)
        check_limits(policy, study, dataset)
    except InputError as error:
        return error
    return None


def _print_disclosure(study: Study, dataset: Dataset, policy: Policy, refusal: InputError | None) -> None:
    """Print the site's small counts, whether it would take part, and what it would then send."""
    from dnadmm.analyses.consent import statement

    verdict = f"REFUSE the study: {refusal}" if refusal else "accept the study"
    lines = [
        "",
        *_small_count_lines(study, dataset, policy),
        "",
        f"This site's limits would {verdict}.",
        "",
        *statement(study, dataset, policy),
    ]
    print(*map(printable, lines), sep="\n", flush=True)


def _warn_of_unknown_columns(study: Study, dataset: Dataset) -> None:
    """Warn if the study bounds, groups or leaves unpenalised a feature that this file lacks.

    It is only a warning, since another site may have that LIBSVM index. Another site may also have a level
    that this one lacks, so a name such as `ward=icu` is checked by its column alone.
    """
    find = CoefficientFinder(own_encoding(study, dataset)).find
    uses = {
        "bounds or groups": chain(study.lower, study.upper, *study.group),
        "leaves unpenalised": study.unpenalised,
    }
    for use, names in uses.items():
        for name in names:
            without_levels = re.sub("=[^:]*", "", name)
            if find(name) is None and find(without_levels) is None:
                log.warning("the study %s %r, which is not a feature here", use, name)


def _small_count_lines(study: Study, dataset: Dataset, policy: Policy) -> Iterator[str]:
    """Yield the counts at this site that are under `--min-count`, and then what follows from them."""
    small_counts, shortfalls = own_counts(policy, study, dataset)
    heading = f"Counts under {policy.least_count:,} at this site (--min-count):"
    yield heading if shortfalls else f"{heading} none"

    # A column that identifies rows has a small count for every row, so it gets one line for them all.
    listed = [count for count in small_counts if count.column not in dataset.identifiers]
    for count in listed[:_MAX_COUNTS_SHOWN]:
        rows = "1 row" if count.rows == 1 else f"{count.rows:,.0f} rows"
        yield f"- {count.column}: {rows} with {_what_is_counted(count, study, dataset)}"
    if len(listed) > _MAX_COUNTS_SHOWN:
        yield f"- and {len(listed) - _MAX_COUNTS_SHOWN:,} more"
    if shortfalls:
        for name in dataset.identifiers:
            yield f"- {name}: about one level for each row"

    # The shortfalls start with one for each column and kind of count, and those are shown above.
    already_shown = len({(count.column, count.kind) for count in small_counts})
    for shortfall in shortfalls[already_shown:]:
        yield f"- {shortfall}"

    analysis = analysis_of(study)
    if analysis.withholds_small_counts:
        yield f"The {analysis.product} withholds pooled counts under the highest --min-count of any site."
    if pools_counts(study):
        yield "The study is masked, so the pooled counts decide, under the highest --min-count of any site."
    elif shortfalls and not (policy.min_count or study.masked):
        yield "Without masks these decide: the agent warns of them, and refuses if given --min-count."


def _what_is_counted(count: Count, study: Study, dataset: Dataset) -> str:
    """Say what the counted rows have in common, in words that can follow "3 rows with"."""
    if count.column not in dataset.targets:
        return f"the level {count.level!r}" if count.level else count.kind
    if study.family.many_classes:
        return f"the label {count.level!r}"
    target = dataset.targets[count.column]
    if isinstance(target, Categorical):
        # The count is of class 0 or 1, which are the first and the last of the target's levels here.
        return f"the label {target.levels[-int(count.level)]!r}"
    return f"the class {count.level}" if count.level else count.kind
