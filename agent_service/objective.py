"""`serve` runs an agent whose loss comes from the site's own script, and not from a file."""

import asyncio
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path

from agent_service.service import AgentService, Outcome
from agent_service.settings import AgentSettings
from dnadmm.analyses.custom.script import Objective, size_of
from dnadmm.analyses.custom.user_code import OwnLoss, OwnPenalty
from dnadmm.analyses.model.document import Model
from dnadmm.analyses.runner import SiteTask
from dnadmm.api.failures import python_errors
from dnadmm.api.result import Result, result_of
from dnadmm.base.address import Address
from dnadmm.base.ending import Halt
from dnadmm.base.errors import InputError
from dnadmm.base.limits import PEER_TIMEOUT
from dnadmm.net.tls.bundle import Bundle
from dnadmm.net.wire.messages import Ready
from dnadmm.net.wire.proxy import Proxy
from dnadmm.net.wire.transport import Transport
from dnadmm.privacy.policy import Policy
from dnadmm.protocol.answer import Answer
from dnadmm.protocol.census import Census
from dnadmm.protocol.run import Progress, Run
from dnadmm.protocol.script import Script
from dnadmm.study import Study
from dnadmm.study.file import load_study

_LONGEST_PEER_TIMEOUT = 1e9  # seconds


def serve(
    loss: OwnLoss,
    penalty: OwnPenalty | None = None,
    *,
    name: str,
    coordinator: str,
    size: int | None = None,
    listen: str = "127.0.0.1:0",
    advertise: str | None = None,
    outbound_only: bool = False,
    tls: str | PathLike[str] | None = None,
    insecure: bool = False,
    out: str | PathLike[str] | None = None,
    state: str | PathLike[str] | None = None,
    peer_timeout: float = PEER_TIMEOUT,
    no_share_curvature: bool = False,
    study: str | PathLike[str] | None = None,
    require_masked: bool = False,
    proxy: str | None = None,
    keep_waiting: bool = False,
) -> Result:
    """Take part in a study whose loss is "custom", and return when it ends.

    `loss`, `penalty` and `size` are as for `dnadmm.solve`, and every site gives the same penalty. The other
    arguments are the options of `dnadmm agent`.

    Raises `ValueError` for bad input, and `RuntimeError` if the run ends without a point. An exception in
    the loss or the penalty is raised here as it is, and other sites learn only the name of its type.
    """
    with python_errors():
        if not 1 <= peer_timeout <= _LONGEST_PEER_TIMEOUT:
            raise InputError(f"peer_timeout should be from 1 to 1e9 seconds, not {peer_timeout!r}")
        settings = AgentSettings(
            name=name,
            coordinator=Address.parse(coordinator, "coordinator"),
            listen=Address.parse(listen, "listen"),
            advertise=Address.parse(advertise, "advertise") if advertise else None,
            outbound_only=outbound_only,
            transport=Transport(
                bundle=None if tls is None else Bundle.load(Path(tls), name),
                insecure=insecure,
                proxy=Proxy.parse(proxy, "proxy") if proxy else None,
            ),
            out=_optional_path(out),
            state=_optional_path(state) or _optional_path(out),
            peer_timeout=peer_timeout,
            keep_waiting=keep_waiting,
        )
        policy = Policy(
            share_curvature=not no_share_curvature,
            require_masked=require_masked,
            pinned=None if study is None else load_study(Path(study)),
        )
        task = _TaskWithHistory(Objective(loss, penalty, size_of([loss], size)))

        def prepare(offered: Study) -> tuple[SiteTask, Ready]:
            policy.check_study(offered)
            _check_custom(offered)
            # The checksum runs the site's code, so it is computed here in a thread, and not on the loop.
            _ = task.checksum
            return task, Ready(rows=0, left_out=0)

        async def run_agent() -> Outcome:
            return await AgentService(settings, prepare, limits=policy.on_studies).run()

        outcome = asyncio.run(run_agent())
        if outcome.error:
            raise outcome.error
        if not isinstance(outcome.answer, Model):
            raise Halt(outcome.ending)
    return result_of(outcome.answer, task.history)


def _optional_path(path: str | PathLike[str] | None) -> Path | None:
    return None if path is None else Path(path)


def _check_custom(study: Study) -> None:
    if study.needs.table:
        raise InputError(
            f"the study's loss is {study.loss!r}, which a site serves from a file with `dnadmm agent`: "
            'for a site to serve its own loss, the study must say loss = "custom"',
            public="it serves its own loss, but the study's loss is not 'custom'",
        )


@dataclass(frozen=True)
class _TaskWithHistory(SiteTask):
    """This task keeps every check for the result. The run's own reports are gone once they are sent."""

    history: list[Progress] = field(default_factory=list)

    def script(self, run: Run, census: Census) -> Script[Answer]:
        run.history = self.history
        return super().script(run, census)
