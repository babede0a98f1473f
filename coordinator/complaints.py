"""What agents report of neighbours that they cannot hear, and whose fault that is likely to be.

An agent repeats its complaint for as long as the link is down. An early complaint is one that it makes before
its --peer-timeout has run out. The coordinator acts only on a complaint that has lasted for a while.
"""

import time
from collections import Counter
from dataclasses import dataclass

from coordinator.board import Board
from dnadmm.base.ending import Ending, Halt, Status
from dnadmm.base.names import listing
from dnadmm.net.wire.messages import Lost

_CONFIRM_AFTER = 1.5  # seconds for which a complaint must be repeated, so that other neighbours can join in
_CONFIRM_EARLY_AFTER = 10.0  # the same for an early one, so that every route between the two has had its turn
_FORGET_AFTER = 3.0  # seconds without a repeat


@dataclass(frozen=True)
class Complaint:
    """The agent `who` has reported, perhaps many times, that it cannot hear the neighbour `accused`."""

    who: str
    lost: Lost
    first: float  # when it was first reported, in seconds since 1970
    last: float  # when it was last reported

    @property
    def accused(self) -> str:
        return self.lost.name

    @property
    def edge(self) -> tuple[str, str]:
        return min(self.who, self.accused), max(self.who, self.accused)

    @property
    def is_confirmed(self) -> bool:
        """Tell whether the complaint has been repeated for long enough to act on."""
        needed = _CONFIRM_EARLY_AFTER if self.lost.early else _CONFIRM_AFTER
        return self.last - self.first >= needed


class Complaints:
    """This keeps the complaints that agents are still repeating."""

    def __init__(self) -> None:
        self._complaints: dict[tuple[str, str, bool, bool], Complaint] = {}

    def record(self, who: str, lost: Lost) -> None:
        """Record a new complaint from the agent `who`, or the repeat of an earlier one."""
        now = time.time()
        key = (who, lost.name, lost.early, lost.wrong_key)
        earlier = self._complaints.get(key)
        self._complaints[key] = Complaint(who, lost, first=earlier.first if earlier else now, last=now)

    def current(self) -> list[Complaint]:
        """Forget the complaints that have not been repeated lately, and return the rest."""
        self._complaints = {
            key: each for key, each in self._complaints.items() if time.time() < each.last + _FORGET_AFTER
        }
        return list(self._complaints.values())


def blame_for_wrong_key(complaints: list[Complaint]) -> Ending:
    """Blame the site that is most often reported to lack the key that its neighbours pin for it."""
    times_accused = Counter(each.accused for each in complaints)
    name = max(sorted(times_accused), key=times_accused.__getitem__)
    others = listing(sorted({each.who for each in complaints if each.accused == name}))
    cure = f"compare that pin with what `dnadmm certs fingerprint` prints at {name}"
    return Halt.blaming(name, f"did not show the key that is pinned for it at {others}: {cure}").ending


def blame_for_broken_links(board: Board, complaints: list[Complaint]) -> Ending:
    """End a run whose links fail between sites that are running, and blame the likeliest site.

    It blames no site if the relay seems to be at fault: some cannot reach it, and none of the other sites at
    the failing links is known to.
    """
    without_relay = {each.who for each in complaints if each.lost.relay_down}
    edges = {each.edge for each in complaints}
    refused_by_proxy = {each.who for each in complaints if each.lost.proxy_refuses}
    other_ends = {name for edge in edges for name in edge} - without_relay
    if without_relay and not any(board.sites[name].metrics.at_relay for name in other_ends):
        sites = listing(sorted(without_relay))
        return Ending(Status.FAILED, f"{sites} cannot reach the relay at {board.study.relay}: see their logs")

    edges |= {edge for edge in board.broken if not set(edge) & set(board.dropped)}
    failures = Counter(name for edge in edges for name in edge)
    dialled = {name for site in board.sites.values() for name in site.metrics.dialled}

    def suspicion(name: str) -> tuple[bool, bool, int, bool, bool]:
        """Rank a site by the evidence against it, with the strongest kind first.

        Of two ends that fail alike, the likelier is one that should accept connections and is not known to,
        and after that one that only dials.
        """
        listens = bool(board.sites[name].address)
        return (
            name in without_relay,
            name in refused_by_proxy,
            failures[name],
            listens and name not in dialled,
            not listens,
        )

    suspects = {name for each in complaints for name in each.edge}
    name = max(sorted(suspects), key=suspicion)
    its_edges = [edge for edge in edges if name in edge]
    others = listing(sorted({end for edge in its_edges for end in edge} - {name}))
    address = board.sites[name].address
    if name in without_relay:
        cure = f"it cannot reach the relay at {board.study.relay}"
    elif name in refused_by_proxy:
        cure = "its own proxy refuses the connection"
    elif address and name not in dialled:
        cure = f"check that it accepts connections at {address}, or start it with --outbound-only"
    else:
        cure = "check what its firewall or proxy lets through"
    return Halt.blaming(name, f"is running, but has no working link with {others}: {cure}").ending
