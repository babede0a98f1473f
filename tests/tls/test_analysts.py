"""Analysts' certificates, the signatures that sites check, and the commands that make and show keys."""

import pytest
from cryptography import x509
from typer.testing import CliRunner

from dnadmm.base.ending import Halt
from dnadmm.base.errors import InputError
from dnadmm.net.tls import issuing, pins
from dnadmm.net.tls.bundle import Bundle, analyst
from dnadmm.net.tls.signing import BundleSigner
from dnadmm.protocol.identity import Identity
from dnadmm.protocol.masking import Masks
from dnadmm.study import Study
from dnadmm_cli.commands.certs import app
from harness.cluster import write_study


@pytest.fixture
def ana(study):
    (folder,) = issuing.create(study, [], 30, analysts=["ana"])
    return Bundle.load(folder, analyst("ana"))


@pytest.fixture
def issue(study, tmp_path):
    """Another bundle from the study's CA, with a new key."""

    def issuing_to(member):
        folder = tmp_path / "again" / member
        issuing.sign(study, issuing.request(folder, member), member, folder, 30)
        return Bundle.load(folder, member)

    return issuing_to


@pytest.fixture
def certs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_study(tmp_path / "all.toml", agents=["north", "south"], analysts=["ana", "ben"])
    return lambda line: CliRunner().invoke(app, line.split(), catch_exceptions=False).stdout


def test_a_folder_of_the_wrong_kind_is_named_as_such(study, ana):
    assert (Bundle.analyst_in(ana.folder), ana.folder) == ("ana", study / "ana")
    for name in ("north", "coordinator"):
        with pytest.raises(InputError, match=f"certificate of '{name}', not of an analyst"):
            Bundle.analyst_in(study / name)
    with pytest.raises(InputError, match="certificate of 'north', not of an analyst"):
        Bundle.load(study / "north", analyst("north"))
    with pytest.raises(InputError, match="'analyst ana', which can only submit studies"):
        Bundle.load(ana.folder, "ana")


def test_a_site_and_an_analyst_never_share_a_folder(study, ana):
    for agents, analysts, words in [
        ([], ["north"], "is the bundle of 'north', not of 'analyst north'"),
        (["ana"], [], "is the bundle of 'analyst ana', not of 'ana'"),
        (["east"], ["east"], "listed twice"),
        ([], ["North"], "would share a folder"),
        ([], ["ca"], "is reserved"),
        ([], ["../up"], "cannot name"),
    ]:
        with pytest.raises(InputError, match=words):
            issuing.create(study, agents, 30, analysts=analysts)


def test_an_objection_names_the_check_that_failed(north, ana, stale, foreign, issue):
    checker = BundleSigner(north, {ana.name: ana.fingerprint, "south": ""})
    signature, certificate = BundleSigner(ana).sign(b"text")

    def by(bundle):
        return BundleSigner(bundle).sign(b"text")

    for name, proof, words in [
        (ana.name, (signature, certificate), ""),
        ("south", by(issue("south")), ""),
        (ana.name, BundleSigner(ana).sign(b"other"), "the signature does not match the text"),
        (ana.name, (b"", certificate), "the signature does not match the text"),
        (ana.name, by(issue("ana")), "the certificate is that of 'ana', not of 'analyst ana'"),
        ("ana", (signature, certificate), "the certificate is that of 'analyst ana', not of 'ana'"),
        ("\x1b\n" * 10**4, (signature, certificate), "the certificate is that of 'analyst ana', not of"),
        (ana.name, by(issue(ana.name)), "the key is not the one that is pinned for 'analyst ana'"),
        ("south", by(foreign), "the certificate is not from this study's CA"),
        ("stale", by(stale), "the certificate expired on"),
        (ana.name, (signature, certificate[:-9]), "the certificate cannot be read"),
        (ana.name, (b"", b""), "there is no certificate"),
    ]:
        objection = checker.objection(name, b"text", *proof)
        assert objection.startswith(words)
        assert bool(objection) == bool(words)
        assert (objection.isprintable(), len(objection) < 250) == (True, True)


@pytest.mark.filterwarnings("ignore:Parsed a serial number")
def test_no_damage_to_a_certificate_is_accepted_or_raises(north, ana):
    checker, (signature, certificate) = BundleSigner(north), BundleSigner(ana).sign(b"text")
    for at, byte in enumerate(certificate):
        for flip in (0x02, 0x80):
            damaged = certificate[:at] + bytes([byte ^ flip]) + certificate[at + 1 :]
            # The count of unused bits before the CA's signature is no part of what it signed, or of that.
            is_padding = (
                at == len(certificate) - len(x509.load_der_x509_certificate(certificate).signature) - 1
            )
            assert checker.objection(ana.name, b"text", signature, damaged) or is_padding, at


def test_an_analyst_cannot_sign_a_sites_key_for_masks(north, south, issue):
    study = Study.parse({"agents": ["north", "south", "east"], "masked": True})
    own, of_south, of_east = (
        Masks(Identity("run", signer=BundleSigner(bundle)), study, name, 0)
        for name, bundle in (("north", north), ("south", south), ("east", issue(analyst("east"))))
    )
    with pytest.raises(Halt, match=r"^east has .* that of 'analyst east', not of 'east'"):
        own.agree([of_south.key, of_east.key])


def test_the_commands_issue_a_consortium_and_print_entries_to_paste(certs, tmp_path):
    certs("create all.toml --skip ben,south")
    assert {path.name for path in (tmp_path / "certs").iterdir()} == {"ca", "coordinator", "north", "ana"}
    certs("request --name ben --analyst --out ben")
    certs("sign ben/request.pem --name ben --analyst --out ben")
    folders = {"north": "certs/north", analyst("ana"): "certs/ana", analyst("ben"): "ben"}
    keys = [Bundle.load(tmp_path / folder, member).fingerprint for member, folder in folders.items()]
    printed = [certs(f"fingerprint {folder}") for folder in folders.values()]
    assert printed[0] == f"north {keys[0]}\n"
    assert pins.parse(printed) == dict(zip(["north", "ana", "ben"], keys, strict=True))


def test_the_commands_refuse_a_member_in_the_wrong_role(certs):
    certs("create all.toml --skip ben,south")
    certs("request --name ben --analyst --out ben")
    certs("request --name south --out south")
    for line, words in {
        "sign ben/request.pem --name ben --out ben": "to be an analyst: if that is right, give --analyst",
        "sign south/request.pem --name south --analyst --out south": "to be a site: .* leave out --analyst",
        "request --name coordinator --analyst --out other": "cannot name",
        "create all.toml --skip cy": "'cy', which is not an agent or an analyst",
        "fingerprint certs/coordinator": "only sites and analysts are pinned",
    }.items():
        with pytest.raises(InputError, match=words):
            certs(line)


def test_no_fingerprint_is_printed_for_a_certificate_of_another_key(certs, tmp_path):
    certs("create all.toml")
    certs("request --name south --out home")
    for file in ("ca.pem", "cert.pem"):
        (tmp_path / "home" / file).write_bytes((tmp_path / "certs/south" / file).read_bytes())
    with pytest.raises(InputError, match="does not match"):
        certs("fingerprint home")
