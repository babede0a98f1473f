import hashlib
import shutil
import subprocess
import sys

import pytest

from dnadmm.base.errors import InputError
from dnadmm.net.tls import issuing, pins
from dnadmm.net.tls.bundle import Bundle
from dnadmm.net.wire.transport import Transport

DIGITS = "0123456789abcdef" * 4
PIN = f"sha256:{DIGITS}"


@pytest.mark.skipif(not shutil.which("openssl"), reason="needs openssl")
def test_a_fingerprint_is_the_hash_of_the_public_key_as_openssl_writes_it(south):
    command = ["openssl", "pkey", "-pubout", "-outform", "DER"]
    der = subprocess.run(command, input=south.key, capture_output=True, check=True).stdout
    assert south.fingerprint == "sha256:" + hashlib.sha256(der).hexdigest()


def test_a_fingerprint_survives_a_renewal(study, north, south):
    issuing.sign(study, issuing.request(south.folder, "south"), "south", south.folder, 30)
    renewed = Bundle.load(south.folder, "south")
    assert renewed.certificate != south.certificate
    assert renewed.fingerprint == south.fingerprint != north.fingerprint


@pytest.mark.parametrize(
    "given", [PIN, PIN.upper(), f"\t sha256: {DIGITS} ", "SHA256:" + bytes.fromhex(DIGITS).hex(":").upper()]
)
def test_an_entry_is_a_name_and_perhaps_a_fingerprint_however_it_is_spelt(given):
    assert pins.parse([f" South {given}", " east "]) == {"South": PIN, "east": ""}


@pytest.mark.parametrize(
    ("entries", "words"),
    [
        ([f"south {PIN[:-1]}"], "after 'south' is not a key's fingerprint"),
        ([f"south {PIN}0"], "64 hexadecimal digits"),
        ([f"south {PIN[:-1]}g"], "64 hexadecimal digits"),
        ([f"south md5:{DIGITS}"], "64 hexadecimal digits"),
        (["south sha256:"], "64 hexadecimal digits"),
        (["south east"], "'east' after 'south'"),
        ([PIN], "should be a name, a space and a key"),
        ([""], "cannot name"),
        (["so/uth"], "cannot name"),
        (["coordinator"], "cannot name"),
        (["south", f"south {PIN}"], "'south' is listed twice"),
    ],
)
def test_a_bad_entry_is_refused(entries, words):
    with pytest.raises(ValueError, match=words):
        pins.parse(entries)


def test_reading_entries_loads_neither_cryptography_nor_grpc():
    code = "import sys, dnadmm.net.tls.pins; sys.exit(bool({'cryptography', 'grpc'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_a_pin_without_tls_is_refused_rather_than_ignored(north):
    with pytest.raises(InputError, match="cannot be checked without TLS"):
        Transport(pins={"south": PIN})
    assert len({Transport(pins={"south": ""}), Transport(north), Transport(north, pins={"south": PIN})}) == 3
