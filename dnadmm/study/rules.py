"""Which options go together in any study. Each analysis adds the rules of its own options."""

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

from dnadmm.solver.losses.families import FAMILIES, Family

if TYPE_CHECKING:
    from dnadmm.study import Study

FEWEST_MASKED_SITES = 3


def loss_names(chosen: Callable[[type[Family]], bool]) -> str:
    """List the losses of the chosen families, as in `squared, logistic or Poisson`."""
    names = ", ".join(family.name for family in FAMILIES.values() if chosen(family))
    return " or ".join(names.rsplit(", ", 1))


def conflicts(study: "Study") -> Iterator[str]:
    """Yield advice on each way in which the study's options do not go together."""
    yield from study.declaration.conflicts(study)
    if study.features and study.drop:
        yield "give features or drop, not both"
    if study.masked and 0 < len(study.agents) < FEWEST_MASKED_SITES:
        yield "a masked run needs three sites or more: of two, each can take its own sums from the total"
    if study.masked and study.on_loss == "continue":
        yield (
            "a masked run cannot go on without a site, since two totals would give its sums away: leave out "
            "on_loss = 'continue'"
        )
    if (study.on_loss == "continue") != (study.min_agents is not None):
        yield "on_loss = 'continue' and min_agents go together: give both or neither"
    if study.agents and (study.min_agents or 0) > len(study.agents):
        yield "min_agents is more than the study's agents"
