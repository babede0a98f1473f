"""The first sum of a masked run: counts, which stop it before any other sum could rest on too few rows."""

from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np

from dnadmm.analyses.analysis import Analysis
from dnadmm.analyses.columns.agreed_rows import AgreedRows
from dnadmm.analyses.columns.codings import codings_of, possible_schemes
from dnadmm.base.ending import Halt
from dnadmm.protocol.census import Census
from dnadmm.protocol.disclosure import Disclosure
from dnadmm.protocol.run import Run
from dnadmm.protocol.script import Script, Tally
from dnadmm.solver.method.search import OVERFLOW

POOLED_COUNTS = Disclosure(
    "counts",
    "the counts of rows that the other totals rest on, such as those of each level, class and unusual value, "
    "and whether any site has each positive label",
    topic="counts",
)

_ENOUGH = OVERFLOW  # a term so large that the total shows only that some site has sent it


def check_pooled_counts(run: Run, analysis: Analysis[Any, Any], rows: AgreedRows) -> Script[Census]:
    """Stop the run if a count over all sites is under the strictest site's limit.

    A site that has enough rows of some kind by itself says only that, so most totals say no more. The same
    sum carries flags for what the masked roll call left out: which positive labels some site has, and which
    schemes such as 0/1 some site codes a column in. The census is returned with those filled in.

    This is not a remembered step. So a run that it stops leaves no checkpoint, and a site can change its
    limit at any restart.
    """
    study = run.study
    least = rows.strictest_min_count
    counts = list(analysis.counts(study, rows.encoding, rows.dataset, least)) if least > 1 else []
    schemes = possible_schemes(rows.encoding, rows.census)
    own_schemes = set(codings_of(rows.dataset))

    own = [_ENOUGH if count.rows >= least else count.rows for count in counts]
    own += [0.0 if label in rows.dataset.unseen_labels else _ENOUGH for label in study.positive]
    own += [_ENOUGH if scheme in own_schemes else 0.0 for scheme in schemes]
    term = Tally(np.array(own, float))
    total = yield from run.sum(POOLED_COUNTS, term, lambda total: total, term)
    sizes, labels_seen, schemes_seen = np.split(total.values, np.cumsum([len(counts), len(study.positive)]))

    pooled = [replace(count, rows=size) for count, size in zip(counts, sizes.tolist(), strict=True)]
    shortfall = next(iter(analysis.shortfalls(study, rows.encoding, rows.pooled_rows, pooled, least)), None)
    if shortfall:
        strictest = next(site.name for site in rows.census.sites if site.min_count == least)
        raise Halt.for_bad_input(
            f"over all sites, {shortfall}, so the totals could give rows away. Merge rare levels or leave "
            f"columns out, unless every site agrees to a lower --min-count ({strictest} has {least:,})"
        )
    unseen = tuple(label for label, seen in zip(study.positive, labels_seen, strict=True) if not seen)
    census = rows.census + Census(codings=tuple(compress(schemes, schemes_seen)))
    return replace(census, unseen_labels=unseen)
