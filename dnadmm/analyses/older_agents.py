"""What every analysis does differently when an agent of an older release takes part.

`protocol.revisions` says what each release can do. The numbers are the same at old and new sites, although
the words of the notes may differ.
"""

from dataclasses import replace

import numpy as np

from dnadmm.analyses.columns.standard_levels import standardised
from dnadmm.data.dataset import Dataset
from dnadmm.protocol.census import Census
from dnadmm.protocol.run import Run
from dnadmm.study.formula.parser import COMPARISONS
from dnadmm.study.formula.tree import Chain, Number, SyntaxNode, Text, walk
from dnadmm.study.formula.values import DATE

_COMPARING = (*COMPARISONS, "%in%")


def as_all_agents_see(run: Run, dataset: Dataset, census: Census) -> tuple[Dataset, Census]:
    """Return the rows and the census in the newest form that every agent of the run shares."""
    if not run.can.share_notes:
        # Such an agent drops these from the roll call, so each site would be left with different parts.
        census = replace(census, codings=(), notes=())
    if not run.can.standardise_values:
        return dataset, census
    return standardised(dataset, census, run.place.name)


def comparison_notes(run: Run) -> list[str]:
    """Warn if the study compares values that an older agent may judge differently on a boundary."""
    if run.can.standardise_values:
        return []
    chains = (node for tree in run.study.syntax_trees for node in walk(tree) if isinstance(node, Chain))
    compared = (node for chain in chains if chain.operators[0] in _COMPARING for node in walk(chain))
    if not any(map(_is_date_or_inexact, compared)):
        return []
    return [
        "Some site has an earlier release, which compares a timestamp with a date's midnight, and a number "
        "in single precision as it is stored. If its file has such a column, it may have judged rows on a "
        "boundary differently from other sites: upgrade it, and run the study again."
    ]


def _is_date_or_inexact(node: SyntaxNode) -> bool:
    """Say whether this is a date, or a fraction that single precision cannot hold exactly."""
    if isinstance(node, Number):
        return abs(node.value) % 1 > 0 and float(np.float32(node.value)) != node.value
    return isinstance(node, Text) and DATE.fullmatch(node.value) is not None
