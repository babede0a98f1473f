"""What an analysis declares of a study: the options that it takes, and the columns that it reads.

This is the part of an analysis that a `Study` needs in order to check itself. The rest is in
`dnadmm.analyses.analysis`.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

from dnadmm.base.names import listing
from dnadmm.study.options import StrictOptions
from dnadmm.study.reading import Reading

if TYPE_CHECKING:
    from dnadmm.study import Study

RUN_OPTIONS = frozenset(
    {"analysis", "analysis_options", "agents", "topology", "relay", "masked", "pace", "publish"}
    | {"on_loss", "min_agents"}
)
"""The options that say who takes part and how, which every analysis takes."""

COLUMN_OPTIONS = frozenset(
    {"features", "drop", "categorical", "levels", "where", "sites", *Reading.model_fields}
)
"""The options that choose and read the rows and columns of a table."""


@dataclass(frozen=True)
class Needs:
    """What an analysis needs of a site's data.

    With a response, a site reads the complete rows of the study's formula or target. Without one it reads
    the chosen columns, and keeps the rows in which some values are missing.
    """

    table: bool = True  # if not, each site brings Python objects of its own
    response: bool = False
    columns: tuple[str, ...] = ()  # those that the analysis's own options name, which are read like features


class Declaration:
    name: ClassVar[str]  # what a study gives as its `analysis`

    shared_options: ClassVar[frozenset[str]] = COLUMN_OPTIONS
    """The fields of `Study` that it takes, beside `RUN_OPTIONS`."""

    own_options: ClassVar[type[StrictOptions]] = StrictOptions
    """The options that it alone has. Each field, made with `option`, is a key of the study and a flag."""

    def needs(self, study: "Study") -> Needs:
        return Needs()

    def conflicts(self, study: "Study") -> Iterator[str]:
        """Yield advice on each way in which the study's options do not go together. The first is shown."""
        if foreign := self.foreign_options(study):
            yield f"the analysis {self.name!r} does not take {listing(foreign)}: leave that out"

    def foreign_options(self, study: "Study") -> list[str]:
        """List the options that the study sets although this analysis does not take them."""
        taken = RUN_OPTIONS | self.shared_options
        fields = type(study).model_fields
        return [key for key in fields if key not in taken and getattr(study, key) != fields[key].default]


def declarations() -> Mapping[str, Declaration]:
    """Return every registered analysis by its name."""
    from dnadmm.analyses.registry import ANALYSES  # late, since the analyses are built on this package

    return ANALYSES
