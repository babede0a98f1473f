"""What the agents of each release can do. No other module knows a revision's number.

Agents of different releases finish a study together by all following the oldest one's script. The roll call
finds that revision, and `Run.can` then holds its `Abilities`. A run that resumes from a checkpoint keeps the
revision that it began with.

A release raises `REVISION` when its scripts send something that the release before does not expect.
"""

from dataclasses import dataclass, replace

REVISION = 2


@dataclass(frozen=True)
class Abilities:
    """What every agent of a run can do. The defaults describe revision 0, the first release."""

    share_notes: bool = False  # pass on the sites' notes and codings in the roll call
    review_fits: bool = False  # send down why a fit stalled, and which columns may be collinear
    use_working_sets: bool = False  # sum the part of the Hessian that the root asks for
    tidy_starts: bool = False  # start a later fit with empty columns at zero, and bounds that bind kept
    report_in_full: bool = False  # give a fit's statistics, tests and covariance beside its standard errors
    standardise_values: bool = False  # compare and name dates and single precision in a standard form
    unknown_sums: frozenset[str] = frozenset()  # by name, the sums of later revisions


_SUMS_OF_REVISION_1 = frozenset(
    {
        "events in each fold",
        "whether a row is predicted perfectly, and goodness of fit",
    }
)
_SUMS_OF_REVISION_2 = frozenset(
    {
        "whether a weight is not whole",
        "whether a row counts several events or trials",
        "Pearson's χ²",
        "whether a survival time is negative",
        "whether a row breaks each relation between columns",
    }
)

_REVISION_0 = Abilities(unknown_sums=_SUMS_OF_REVISION_1 | _SUMS_OF_REVISION_2)
_REVISION_1 = Abilities(
    share_notes=True,
    review_fits=True,
    use_working_sets=True,
    tidy_starts=True,
    report_in_full=True,
    unknown_sums=_SUMS_OF_REVISION_2,
)
_REVISION_2 = replace(_REVISION_1, standardise_values=True, unknown_sums=frozenset())

ABILITIES = (_REVISION_0, _REVISION_1, _REVISION_2)
"""Indexed by revision."""
