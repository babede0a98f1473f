import re
import shutil
import subprocess
import sys
from datetime import UTC, datetime, timedelta

import pytest

from dnadmm.base.errors import InputError
from dnadmm.net.tls import issuing
from dnadmm.net.tls.bundle import Bundle, authority


def test_each_name_has_a_valid_dns_name_of_its_own():
    names = ["a", "A", "a.", "a_b", "a-b", "a.b", "Zürich", "Zurich", "ß", "ss", "院" * 63, "coordinator"]
    assert len({authority(name) for name in names}) == len(names)
    assert all(re.fullmatch(r"[0-9a-f]{1,63}\.dnadmm\.invalid", authority(name)) for name in names)


def test_a_good_bundle_loads_quietly_and_does_not_show_its_key(study, caplog):
    bundle = Bundle.load(study / "north", "north")
    assert bundle.name == Bundle.owner(study / "north") == "north"
    assert b"PRIVATE KEY" in bundle.key
    assert "PRIVATE KEY" not in repr(bundle)
    assert not caplog.records


@pytest.mark.parametrize("file", ["ca.pem", "cert.pem", "key.pem"])
def test_a_damaged_missing_or_unreadable_file_is_named(study, file):
    path = study / "north" / file
    path.write_bytes(path.read_bytes()[:100])
    with pytest.raises(InputError, match=f"{file} is not a PEM"):
        Bundle.load(path.parent, "north")
    path.unlink()
    with pytest.raises(InputError, match=f"{file} is missing"):
        Bundle.load(path.parent, "north")
    path.mkdir()
    with pytest.raises(InputError, match=f"cannot read .*{file}"):
        Bundle.load(path.parent, "north")


@pytest.mark.parametrize("name", ["south", "North"])
def test_the_bundle_of_another_member_says_whose_it_is(study, name):
    with pytest.raises(InputError, match=f"certificate of 'north', not of '{name}'"):
        Bundle.load(study / "north", name)


@pytest.mark.parametrize(
    ("source", "target", "message"),
    [
        ("other/south/ca.pem", "ca.pem", "not signed by the CA"),
        ("study/south/key.pem", "key.pem", "key.pem does not match"),
        ("study/ca/ca.pem", "cert.pem", "names no member"),
    ],
)
def test_files_that_do_not_belong_together_are_refused(tmp_path, study, foreign, source, target, message):
    shutil.copy(tmp_path / source, study / "north" / target)
    with pytest.raises(InputError, match=message):
        Bundle.load(study / "north", "north")


def test_an_expired_certificate_gives_the_date_and_the_clock(study):
    with pytest.raises(InputError, match=r"cert.pem expired on \d{4}-\d\d-\d\d .*clock"):
        Bundle.load(study / "stale", "stale")


def test_a_certificate_from_the_future_gives_the_date_and_the_clock(study):
    issuing.create(study, ["early"], 30, now=datetime.now(UTC) + timedelta(days=2))
    with pytest.raises(InputError, match=r"cert.pem is not valid until \d{4}-\d\d-\d\d .*clock"):
        Bundle.load(study / "early", "early")


def test_an_expired_ca_is_blamed_before_its_certificates(tmp_path):
    issuing.create(tmp_path, ["north"], 30, now=datetime(2000, 1, 1, tzinfo=UTC))
    with pytest.raises(InputError, match=r"CA, .* expired on 2019-12-27"):
        Bundle.load(tmp_path / "north", "north")


def test_an_exposed_key_and_a_near_expiry_are_warned_of(tmp_path, caplog):
    issuing.create(tmp_path, ["north"], 13)
    (tmp_path / "north" / "key.pem").chmod(0o644)
    Bundle.load(tmp_path / "north", "north")
    exposed, expiring = caplog.messages
    assert "chmod 600" in exposed
    assert "expires on" in expiring


def test_a_run_without_tls_does_not_load_cryptography(pytestconfig):
    code = "import sys, dnadmm.net.tls.diagnosis; assert 'cryptography' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], check=True, cwd=pytestconfig.rootpath)
