"""An analyst's side of a standing coordinator.

If the coordinator refuses a request, `InputError` is raised. If it is absent or at fault, `Halt` is.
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

# All four are in seconds.
_PATIENCE = 15.0  # long enough for a coordinator to restart
_PAUSE = 0.25  # between attempts to reach the coordinator
_LONG_PAUSE = 3.0  # the same, once `_PATIENCE` has passed
_DIAGNOSE_AFTER = 1.0

_Kind = TypeVar("_Kind", Update, Studies, Sites)

log = logging.getLogger("dnadmm")


@dataclass(frozen=True)
class StudyRequest:
    """This is a study that an analyst wants to run on a table. It need not name its sites yet."""

    table: str
    keys: Mapping[str, Any]  # the study's options

    @classmethod
    def parse(cls, given: Mapping[str, Any]) -> Self:
        """Check a study's keys together with `table`, as far as that is possible without the coordinator."""
        keys = dict(given)
        table = keys.pop("table", "")
        if table == "":
            close = difflib.get_close_matches("table", list(map(str, keys)), n=1, cutoff=0.75)
            advice = f"is {close[0]!r} misspelt?" if close else 'give one, as in table = "heart".'
            raise InputError(f"the study names no table: {advice} `dnadmm tables` lists them")
        check_table_name(table)
        request = cls(table, keys)
        study = request.study()
        if "agents" in keys:
            check_standing(study)
        else:  # the coordinator will list the sites, so a placeholder stands for them
            check_standing(study.model_copy(update={"agents": ("any",)}))
        if study.needs.response and not study.targets:
            raise InputError("name the column to predict with --target, or give --formula")
        return request

    def study(self, **defaults: object) -> Study:
        """Make the study, with `defaults` for keys that it lacks. It is masked unless it says otherwise."""
        keys = {**defaults, **self.keys}
        try:
            return Study.parse({"masked": True} | keys)
        except InputError as error:
            if _is_valid_study(keys):  # so only the default of masking is in the way
                advice = "A submitted study is masked unless you give --no-masked"
                raise InputError(f"{error}. {advice}") from None
            raise error from None


class Analyst:
    """This is a client of a standing coordinator. Each request opens a stream of its own."""

    def __init__(self, coordinator: Address, name: str, transport: Transport) -> None:
        self.coordinator = coordinator
        self.name = name
        self._transport = transport

    @classmethod
    def at(cls, coordinator: str, tls: Path | None, name: str | None, proxy: str | None = None) -> Self:
        """Make a client that is known by the certificate in the folder `tls`, or on loopback by `name`."""
        address = Address.parse(coordinator, "--coordinator")
        if not (tls or (name and address.is_loopback)):
            raise InputError(
                "give --tls with your folder from `dnadmm certs`. Only with a coordinator on this machine, "
                "at a loopback address, can --name stand in for it"
            )
        known_as = Bundle.analyst_in(tls) if tls else check_agent_name(name or "")
        if name and name != known_as:
            raise InputError(f"{tls} is the folder of {known_as!r}, not of {name!r}: leave out --name")
        bundle = Bundle.load(tls, analyst(known_as)) if tls else None
        transport = Transport(bundle, proxy=Proxy.parse(proxy) if proxy else None)
        return cls(address, known_as, transport)

    async def sites(self) -> Sites:
        """List the consortium's sites, with the tables that each offers this analyst."""
        return await self._ask(ListSites(), Sites)

    async def studies(self) -> Studies:
        return await self._ask(ListStudies(), Studies)

    async def submit(self, keys: Mapping[str, Any]) -> Entry:
        """Check, sign and send a study, and return its entry in the coordinator's queue."""
        signed = await self.sign(StudyRequest.parse(keys))
        return await self.send(signed)

    async def sign(self, request: StudyRequest) -> Signed:
        """Sign the study, for every site of the consortium unless it names some.

        This fixes the study's id, so the caller knows the id before the coordinator can have the study.
        """
        sites = await self.sites()
        study = request.study(agents=[member.name for member in sites.members], relay=sites.relay or None)
        bundle = self._transport.bundle
        return sign(self.name, request.table, study, BundleSigner(bundle) if bundle else None)

    async def send(self, signed: Signed) -> Entry:
        """Send a signed study to the coordinator. Sending it again makes no second study."""
        update = await self._ask(signed, Update)
        _check_is_about(update, signed.id)
        return update.entry

    async def cancel(self, study_id: str) -> Entry:
        update = await self._ask(Cancel(study_id), Update)
        _check_is_about(update, study_id)
        return update.entry

    async def follow(self, study_id: str) -> AsyncGenerator[Update]:
        """Yield the study's updates until one has an ending. `study_id` may be just the start of the id.

        Once the coordinator has answered, this waits for it to come back however long it is away.
        """
        patience = _PATIENCE
        while True:
            async with aclosing(self._replies(Follow(study_id), patience)) as replies:
                async for reply in replies:
                    update = _expected(reply, Update)
                    _check_is_about(update, study_id)
                    yield update
                    if update.entry.ending:
                        return
                    study_id = update.entry.id  # in full, since a later study's id may start the same way
            patience = math.inf
            log.warning("waiting for the coordinator at %s; the study goes on without it", self.coordinator)

    def answer(self, update: Update, signed: Signed | None = None) -> Answer | None:
        """Unseal the answer, if the study ended with one. Given `signed`, check that it is of that study."""
        study_id = update.entry.id
        if not update.sealed:
            if update.entry.ending and update.entry.ending.status is Status.CONVERGED:
                raise Halt(Ending(Status.FAILED, f"the coordinator has no result of study {study_id}"))
            return None
        bundle = self._transport.bundle
        private_key = bundle.key if bundle else None
        try:
            answer = ANSWERS.decode(unseal(update.sealed, study_id, self.name, private_key))
        except Malformed:
            raise InputError(f"the result of study {study_id} needs a newer dn-admm") from None
        if signed and (keys := differences(signed.read().study, answer.study)):
            reason = f"the result is not of study {study_id} as it was signed: it differs in {listing(keys)}"
            raise Halt(Ending(Status.FAILED, reason))
        return answer

    async def _ask(self, request: AnalystRequest, kind: type[_Kind]) -> _Kind:
        """Send a request and return the first reply, which must be of this kind."""
        async with aclosing(self._replies(request, _PATIENCE)) as replies:
            return _expected(await anext(replies), kind)

    async def _replies(self, request: AnalystRequest, patience: float) -> AsyncGenerator[AnalystReply]:
        """Send the request until a stream brings replies, and yield those. Try for `patience` seconds."""
        question = QUESTIONS.encode(Question(STANDING_PROTOCOL, self.name, request))
        began = time.monotonic()
        while True:
            answered = False
            failure = None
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
        """Raise if trying again cannot help or the patience has run out, and otherwise sleep a little."""
        if is_servers_fault(error):
            raise Halt(Ending(Status.FAILED, f"the coordinator has a fault of its own: {refusal(error)}"))
        if reason := refusal(error):
            raise InputError(f"the coordinator refuses: {reason}")
        if refusal(error, grpc.StatusCode.UNIMPLEMENTED):
            raise InputError(f"{self.coordinator} {NOT_STANDING}")
        if waited > _DIAGNOSE_AFTER or isinstance(error, ProxyRefusal):
            cause = await self._transport.diagnose(self.coordinator, COORDINATOR, error)
            if isinstance(cause, LastingCause):
                raise InputError(cause)
            if waited > patience:
                raise Halt(Ending(Status.FAILED, cause or f"no coordinator answers at {self.coordinator}"))
        await asyncio.sleep(_PAUSE if waited < _PATIENCE else _LONG_PAUSE)


def _is_valid_study(keys: dict[str, Any]) -> bool:
    try:
        Study.parse(keys)
    except InputError:
        return False
    return True


def _check_is_about(update: Update, study_id: str) -> None:
    """Stop unless the update is about the study whose id starts with `study_id`."""
    if not update.entry.id.startswith(study_id.strip().lower()):
        raise Halt(Ending(Status.FAILED, f"the coordinator's reply is not about study {study_id}"))


def _expected(reply: AnalystReply, kind: type[_Kind]) -> _Kind:
    if not isinstance(reply, kind):
        raise Halt(Ending(Status.FAILED, "the coordinator's reply does not fit the question"))
    return reply
