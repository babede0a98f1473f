"""Sums over the spanning tree: up to the root, then the result down.

The timetable is fixed, so every agent finishes a sum in the same round, 2·height after it began.
"""

from collections.abc import Callable
from typing import Any

from dnadmm.protocol.place import Place
from dnadmm.protocol.script import Outgoing, Returned, Script, Term


def tree_sum(
    place: Place, own: Term, decide: Callable[[Term], Returned], result_example: Any, term_example: Any
) -> Script[Returned]:
    """Add `own` to the other agents' terms, and return what the root's `decide` makes of the total.

    A child's term and the parent's result must have the types and shapes of the two examples.
    """
    levels_below = place.height - place.depth
    total = own
    if levels_below:
        yield from _idle(levels_below - 1)  # while the deeper levels add up
        incoming = yield Outgoing(expect=dict.fromkeys(place.children, term_example))
        total = sum((incoming.payloads[child] for child in place.children), start=own)
    if place.parent:
        yield Outgoing(send={place.parent: total})
        yield from _idle(2 * place.depth - 2)  # while the total goes on to the root, and the result returns
        incoming = yield Outgoing(expect={place.parent: result_example})
        result: Returned = incoming.payloads[place.parent]
    else:
        result = decide(total)
    if levels_below:
        yield Outgoing(send=dict.fromkeys(place.children, result))
        yield from _idle(levels_below - 1)  # while the result goes on to the deepest level
    return result


def _idle(rounds: int) -> Script[None]:
    idle = Outgoing()
    for _ in range(rounds):
        yield idle
