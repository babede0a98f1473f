"""The one way in which any analysis is run, so that none can forget a safeguard.

At each site, in this order:

1. `check_limits` holds the rows to the site's own limits, before the site joins.
2. The roll call tells the other sites of its columns and levels, and all agree on those.
3. In a masked run, the pooled counts stop a study whose totals would rest on too few rows.
4. The analysis's script runs, and may send only the sums that it has declared.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Protocol

from dnadmm.analyses import older_agents
from dnadmm.analyses.analysis import SiteValues, analysis_of
from dnadmm.analyses.columns.agreed_rows import AgreedRows
from dnadmm.analyses.columns.agreement import agree_encoding
from dnadmm.analyses.columns.codings import spelled_as_agreed
from dnadmm.analyses.columns.notes import data_notes
from dnadmm.analyses.columns.site_census import census_of, redacted, with_limit
from dnadmm.analyses.pooled_counts import POOLED_COUNTS, check_pooled_counts
from dnadmm.data.dataset import Dataset
from dnadmm.privacy.counts import Count
from dnadmm.privacy.dominance import dominance_messages
from dnadmm.privacy.policy import Policy, own_encoding
from dnadmm.protocol.answer import Answer
from dnadmm.protocol.census import Census
from dnadmm.protocol.disclosure import Disclosure
from dnadmm.protocol.run import Run
from dnadmm.protocol.script import Script
from dnadmm.study import Study


class OwnInput(Protocol):
    """What a site brings in place of rows, to an analysis that needs no table."""

    @property
    def checksum(self) -> str: ...

    def census(self, run: Run) -> Census: ...


@dataclass(frozen=True)
class SiteTask:
    """One site's part in a study, whatever its analysis. This is the `Task` that an agent carries out."""

    data: Dataset | OwnInput
    min_count: int = 1  # the site's limit on the counts over all sites

    @property
    def checksum(self) -> str:
        return self.data.checksum

    @property
    def dataset(self) -> Dataset:
        """The rows, for a caller who knows that the site brings a table."""
        assert isinstance(self.data, Dataset)
        return self.data

    def is_heavy(self, study: Study) -> bool:
        """Nothing is known of how long a user's own code takes, so that always counts as heavy."""
        return not isinstance(self.data, Dataset) or analysis_of(study).is_heavy(self.data)

    def census(self, run: Run) -> Census:
        """Return what this site says of itself in the roll call."""
        if not isinstance(self.data, Dataset):
            return self.data.census(run)
        study = run.study
        told = self.data
        left_out = told_left_out(study, told)
        if left_out != told.left_out:  # only then, since a copy works out the checksum of all rows again
            told = replace(told, left_out=left_out)
        census = census_of(told, run.place)
        if tells_min_count(study):
            census = with_limit(census, run.public_checksum(self.checksum), self.min_count)
        return redacted(census, study) if study.masked else census

    def script(self, run: Run, census: Census) -> Script[Answer]:
        analysis = analysis_of(run.study)
        run.declare(disclosures_of(run.study))
        if not isinstance(self.data, Dataset):
            return analysis.run(run, census, self.data)
        return _run_on_rows(run, census, self.data)


def datasets_of(tasks: Mapping[str, SiteTask]) -> dict[str, Dataset]:
    """Return the rows of those sites that bring any, by the sites' names."""
    return {name: task.data for name, task in tasks.items() if isinstance(task.data, Dataset)}


def site_values_of(answer: Answer, tasks: Mapping[str, SiteTask]) -> SiteValues:
    """Work out what the answer means for each of these sites, such as its own intercept."""
    return analysis_of(answer.study).site_values(answer, datasets_of(tasks))


def _run_on_rows(run: Run, census: Census, dataset: Dataset) -> Script[Answer]:
    study = run.study
    analysis = analysis_of(study)
    dataset, census = older_agents.as_all_agents_see(run, dataset, census)
    encoding = agree_encoding(census, study)
    rows = AgreedRows(spelled_as_agreed(dataset, census, run.place.name), encoding, census)
    analysis.set_up(run, rows)
    if pools_counts(study):
        census = yield from check_pooled_counts(run, analysis, rows)
    notes = (*data_notes(census, encoding), *older_agents.comparison_notes(run))
    answer: Answer = yield from analysis.run(run, census, replace(rows, census=census, notes=notes))
    return answer


def disclosures_of(study: Study) -> list[Disclosure]:
    """List every sum that a site may send in this study: the runner's own, and then the analysis's."""
    own = [POOLED_COUNTS] if pools_counts(study) else []
    return [*own, *analysis_of(study).disclosures(study)]


def pools_counts(study: Study) -> bool:
    """Say whether the counts over all sites, and not each site's own, decide if the study may go on."""
    return study.masked and study.needs.table and not analysis_of(study).withholds_small_counts


def tells_min_count(study: Study) -> bool:
    """Say whether sites tell each other their limits, of which the strictest then holds for all."""
    return study.masked or analysis_of(study).withholds_small_counts


def told_left_out(study: Study, dataset: Dataset) -> int:
    """Return the number of rows that the site says it has left out.

    Without a response those rows are missing values like any others, whose count may have to be withheld.
    """
    return dataset.left_out if study.needs.response else 0


def check_limits(policy: Policy, study: Study, dataset: Dataset) -> str:
    """Raise `InputError` if the site's limits refuse these rows for this study.

    Return a warning if the site takes part with small counts that it was not told to refuse.
    """
    policy.check_rows(study, dataset)
    if study.masked:
        policy.check_dominance(study, dataset)
        return ""
    if policy.local and analysis_of(study).withholds_small_counts:
        return ""  # one person holds every file, so the limit is only for the answer to keep
    _, shortfalls = own_counts(policy, study, dataset)
    return policy.check_shortfalls(shortfalls)


def own_counts(policy: Policy, study: Study, dataset: Dataset) -> tuple[list[Count], list[str]]:
    """Return this site's counts that are under its limit, and what falls short in words that quote no row."""
    least = policy.least_count
    if least == 1:
        return [], []
    analysis = analysis_of(study)
    encoding = own_encoding(study, dataset)
    small = [count for count in analysis.counts(study, encoding, dataset, least) if 0 < count.rows < least]
    shortfalls = analysis.shortfalls(study, encoding, dataset.rows, small, least)
    return small, [*shortfalls, *dominance_messages(study, encoding, dataset, least)]
