from contextlib import asynccontextmanager

import pytest

from dnadmm.base.address import Address
from dnadmm.net.tls import issuing
from dnadmm.net.tls.bundle import RELAY, Bundle
from dnadmm.net.wire.transport import Transport
from relay.service import Relay


@pytest.fixture
def members(tmp_path):
    """The transport of each."""
    issuing.create(tmp_path / "certs", ["north", "south", "east"], 30, relay=True)
    folders = (folder for folder in (tmp_path / "certs").iterdir() if folder.name != "ca")
    return {(name := Bundle.owner(folder)): Transport(Bundle.load(folder, name)) for folder in folders}


@pytest.fixture
def serving(members):
    @asynccontextmanager
    async def serve(kind=Relay, **limits):
        async with kind(members[RELAY], **limits).serve(Address("127.0.0.1", 0)) as address:
            yield address

    return serve
