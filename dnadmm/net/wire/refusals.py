"""Streams that a server turns away: what the caller reads of that, and what the server logs."""

import logging

import grpc

from dnadmm.net.wire.transport import REFUSED

NOT_STANDING = "is no standing coordinator: check the address, and that it was started with --standing"
OWN_FAULT = ("dnadmm-fault", "server")  # trailing metadata of a refusal that the caller did not cause

_MOST_REMEMBERED = 100  # messages
_MAX_REASON_LENGTH = 500

log = logging.getLogger("dnadmm")


def refusal(error: BaseException | None, code: grpc.StatusCode = REFUSED) -> str:
    """Return the other side's reason if the error is its refusal with this code, and otherwise ""."""
    if isinstance(error, grpc.aio.AioRpcError) and error.code() is code:
        return (error.details() or "")[:_MAX_REASON_LENGTH]
    return ""


def is_servers_fault(error: BaseException | None) -> bool:
    """Tell whether the other side refused only because its own disk or state has failed."""
    return isinstance(error, grpc.aio.AioRpcError) and OWN_FAULT in tuple(error.trailing_metadata() or ())


class Refusals:
    """This logs a server's refusals, each message only once, since callers try again and again."""

    def __init__(self) -> None:
        self._logged: set[str] = set()

    def note(self, message: str) -> None:
        if message not in self._logged:
            if len(self._logged) > _MOST_REMEMBERED:
                self._logged.clear()
            self._logged.add(message)
            log.warning("%s", message)
