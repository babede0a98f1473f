"""Certificates and keys come by mail and through editors."""

import asyncio
import ssl
import textwrap

import pytest

from dnadmm.base.address import Address
from dnadmm.net.tls import issuing
from dnadmm.net.tls.bundle import Bundle
from dnadmm.net.wire.transport import PEER_METHOD, Transport

SAVED = {
    "a byte-order mark": lambda text: text.encode("utf-8-sig"),
    "PowerShell's redirection": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "indentation": lambda text: textwrap.indent(text, "    ").encode(),
    "no-break spaces": lambda text: textwrap.indent(text.replace(" ", "\xa0"), "\xa0\t").encode(),
    "one line": lambda text: text.replace("\n", " ").encode(),
    "blank lines": lambda text: text.replace("\n", " \r\r").encode(),
    "a quoted mail": lambda text: f"Grüße,\n{textwrap.indent(text, '> ')}-- \nAna".encode("cp1252"),
}


def resave(folder, how):
    for path in folder.glob("*.pem"):
        path.write_bytes(SAVED[how](path.read_text()))


@pytest.mark.parametrize("how", SAVED)
def test_a_bundle_is_the_same_however_it_was_saved_and_serves(north, south, how):
    as_issued = (north.folder / "key.pem").read_bytes()
    resave(north.folder, how)
    loaded = Bundle.load(north.folder, "north")
    assert loaded == north
    assert loaded.key == as_issued  # a masked run knows its own rows by it
    loaded.load_into(ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT))

    async def is_reached():
        async with Transport(loaded).serve(Address("127.0.0.1", 0), {PEER_METHOD: None}) as address:
            return await Transport(south).is_healthy(address, "north", 10)

    assert asyncio.run(is_reached())


@pytest.mark.parametrize("how", SAVED)
def test_a_request_is_signed_however_it_and_the_ca_were_saved(study, tmp_path, how):
    request = issuing.request(home := tmp_path / "east", "east")
    for folder in (home, study / "ca"):
        resave(folder, how)
    issuing.sign(study, request, "east", home, 30)
    assert Bundle.load(home, "east").name == "east"


def test_every_certificate_in_the_cas_file_is_kept(north, foreign):
    (north.folder / "ca.pem").write_bytes(north.ca + b"# the next one\n" + foreign.ca)
    assert Bundle.load(north.folder, "north").ca == north.ca + foreign.ca
