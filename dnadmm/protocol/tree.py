"""Sums over the spanning tree: up to the root, then the result down.

The timetable is fixed, so every agent finishes a sum in the same round, 2·height after it began.
"""

from collections.abc import Callable
from typing import Any

from dnadmm.protocol.place import Place
from dnadmm.protocol.script import Outgoing, Result, Script, Term


def tree_sum(
    place: Place, own: Term, decide: Callable[[Term], Result], like: Any, term: Any
) -> Script[Result]:
    """`like` is an example of a result, and `term` of what a child sends."""
    below = place.height - place.depth
    total = own
    if below:
        yield from _idle(below - 1)
        incoming = yield Outgoing(expect=dict.fromkeys(place.children, term))
        total = sum((incoming.payloads[child] for child in place.children), start=own)
    if place.parent:
        yield Outgoing(send={place.parent: total})
        yield from _idle(2 * place.depth - 2)
        result: Result = (yield Outgoing(expect={place.parent: like})).payloads[place.parent]
    else:
        result = decide(total)
    if below:
        yield Outgoing(send=dict.fromkeys(place.children, result))
        yield from _idle(below - 1)
    return result


def _idle(rounds: int) -> Script[None]:
    idle = Outgoing()
    for _ in range(rounds):
        yield idle
