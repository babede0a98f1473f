"""These settings are what a site decides for its own agent. The study comes from the coordinator."""

from dataclasses import dataclass, field
from pathlib import Path

from dnadmm.base.address import Address
from dnadmm.base.errors import InputError
from dnadmm.base.limits import PEER_TIMEOUT
from dnadmm.net.wire.transport import Transport
from dnadmm.study import check_agent_name

TICK = 0.5  # seconds between pulses to neighbours, and between reports to the coordinator
ANY_LOOPBACK_PORT = Address("127.0.0.1", 0)


@dataclass(frozen=True)
class AgentSettings:
    name: str
    coordinator: Address
    listen: Address = ANY_LOOPBACK_PORT
    advertise: Address | None = None  # where neighbours dial this agent, if not where it listens
    outbound_only: bool = False  # whether it only dials, and is never dialled
    transport: Transport = field(default_factory=Transport)
    out: Path | None = None  # the folder for the answer
    state: Path | None = None  # the folder for checkpoints and the audit log
    peer_timeout: float = PEER_TIMEOUT
    keep_waiting: bool = False  # whether to wait on if another site fails before the start
    submission: str = ""  # at a standing site, the id of the one run that it may join

    def __post_init__(self) -> None:
        check_agent_name(self.name)
        if self.advertise and self.outbound_only:
            raise InputError("give --advertise or --outbound-only, not both")
