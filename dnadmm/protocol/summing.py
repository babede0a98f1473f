"""How a site's term joins a sum over all sites. `masked_summing` does the same under masks."""

from collections.abc import Callable
from typing import Any

from dnadmm.protocol.census import Census
from dnadmm.protocol.fixed_point import Units
from dnadmm.protocol.memory import RollCall
from dnadmm.protocol.place import Place
from dnadmm.protocol.script import Returned, Script, Term
from dnadmm.protocol.tree import tree_sum


class Summing:
    """Sums without masks, in which a site's parent in the tree sees the site's term as it is."""

    raised_flag = 1.0  # what a site adds to a sum of flags for a flag that it has
    binds_to_rows = False  # whether the run must refuse to go on if a site's rows change

    def __init__(self) -> None:
        self.units = Units()  # how masks hold numbers, which a script may set whether it is masked or not

    def public_checksum(self, checksum: str) -> str:
        """Return what other sites may see of the checksum of this site's rows."""
        return checksum

    def call_roll(self, place: Place, own: RollCall, epoch: int, known: Census) -> Script[RollCall]:
        """Add up the roll call, which is never masked. `known` is the census that this site remembers."""
        return tree_sum(place, own, lambda total: total, RollCall, RollCall)

    def add_up(
        self,
        place: Place,
        own: Term,
        decide: Callable[[Term], Returned],
        like: Any,
        before_sending: Callable[[], object],
    ) -> Script[Returned]:
        """Send this site's term up the tree, and return what the root decides from the total.

        `like` is an example of a decision. `before_sending` is called each time that a term is to leave.
        """
        before_sending()
        return (yield from tree_sum(place, own, decide, like, own))
