"""An analyst's side of a standing coordinator.

Its refusals are raised as `InputError`, and its absence or its own faults as `Halt`.
"""

import asyncio
import difflib
import logging
import math
import time
from collections.abc import AsyncGenerator, Mapping
from contextlib import aclosing, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self, TypeVar

import grpc

from dnadmm.base.address import Address
from dnadmm.base.ending import Ending, Halt, Status
from dnadmm.base.errors import InputError
from dnadmm.base.names import listing
from dnadmm.net.consortium.sealing import unseal
from dnadmm.net.consortium.submission import Signed, check_standing, check_table_name, sign
from dnadmm.net.tls.bundle import COORDINATOR, Bundle, analyst
from dnadmm.net.tls.diagnosis import LastingCause
from dnadmm.net.tls.signing import BundleSigner
from dnadmm.net.wire.codec import Malformed
from dnadmm.net.wire.proxy import Proxy, ProxyRefusal
from dnadmm.net.wire.refusals import NOT_STANDING, is_servers_fault, refusal
from dnadmm.net.wire.standing import (
    ANSWERS,
    QUESTIONS,
    REPLIES,
    STANDING_PROTOCOL,
    AnalystReply,
    AnalystRequest,
    Cancel,
    Entry,
    Follow,
    ListSites,
    ListStudies,
    Question,
    Sites,
    Studies,
    Update,
)
from dnadmm.net.wire.streams import BROKEN, receive
from dnadmm.net.wire.transport import ANALYST_METHOD, Transport
from dnadmm.privacy.pinning import differences
from dnadmm.protocol.answer import Answer
from dnadmm.study import Study, check_agent_name

_PATIENCE = 15.0  # seconds, in which a coordinator can restart
_PAUSE, _LONG_PAUSE, _DIAGNOSE_AFTER = 0.25, 3.0, 1.0

_Kind = TypeVar("_Kind", Update, Studies, Sites)

log = logging.getLogger("dnadmm")


@dataclass(frozen=True)
class StudyRequest:
    """A study that is well formed, though its sites may be for the coordinator to list."""

    table: str
    keys: Mapping[str, Any]

    @classmethod
    def parse(cls, given: Mapping[str, Any]) -> Self:
        """`given` has a study's keys, and `table`."""
        keys = dict(given)
        request = cls(keys.pop("table", ""), keys)
        if request.table == "":
            close = difflib.get_close_matches("table", list(map(str, keys)), n=1, cutoff=0.75)
            cure = f"is {close[0]!r} misspelt?" if close else 'give one, as in table = "heart".'
            raise InputError(f"the study names no table: {cure} `dnadmm tables` lists them")
        check_table_name(request.table)
        study = request.study()
        check_standing(study if "agents" in keys else study.model_copy(update={"agents": ("any",)}))
        if study.needs.response and not study.targets:
            raise InputError("name the column to predict with --target, or give --formula")
        return request

    def study(self, **defaults: object) -> Study:
        """It is masked unless it says otherwise."""
        keys = {**defaults, **self.keys}
        try:
            return Study.parse({"masked": True} | keys)
        except InputError as error:
            try:
                Study.parse(keys)
            except InputError:
                raise error from None
            raise InputError(f"{error}. A submitted study is masked unless you give --no-masked") from None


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
        return await self.send(await self.sign(StudyRequest.parse(keys)))

    async def sign(self, request: StudyRequest) -> Signed:
        """For every site, unless it names some. Its id is known from here on, before it can exist."""
        sites, bundle = await self.sites(), self._transport.bundle
        study = request.study(agents=[member.name for member in sites.members], relay=sites.relay or None)
        return sign(self.name, request.table, study, BundleSigner(bundle) if bundle else None)

    async def send(self, signed: Signed) -> Entry:
        """Sending it again makes no second study."""
        return _about(signed.id, await self._ask(signed, Update)).entry

    async def cancel(self, study_id: str) -> Entry:
        return _about(study_id, await self._ask(Cancel(study_id), Update)).entry

    async def follow(self, study_id: str) -> AsyncGenerator[Update]:
        """Until one with an ending. Once the coordinator has answered, it is waited for however long."""
        patience = _PATIENCE
        while True:
            async with aclosing(self._replies(Follow(study_id), patience)) as replies:
                async for reply in replies:
                    yield (update := _about(study_id, _expected(reply, Update)))
                    if update.entry.ending:
                        return
                    study_id = update.entry.id  # whose beginning another study may come to share
            patience = math.inf
            log.warning("waiting for the coordinator at %s; the study goes on without it", self.coordinator)

    def answer(self, update: Update, signed: Signed | None = None) -> Answer | None:
        """Return the answer, if the study ended with one. `signed` is what was asked for."""
        study_id, bundle = update.entry.id, self._transport.bundle
        if not update.sealed:
            if update.entry.ending and update.entry.ending.status is Status.CONVERGED:
                raise Halt(Ending(Status.FAILED, f"the coordinator has no result of study {study_id}"))
            return None
        try:
            answer = ANSWERS.decode(
                unseal(update.sealed, study_id, self.name, bundle.key if bundle else None)
            )
        except Malformed:
            raise InputError(f"the result of study {study_id} needs a newer dn-admm") from None
        if signed and (keys := differences(signed.read().study, answer.study)):
            reason = f"the result is not of study {study_id} as it was signed: it differs in {listing(keys)}"
            raise Halt(Ending(Status.FAILED, reason))
        return answer

    async def _ask(self, wish: AnalystRequest, kind: type[_Kind]) -> _Kind:
        async with aclosing(self._replies(wish, _PATIENCE)) as replies:
            return _expected(await anext(replies), kind)

    async def _replies(self, wish: AnalystRequest, patience: float) -> AsyncGenerator[AnalystReply]:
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
        if is_servers_fault(error):
            raise Halt(Ending(Status.FAILED, f"the coordinator has a fault of its own: {refusal(error)}"))
        if said := refusal(error):
            raise InputError(f"the coordinator refuses: {said}")
        if refusal(error, grpc.StatusCode.UNIMPLEMENTED):
            raise InputError(f"{self.coordinator} {NOT_STANDING}")
        if waited > _DIAGNOSE_AFTER or isinstance(error, ProxyRefusal):
            cause = await self._transport.diagnose(self.coordinator, COORDINATOR, error)
            if isinstance(cause, LastingCause):
                raise InputError(cause)
            if waited > patience:
                raise Halt(Ending(Status.FAILED, cause or f"no coordinator answers at {self.coordinator}"))
        await asyncio.sleep(_PAUSE if waited < _PATIENCE else _LONG_PAUSE)


def _about(study_id: str, update: Update) -> Update:
    if not update.entry.id.startswith(study_id.strip().lower()):
        raise Halt(Ending(Status.FAILED, f"the coordinator's reply is not about study {study_id}"))
    return update


def _expected(reply: AnalystReply, kind: type[_Kind]) -> _Kind:
    if not isinstance(reply, kind):
        raise Halt(Ending(Status.FAILED, "the coordinator's reply does not fit the question"))
    return reply
