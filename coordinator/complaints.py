"""What agents say of neighbours that they cannot hear, and whose fault that is likely to be."""

import time
from collections import Counter
from dataclasses import dataclass

from coordinator.board import Board
from dnadmm.base.ending import Ending, Halt, Status
from dnadmm.base.names import listing
from dnadmm.net.wire.messages import Lost

_HEARING = 1.5  # seconds for which a complaint must be repeated, so that the other neighbours can join in
_EARLY_HEARING = 10.0  # and an early one, so that every way between the two has had its turn
_LAPSE = 3.0  # seconds after which one that is not repeated is forgotten


@dataclass(frozen=True)
class Complaint:
    who: str
    lost: Lost
    first: float
    last: float

    @property
    def whom(self) -> str:
        return self.lost.name

    @property
    def edge(self) -> tuple[str, str]:
        return min(self.who, self.whom), max(self.who, self.whom)

    @property
    def is_ripe(self) -> bool:
        return self.last - self.first >= (_EARLY_HEARING if self.lost.early else _HEARING)


class Complaints:
    def __init__(self) -> None:
        self._heard: dict[tuple[str, str, bool, bool], Complaint] = {}

    def hear(self, who: str, lost: Lost) -> None:
        now, earlier = time.time(), self._heard.get(key := (who, lost.name, lost.early, lost.wrong_key))
        self._heard[key] = Complaint(who, lost, earlier.first if earlier else now, now)

    def standing(self) -> list[Complaint]:
        self._heard = {key: each for key, each in self._heard.items() if time.time() < each.last + _LAPSE}
        return list(self._heard.values())


def verdict_on_keys(complaints: list[Complaint]) -> Ending:
    """For sites that are running, but not with the keys that their neighbours pin."""
    name = max(sorted(accused := Counter(each.whom for each in complaints)), key=accused.__getitem__)
    others = listing(sorted({each.who for each in complaints if each.whom == name}))
    cure = f"compare that pin with what `dnadmm certs fingerprint` prints at {name}"
    return Halt.blaming(name, f"did not show the key that is pinned for it at {others}: {cure}").ending


def verdict(board: Board, complaints: list[Complaint]) -> Ending:
    """For links that fail between sites that are running. It names no site if the relay is at fault."""
    without_relay = {each.who for each in complaints if each.lost.relay_down}
    edges = {each.edge for each in complaints}
    barred = {each.who for each in complaints if each.lost.proxy_refuses}
    witnesses = {name for edge in edges for name in edge} - without_relay
    if without_relay and not any(board.sites[name].metrics.at_relay for name in witnesses):
        sites = listing(sorted(without_relay))
        return Ending(Status.FAILED, f"{sites} cannot reach the relay at {board.study.relay}: see their logs")

    edges |= {edge for edge in board.broken if not set(edge) & set(board.dropped)}
    failures = Counter(name for edge in edges for name in edge)
    dialled = {name for site in board.sites.values() for name in site.metrics.dialled}

    def suspicion(name: str) -> tuple[bool, bool, int, bool, bool]:
        """Of two ends that fail alike, one that should accept connections, and is not known to."""
        listens = bool(board.sites[name].address)
        return (
            name in without_relay,
            name in barred,
            failures[name],
            listens and name not in dialled,
            not listens,
        )

    name = max(sorted({name for each in complaints for name in each.edge}), key=suspicion)
    others = listing(sorted({other for edge in edges if name in edge for other in edge} - {name}))
    if name in without_relay:
        cure = f"it cannot reach the relay at {board.study.relay}"
    elif name in barred:
        cure = "its own proxy refuses the connection"
    elif (address := board.sites[name].address) and name not in dialled:
        cure = f"check that it accepts connections at {address}, or start it with --outbound-only"
    else:
        cure = "check what its firewall or proxy lets through"
    return Halt.blaming(name, f"is running, but has no working link with {others}: {cure}").ending
