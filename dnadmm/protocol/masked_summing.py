"""How a site's term joins a sum under masks, which cancel only in the total over all sites."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from dnadmm.base.ending import Ending, Halt, Status
from dnadmm.protocol.census import Census
from dnadmm.protocol.fixed_point import FixedPoint, Rescale, Units
from dnadmm.protocol.identity import Identity
from dnadmm.protocol.masking import Masks, keyed_bytes
from dnadmm.protocol.memory import RollCall
from dnadmm.protocol.place import Place
from dnadmm.protocol.residues import Residues
from dnadmm.protocol.script import Either, Returned, Script, Term
from dnadmm.protocol.summing import Summing
from dnadmm.protocol.tree import tree_sum
from dnadmm.solver.method.search import OVERFLOW
from dnadmm.study import Study

_CHECKSUM_BYTES = 8


class MaskedSumming(Summing):
    raised_flag = OVERFLOW  # the total then shows that some site has the flag, but not how many do
    binds_to_rows = True

    def __init__(self, study: Study, identity: Identity) -> None:
        super().__init__()
        self._study = study
        self._identity = identity

    def public_checksum(self, checksum: str) -> str:
        """Key the checksum with the site's secret, so that nobody can test a guess at the rows."""
        label = f"checksum {self._study.fingerprint} {checksum}".encode()
        return keyed_bytes(self._identity.secret, label, _CHECKSUM_BYTES).hex()

    def call_roll(self, place: Place, own: RollCall, epoch: int, known: Census) -> Script[RollCall]:
        """The roll call also carries each site's key, from which partners derive this epoch's masks."""
        self._masks = Masks(self._identity, self._study, place.name, epoch)
        self.units = Units()
        roll = yield from super().call_roll(place, replace(own, keys=(self._masks.key,)), epoch, known)
        _check_same_rows(self._study, roll.census, known, roll.memory.census)
        self._masks.agree(roll.keys)
        self._masks.absorb(roll)
        return roll

    def add_up(
        self,
        place: Place,
        own: Term,
        decide: Callable[[Term], Returned],
        like: Any,
        before_sending: Callable[[], object],
    ) -> Script[Returned]:
        """Send the term as masked integers, and again in other units for as long as the root asks."""
        numbers = FixedPoint(own, self.units, self._masks.noise)

        def decode_and_decide(residues: Residues) -> Returned | Rescale:
            total = numbers.decode(residues)
            return total if isinstance(total, Rescale) else decide(total)

        like_reply = Either(like, numbers.example)
        while True:
            before_sending()
            term = self._masks.hide(numbers.encode())
            reply = yield from tree_sum(place, term, decode_and_decide, like_reply, term)
            self._masks.absorb(reply)
            if not isinstance(reply, Rescale):
                return reply
            numbers.rescale(reply)


def _check_same_rows(study: Study, census: Census, *earlier: Census) -> None:
    """Stop unless every site is here with the rows that it had, or two totals would show the difference."""
    if sorted(site.name for site in census.sites) != sorted(study.agents):
        raise Halt(Ending(Status.FAILED, "a masked run needs every site of the study, and no other"))
    present = set(census.sites)
    changed = [site for known in earlier for site in known.sites if site not in present]
    if changed:
        name = changed[0].name
        raise Halt.for_bad_input(
            f"{name} is not as it was when this masked run began: its rows have changed, or it has "
            "lost its TLS key or secret.bin. Restore them and start again. To begin anew instead, remove "
            "checkpoint.bin at every site; the two runs' totals then show the difference between the rows",
            name,
        )
