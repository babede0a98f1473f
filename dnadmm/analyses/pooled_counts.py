"""The first sum of a masked run: counts, which stop it before any sum could rest on too few rows."""

from dataclasses import replace
from itertools import compress

import numpy as np

from dnadmm.analyses.columns.codings import codings_of, possible_schemes
from dnadmm.base.ending import Halt
from dnadmm.data.dataset import Dataset
from dnadmm.data.design.encoding import Encoding
from dnadmm.privacy.counts import counts_of, shortfalls
from dnadmm.protocol.census import Census
from dnadmm.protocol.run import Run
from dnadmm.protocol.script import Script, Tally
from dnadmm.solver.method.search import OVERFLOW


def count_first(run: Run, census: Census, encoding: Encoding, dataset: Dataset) -> Script[Census]:
    """Gives the census with what its roll call kept quiet about: unseen positive labels, and schemes.

    A site that has enough rows of some kind by itself says only that, so most totals say no more. This is
    no step, so a run that it stops leaves no checkpoint, and a site can change its limit at any restart.
    """
    study, strictest = run.study, max(census.sites, key=lambda site: site.min_count)
    least = strictest.min_count
    counts = list(counts_of(study, encoding, dataset, least)) if least > 1 else []
    held, unseen = set(codings_of(dataset)), set(dataset.unseen_labels)
    own = [OVERFLOW if count.rows >= least else count.rows for count in counts]
    own += [OVERFLOW * (label not in unseen) for label in study.positive]
    labelled, schemes = len(own), possible_schemes(encoding, census)
    own += [OVERFLOW * (scheme in held) for scheme in schemes]
    term = Tally(np.array(own, float))
    totals = (yield from run.sum("counts", term, lambda total: total, term)).values.tolist()

    counts = [replace(count, rows=total) for count, total in zip(counts, totals, strict=False)]
    for shortfall in shortfalls(study, encoding, sum(site.rows for site in census.sites), counts, least):
        raise Halt.misfit(
            f"over all sites, {shortfall}, so the totals could give rows away. Merge rare levels or leave "
            f"columns out, unless every site agrees to a lower --min-count ({strictest.name} has {least:,})"
        )
    seen = zip(study.positive, totals[len(counts) : labelled], strict=True)
    census += Census(codings=tuple(compress(schemes, totals[labelled:])))
    return replace(census, unseen_labels=tuple(label for label, anywhere in seen if not anywhere))
