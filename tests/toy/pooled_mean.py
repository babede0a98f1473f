"""A whole analysis in one module: the mean of some columns over all sites.

Importing it registers it, which for an analysis of the product is one line in `dnadmm.analyses.registry`.
"""

import numpy as np

from dnadmm.analyses.analysis import FindingsAnalysis
from dnadmm.analyses.findings import Findings
from dnadmm.analyses.registry import ANALYSES
from dnadmm.base.columns import dense
from dnadmm.privacy.counts import Count
from dnadmm.protocol.disclosure import Disclosure
from dnadmm.protocol.script import Tally
from dnadmm.study.declaration import Needs
from dnadmm.study.options import Names, StrictOptions, option

# The sum's name in the audit log, what it shows, and the word for it in a methods paragraph.
TOTALS = Disclosure("totals of columns", "each column's total and its number of values", topic="totals")


class Options(StrictOptions):
    # Each has its heading in --help, its default, the placeholder for its value, and its help.
    mean_of: Names = option("Mean", (), "A,B", "The columns to average.")
    digits: int = option("Mean", 12, "N", "Round each mean to this many decimals.", ge=0)


class PooledMean(FindingsAnalysis):
    name = "mean"
    own_options = Options

    def needs(self, study):
        return Needs(columns=Options.parse(study.analysis_options).mean_of)

    def title(self, study):
        return "Pooled mean"

    def disclosures(self, study):
        return [TOTALS]

    def counts(self, study, encoding, dataset, least):
        # A count under `least` stops the study: "column 'age' has fewer than 5 rows with a value".
        return [Count(name, "a value", len(values_of(dataset, name))) for name in encoding.columns]

    def run(self, run, census, given):
        # `given` has this site's rows, and the columns on which all sites have agreed.
        names = given.encoding.columns
        columns = [values_of(given.dataset, name) for name in names]
        own = np.array([(column.sum(), len(column)) for column in columns])
        # A `Tally` is an array of numbers to be added up over all sites, masked if the study says so.
        total = yield from run.pooled(TOTALS, Tally(own.ravel()))
        digits = Options.parse(run.study.analysis_options).digits
        means = [
            {"column": name, "mean": round(added / count, digits), "values": int(count)}
            for name, (added, count) in zip(names, total.values.reshape(-1, 2).tolist(), strict=True)
        ]
        return Findings.of(run, given, f"averaged {len(names)} columns", tables={"means": means})


def values_of(dataset, name):
    column = dense(dataset.feature(name))
    return column[~np.isnan(column)]


ANALYSES[PooledMean.name] = PooledMean()
