"""An analyst's side of a standing coordinator.

Its refusals are raised as `InputError`, and its absence as `Halt`.
"""

import asyncio
import logging
import math
import time
from collections.abc import AsyncGenerator, Mapping
from contextlib import aclosing, suppress
from pathlib import Path
from typing import Any, Self, TypeVar

import grpc

from dnadmm.address import Address
from dnadmm.answer import Answer
from dnadmm.ending import Ending, Halt, Status
from dnadmm.errors import InputError
from dnadmm.standing.sealing import unseal
from dnadmm.standing.submission import check_table_name, sign
from dnadmm.study import Study, check_agent_name
from dnadmm.tls.bundle import COORDINATOR, Bundle, analyst
from dnadmm.tls.diagnosis import Lasting
from dnadmm.tls.signing import BundleSigner
from dnadmm.wire.codec import Malformed
from dnadmm.wire.proxy import Proxy
from dnadmm.wire.refusals import NOT_STANDING, refusal
from dnadmm.wire.standing import (
    ANSWERS,
    QUESTIONS,
    REPLIES,
    STANDING_PROTOCOL,
    Cancel,
    Entry,
    Follow,
    ListSites,
    ListStudies,
    Question,
    Reply,
    Sites,
    Studies,
    Update,
    Wish,
)
from dnadmm.wire.streams import BROKEN, receive
from dnadmm.wire.transport import ANALYST_METHOD, Transport

_PATIENCE = 15.0  # seconds, in which a coordinator can restart
_PAUSE, _DIAGNOSE_AFTER = 0.25, 1.0

_Kind = TypeVar("_Kind", Update, Studies, Sites)

log = logging.getLogger("dnadmm")


class Analyst:
    def __init__(self, coordinator: Address, name: str, transport: Transport) -> None:
        self.coordinator, self.name, self._transport = coordinator, name, transport

    @classmethod
    def at(cls, coordinator: str, tls: Path | None, name: str | None, proxy: str | None = None) -> Self:
        """Known by a certificate or, on loopback, by a name."""
        address = Address.parse(coordinator, "--coordinator")
        if not (tls or (name and address.is_loopback)):
            raise InputError(
                "give --tls with your folder from `dnadmm certs`. Only with a coordinator on this machine, "
                "at a loopback address, can --name stand in for it"
            )
        known = Bundle.analyst_in(tls) if tls else check_agent_name(name or "")
        if name and name != known:
            raise InputError(f"{tls} is the folder of {known!r}, not of {name!r}: leave out --name")
        bundle = Bundle.load(tls, analyst(known)) if tls else None
        return cls(address, known, Transport(bundle, proxy=Proxy.parse(proxy) if proxy else None))

    async def sites(self) -> Sites:
        """With the tables that each offers this analyst."""
        return await self._ask(ListSites(), Sites)

    async def studies(self) -> Studies:
        return await self._ask(ListStudies(), Studies)

    async def submit(self, keys: Mapping[str, Any]) -> Entry:
        """`keys` are a study's, and `table`. It is masked and of every site, unless they say otherwise."""
        keys = {"masked": True, **keys}
        if not (table := keys.pop("table", None)):
            raise InputError('the study names no table: give one, as in table = "heart"')
        check_table_name(table)
        sites = await self.sites()
        everyone = [member.name for member in sites.members]
        study = Study.parse({"agents": everyone, "relay": sites.relay or None} | keys)
        if not (study.targets or study.describe):
            raise InputError("name the column to predict with --target, or give --formula")
        bundle = self._transport.bundle
        signed = sign(self.name, table, study, BundleSigner(bundle) if bundle else None)
        return (await self._ask(signed, Update)).entry  # which it is safe to ask again

    async def cancel(self, study_id: str) -> Entry:
        return (await self._ask(Cancel(study_id), Update)).entry

    async def follow(self, study_id: str) -> AsyncGenerator[Update]:
        """Until one with an ending. Once the coordinator has answered, it is waited for however long."""
        patience = _PATIENCE
        while True:
            async with aclosing(self._replies(Follow(study_id), patience)) as replies:
                async for reply in replies:
                    yield (update := _expected(reply, Update))
                    if update.entry.ending:
                        return
            patience = math.inf
            log.warning("waiting for the coordinator at %s; the study goes on without it", self.coordinator)

    def answer(self, update: Update) -> Answer | None:
        """The model or the first table, if the study ended with one."""
        if not update.sealed:
            return None
        key = self._transport.bundle.key if self._transport.bundle else None
        try:
            return ANSWERS.decode(unseal(update.sealed, update.entry.id, self.name, key))
        except Malformed:
            raise InputError(f"the result of study {update.entry.id} needs a newer dn-admm") from None

    async def _ask(self, wish: Wish, kind: type[_Kind]) -> _Kind:
        async with aclosing(self._replies(wish, _PATIENCE)) as replies:
            return _expected(await anext(replies), kind)

    async def _replies(self, wish: Wish, patience: float) -> AsyncGenerator[Reply]:
        """Those of the first stream that has any."""
        question, began = QUESTIONS.encode(Question(STANDING_PROTOCOL, self.name, wish)), time.monotonic()
        while True:
            answered, failure = False, None
            try:
                async with self._transport.call(self.coordinator, COORDINATOR, ANALYST_METHOD) as call:
                    with suppress(*BROKEN):  # reading then raises the cause
                        await call.write(question)
                    while reply := await receive(call, REPLIES):
                        answered = True
                        yield reply
            except Malformed:
                raise InputError("cannot read the coordinator's reply: upgrade dn-admm here") from None
            except BROKEN as error:
                failure = error
            if answered:
                return
            await self._give_up_or_pause(failure, time.monotonic() - began, patience)

    async def _give_up_or_pause(self, error: BaseException | None, waited: float, patience: float) -> None:
        if said := refusal(error):
            raise InputError(f"the coordinator refuses: {said}")
        if refusal(error, grpc.StatusCode.UNIMPLEMENTED):
            raise InputError(f"{self.coordinator} {NOT_STANDING}")
        if waited > _DIAGNOSE_AFTER and patience < math.inf:
            cause = await self._transport.diagnose(self.coordinator, COORDINATOR, error)
            if isinstance(cause, Lasting):
                raise InputError(cause)
            if waited > patience:
                raise Halt(Ending(Status.FAILED, cause or f"no coordinator answers at {self.coordinator}"))
        await asyncio.sleep(_PAUSE)


def _expected(reply: Reply, kind: type[_Kind]) -> _Kind:
    if not isinstance(reply, kind):
        raise Halt(Ending(Status.FAILED, "the coordinator's reply does not fit the question"))
    return reply
