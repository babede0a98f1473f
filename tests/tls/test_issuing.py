import shutil
import stat
from datetime import UTC, datetime, timedelta

import pytest
from cryptography import x509
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.serialization import Encoding

from dnadmm.base.errors import InputError
from dnadmm.net.tls import pem
from dnadmm.net.tls.bundle import RELAY, Bundle, authority
from dnadmm.net.tls.issuing import create, request, sign
from harness.cluster import dnadmm, write_study
from tests.disks import filled, small_disk


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*.pem")}


def handmade_request(curve):
    return (
        x509.CertificateSigningRequestBuilder()
        .subject_name(x509.Name([x509.NameAttribute(pem.MEMBER_NAME, "east")]))
        .add_extension(x509.BasicConstraints(ca=True, path_length=None), critical=True)
        .add_extension(x509.SubjectAlternativeName([x509.DNSName(authority("north"))]), critical=False)
        .sign(ec.generate_private_key(curve), SHA256())
    )


def test_keys_and_folders_are_for_the_owner_alone(study):
    assert {stat.S_IMODE(path.stat().st_mode) for path in study.glob("*/*key.pem")} == {0o600}
    assert {stat.S_IMODE(path.stat().st_mode) for path in [study, *study.iterdir()]} == {0o700}


def test_the_ca_outlives_the_longest_certificate_and_allows_no_ca_below_it(tmp_path):
    assert create(tmp_path, [], 3650) == [tmp_path / "coordinator"]
    bundle = Bundle.load(tmp_path / "coordinator", "coordinator")
    ca, leaf = map(x509.load_pem_x509_certificate, (bundle.ca, bundle.certificate))
    assert ca.extensions.get_extension_for_class(x509.BasicConstraints).value.path_length == 0
    assert leaf.not_valid_after_utc < ca.not_valid_after_utc
    assert leaf.not_valid_before_utc < datetime.now(UTC) - timedelta(minutes=5)


def test_a_second_run_only_adds_the_newcomers(study, north):
    before = contents(study)
    assert create(study, ["north", "east"], 30) == [study / "east"]
    assert before.items() <= contents(study).items()
    assert Bundle.load(study / "east", "east").ca == north.ca


@pytest.mark.parametrize(
    ("agents", "days", "message"),
    [
        (["ca"], 30, "reserved"),
        (["CA"], 30, "reserved"),
        (["Coordinator"], 30, "coordinator|reserved"),
        (["east", "East"], 30, "share a folder"),
        (["east", "east."], 30, "share a folder"),
        (["North"], 30, "share a folder"),
        (["east", "east"], 30, "listed twice"),
        (["../east"], 30, "cannot name an agent"),
        (["east"], 0, "from 1 to"),
        (["east"], 10**9, "from 1 to"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(study, agents, days, message):
    before = contents(study)
    with pytest.raises(InputError, match=message):
        create(study, agents, days)
    assert contents(study) == before


def test_a_key_without_a_certificate_is_not_overwritten(study):
    request(study / "east", "east")
    with pytest.raises(InputError, match="never overwritten"):
        create(study, ["east"], 30)


def test_a_damaged_or_lost_ca_is_not_replaced(tmp_path, study, foreign):
    shutil.copy(tmp_path / "other/ca/ca-key.pem", study / "ca")
    with pytest.raises(InputError, match="does not match"):
        create(study, ["east"], 30)
    (study / "ca/ca-key.pem").unlink()
    with pytest.raises(InputError, match=r"ca-key\.pem is missing"):
        create(study, ["east"], 30)
    shutil.rmtree(study / "ca")
    with pytest.raises(InputError, match="holds no CA"):
        create(study, ["east"], 30)


@pytest.mark.parametrize(("years", "message"), [(19, "before the certificate would"), (21, "CA expired on")])
def test_no_certificate_outlasts_the_ca(study, years, message):
    with pytest.raises(InputError, match=message):
        create(study, ["east"], 730, now=datetime.now(UTC) + timedelta(days=365 * years))


def test_a_disk_error_is_an_input_error(tmp_path, study):
    blocked = tmp_path / "file"
    blocked.touch()
    with pytest.raises(InputError, match="cannot write"):
        create(blocked, ["east"], 30)
    with pytest.raises(InputError, match="cannot write"):
        request(blocked, "east")
    with pytest.raises(InputError, match="cannot write"):
        sign(study, request(tmp_path / "home", "east"), "east", blocked, 30)


def test_a_site_keeps_its_key_at_home(tmp_path, study):
    home = tmp_path / "home"
    sign(study, request(home, "east"), "east", study / "east", 30)
    assert create(study, ["east"], 30) == []
    assert {path.name for path in (study / "east").iterdir()} == {"ca.pem", "cert.pem"}
    shutil.copytree(study / "east", home, dirs_exist_ok=True)
    assert Bundle.load(home, "east").name == "east"


@pytest.mark.parametrize("name", ["stale", "coordinator"])
def test_a_renewal_keeps_the_key(study, name):
    folder = study / name
    key = (folder / "key.pem").read_bytes()
    sign(study, request(folder, name), name, folder, 30)
    assert Bundle.load(folder, name).key == key


def test_a_request_gets_none_of_the_extensions_it_asks_for(tmp_path, study):
    path = tmp_path / "request.pem"
    path.write_bytes(handmade_request(ec.SECP256R1()).public_bytes(Encoding.PEM))
    leaf = x509.load_pem_x509_certificate(sign(study, path, "east", tmp_path / "out", 30).read_bytes())
    assert pem.dns_names(leaf) == [authority("east")]
    assert not leaf.extensions.get_extension_for_class(x509.BasicConstraints).value.ca


def test_a_bad_request_is_refused(tmp_path, study):
    sound = handmade_request(ec.SECP256R1())
    altered = x509.load_der_x509_csr(sound.public_bytes(Encoding.DER).replace(b"east", b"west"))
    path = tmp_path / "request.pem"
    for text, name, message in [
        (sound.public_bytes(Encoding.PEM), "west", "request for 'east', not for 'west'"),
        (altered.public_bytes(Encoding.PEM), "west", "signature .* is not valid"),
        (handmade_request(ec.SECP384R1()).public_bytes(Encoding.PEM), "east", "not ECDSA P-256"),
        (b"hello", "east", "not a PEM certificate request"),
    ]:
        path.write_bytes(text)
        with pytest.raises(InputError, match=message):
            sign(study, path, name, tmp_path / "out", 30)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("out", "message"), [("ca", "CA's key"), ("south", "not for 'north'"), ("north", "a key other than")]
)
def test_signing_does_not_break_a_working_folder(tmp_path, study, out, message):
    before = contents(study)
    with pytest.raises(InputError, match=message):
        sign(study, request(tmp_path / "home", "north"), "north", study / out, 30)
    assert contents(study) == before


@pytest.mark.slow
@pytest.mark.parametrize(
    ("study", "skip", "owner"),
    [
        ({"agents": ["north", "relay"]}, [], "relay"),
        ({"agents": ["north", "south"], "relay": "relay.example:7100"}, [], RELAY),
        ({"agents": ["north", "south"], "relay": "relay.example:7100"}, ["--skip", RELAY], None),
        ({"agents": ["north", "south"]}, [], None),
    ],
)
def test_the_relays_folder_is_made_for_a_study_with_a_relay_or_a_site_of_that_name(
    tmp_path, study, skip, owner
):
    file = write_study(tmp_path / "study.toml", target="y", **study)
    assert dnadmm("certs", "create", file, "--out", tmp_path / "certs", *skip).returncode == 0
    folder = tmp_path / "certs/relay"
    assert (Bundle.owner(folder) if folder.exists() else None) == owner


def test_a_site_called_relay_and_the_relay_never_get_each_others_bundle(tmp_path):
    with pytest.raises(InputError, match="reserved"):
        create(tmp_path / "both", ["Relay"], 30, relay=True)
    create(tmp_path / "site", ["relay"], 30)
    with pytest.raises(InputError, match="bundle of 'relay', not of 'the relay'"):
        create(tmp_path / "site", [], 30, relay=True)


def test_whoever_runs_the_relay_can_keep_its_key_at_home(study, tmp_path):
    sign(study, request(tmp_path / "home", RELAY), RELAY, tmp_path / "home", 30)
    assert Bundle.load(tmp_path / "home", RELAY).name == RELAY


def test_a_full_disk_leaves_no_half_key_and_spares_the_certificate_that_works(tmp_path, study):
    with small_disk(tmp_path / "disk") as disk:
        sign(study, request(disk / "east", "east"), "east", disk / "east", 30)
        before = Bundle.load(disk / "east", "east")
        with filled(disk):
            with pytest.raises(InputError, match="free some room"):
                request(disk / "west", "west")
            with pytest.raises(InputError, match="no space left"):
                sign(study, disk / "east/request.pem", "east", disk / "east", 60)
        assert Bundle.load(disk / "east", "east") == before
        assert request(disk / "west", "west").exists()
