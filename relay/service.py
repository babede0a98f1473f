"""Joining members' streams in pairs, and passing their pieces across unread.

The relay dials nobody and stores nothing. It reads a piece only once the one before has been written, so a
slow reader slows its writer, and a stream holds little more than its flow-control window.
"""

import asyncio
import logging
from collections import Counter
from collections.abc import Collection
from contextlib import AbstractAsyncContextManager, suppress
from typing import NoReturn

from dnadmm.base.address import Address
from dnadmm.base.errors import InputError
from dnadmm.base.limits import MAX_RELAYED, MAX_RELAYED_EACH
from dnadmm.net.wire.refusals import Refusals
from dnadmm.net.wire.relay import PIECE_BYTES, PIECES, RELAY_METHOD, RELAY_PROTOCOL, Piece, Request
from dnadmm.net.wire.streams import BROKEN, greeting
from dnadmm.net.wire.transport import REFUSED, Context, Transport
from dnadmm.study import check_agent_name

# `dnadmm.base.limits` says how many links a relay carries, and the coordinator plans no more than that.
MAX_STREAMS = 2 * MAX_RELAYED  # one from each end of a link
WINDOW_BYTES = 2**20  # which carries 200 Mbit/s over a round trip of 40 ms

_BUFFER_OPTIONS = {
    "grpc.max_receive_message_length": PIECE_BYTES + 16,
    "grpc.http2.bdp_probe": 0,  # which would widen the window for as long as a sender can fill it
    "grpc.http2.lookahead_bytes": WINDOW_BYTES,
}
_MAX_RUN_LENGTH = 64
_SHOWN_NAME_LENGTH = 63  # of a name that a caller gives, which may be any text
_LONGEST_WAIT = 60.0  # seconds for the other end: an agent that still wants it asks again sooner
_EMPTY_PIECE = PIECES.encode(Piece())

log = logging.getLogger("dnadmm")


class Relay:
    def __init__(
        self,
        transport: Transport,
        sites: Collection[str] | None = None,
        max_streams: int = MAX_STREAMS,
        max_streams_each: int = MAX_RELAYED_EACH,
    ) -> None:
        """Make a relay for these `sites`, or without them for any site that has a certificate from its CA."""
        self._transport = transport
        self._sites = None if sites is None else frozenset(sites)
        self._max_streams = max_streams
        self._max_streams_each = max_streams_each
        self._stream_counts: Counter[object] = Counter()  # by caller
        self._waiting: dict[Request, _End] = {}
        self._refusals = Refusals()

    def serve(self, address: Address) -> AbstractAsyncContextManager[Address]:
        return self._transport.serve(address, {RELAY_METHOD: self._answer}, _BUFFER_OPTIONS)

    async def _answer(self, context: Context) -> None:
        """Serve one stream, if the relay has room for it.

        A stream counts from its first moment, against its caller's certificate, or without TLS its
        connection.
        """
        caller = tuple(context.peer_identities() or ()) or context.peer()
        if self._stream_counts.total() >= self._max_streams:
            await self._refuse(context, f"the relay is full, with {self._max_streams:,} streams")
        if self._stream_counts[caller] >= self._max_streams_each:
            await self._refuse(context, f"one member may have {self._max_streams_each:,} streams at most")
        self._stream_counts[caller] += 1
        try:
            await self._admit(context)
        finally:
            self._stream_counts[caller] -= 1
            if not self._stream_counts[caller]:
                del self._stream_counts[caller]

    async def _admit(self, context: Context) -> None:
        """Read the stream's request, and either refuse it or join the stream with its other end."""
        piece = await greeting(context, PIECES)
        if not piece or not piece.request:
            return
        request = piece.request
        if reason := self._objection(context, request):
            await self._refuse(context, reason, request.sender)
        with suppress(*BROKEN):
            await context.write(_EMPTY_PIECE)  # which says that the stream is admitted
            await self._join(request, _End(context))

    def _objection(self, context: Context, request: Request) -> str:
        """Say why the request must be refused, or return "" if it may be admitted."""
        if who := self._transport.impostor(context, request.sender):
            return f"its certificate is that of {who}"
        if request.protocol != RELAY_PROTOCOL:
            return f"it speaks the relay's protocol {request.protocol}, not {RELAY_PROTOCOL}"
        if len(request.run) > _MAX_RUN_LENGTH:
            return "the name of its run is too long"
        for name in (request.sender, request.recipient):
            if self._sites is not None and name not in self._sites:
                return f"{name[:_SHOWN_NAME_LENGTH]!r} is not one of the agents in the relay's study"
        with suppress(InputError):
            if check_agent_name(request.sender) != check_agent_name(request.recipient):
                return ""
        return "the relay joins only one site with another"

    async def _join(self, request: Request, end: "_End") -> None:
        """Pair the stream with its counterpart, or wait a while for that. Return when the stream is over."""
        if other := self._waiting.pop(request.counterpart, None):
            log.info("joined %s with %s", *sorted((request.sender, request.recipient)))
            end.forward_to(other)
            other.forward_to(end)
        else:
            if earlier := self._waiting.get(request):
                earlier.over.set()  # its process may be gone without a word
            self._waiting[request] = end
        try:
            with suppress(TimeoutError):
                await asyncio.wait_for(end.over.wait(), _LONGEST_WAIT)
            if self._waiting.get(request) is not end:  # once it is joined, it has no time limit
                await end.over.wait()
        finally:
            if self._waiting.get(request) is end:
                del self._waiting[request]
            end.stop_forwarding()

    async def _refuse(self, context: Context, reason: str, claimed: str = "") -> NoReturn:
        origin = f" from {claimed[:_SHOWN_NAME_LENGTH]!r}" if claimed else ""
        self._refusals.note(f"refused a stream{origin}: {reason}")
        await context.abort(REFUSED, reason)


class _End:
    """An end is an admitted stream. Once it is paired, it is the only writer to the other end's stream."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self.over = asyncio.Event()
        self._forwarding: asyncio.Task[None] | None = None

    def forward_to(self, other: "_End") -> None:
        """Start to pass this end's pieces to the other. When that stops, both ends are over."""

        def end_both(_: object) -> None:
            self.over.set()
            other.over.set()

        self._forwarding = asyncio.create_task(self._forward(other._context))
        self._forwarding.add_done_callback(end_both)

    def stop_forwarding(self) -> None:
        if self._forwarding:
            self._forwarding.cancel()

    async def _forward(self, to: Context) -> None:
        with suppress(*BROKEN):
            await to.write(_EMPTY_PIECE)  # which says that the other end has come
            while isinstance(piece := await self._context.read(), bytes):
                await to.write(piece)
            # Say that there is no more, and leave it to the other end to hang up. If the relay ended the
            # stream and that end then wrote to it, that end would lose what it had not yet read.
            await to.write(_EMPTY_PIECE)
            await self.over.wait()
