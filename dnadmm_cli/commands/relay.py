"""The `dnadmm relay` command carries the links between sites that can only dial out."""

import asyncio
import logging
from pathlib import Path
from typing import Annotated

from dnadmm.study.agent_names import no_agents_error
from dnadmm_cli import logs
from dnadmm_cli import service_options as shared
from dnadmm_cli.service_options import option
from dnadmm_cli.stopping import on_stop

log = logging.getLogger("dnadmm")


def relay(
    listen: Annotated[str, option("listen", "HOST:PORT", "Where sites reach it.")] = "127.0.0.1:7100",
    study_file: Annotated[
        Path | None,
        option(
            "study",
            "FILE",
            "Admit only this study's or consortium's agents. Default: any site of the same CA.",
        ),
    ] = None,
    tls: shared.Tls = None,
    insecure: shared.Insecure = False,
    log_format: shared.Logs = logs.LogFormat.TEXT,
) -> None:
    """Join sites that can only dial out, until stopped. It cannot read what it carries under --tls."""
    logs.configure(log_format)
    from dnadmm.base import machine
    from dnadmm.base.address import Address
    from dnadmm.net.consortium.members import load_members
    from dnadmm.net.tls.bundle import RELAY
    from relay.service import MAX_STREAMS, Relay

    address = Address.parse(listen, "--listen")
    sites = load_members(study_file).agents if study_file else None
    if study_file and not sites:
        raise no_agents_error(study_file)
    streams = int(min(MAX_STREAMS, machine.connection_limit()))
    if streams < MAX_STREAMS:
        log.warning("the limit on open files, `ulimit -Hn`, leaves room for only %d streams", streams)
    service = Relay(shared.transport_for(RELAY, tls, insecure), sites, streams)

    async def serve() -> None:
        stopped = asyncio.Event()
        on_stop(stopped.set)
        async with service.serve(address) as bound:
            log.info("the relay listens on %s", bound)
            await stopped.wait()

    asyncio.run(serve())
