"""A site's file, a consortium's, and what a site decides by itself, with no coordinator to trust."""

import itertools
import json
import os
import time
from datetime import date

import pytest

from agent_service.standing.approvals import Approvals
from agent_service.standing.site_file import SiteFile, load_site
from dnadmm.base.errors import InputError
from dnadmm.data import readers
from dnadmm.net.consortium.members import load_consortium
from dnadmm.net.consortium.sealing import seal, unseal
from dnadmm.net.consortium.submission import Signed, sign
from dnadmm.net.tls import issuing
from dnadmm.net.tls.bundle import Bundle, analyst
from dnadmm.net.tls.signing import BundleSigner
from dnadmm.study import Reading, Study
from harness.standing import TABLE
from tests.standing.consortium import COLUMNS, PLAIN, SITES, X, consortium

SITE = """
name = "north"
coordinator = "127.0.0.1:7000"
partners = ["south", "east"]
min_rows = 20
expires = 2099-06-30
{top}
[tables.heart]
data = "files/patients.csv"
columns = ["age", "num"]
analysts = ["ana"]
missing = "age=999"
{table}
"""
STUDY = Study.parse(PLAIN | {"agents": SITES, "masked": True})


def site_file(folder, top="", table=""):
    (path := folder / "site.toml").write_text(SITE.format(top=top, table=table))
    return path


def forged(study=(), **keys):
    """What only a coordinator that checks nothing would hand on."""
    content = json.loads(sign("ana", TABLE, STUDY, None).text)
    return Signed(json.dumps(content | {"study": content["study"] | dict(study)} | keys).encode())


def test_a_table_has_the_files_defaults_and_paths_beside_it(tmp_path):
    site = load_site(site_file(tmp_path, table="min_rows = 30"))
    terms = site.tables["heart"]
    assert (terms.table.data, site.state) == (tmp_path / "files/patients.csv", tmp_path / "state")
    assert (terms.table.policy.min_rows, terms.keys.expires) == (30, date(2099, 6, 30))
    assert (terms.keys.approve, terms.table.policy.require_masked) == ("ask", True)
    assert STUDY.overridden_by(terms.table.reading).missing_in == {"age": ("999",)}


@pytest.mark.parametrize(
    ("top", "table", "words"),
    [
        ("partner = []", "", "unknown site key 'partner': did you mean 'partners'"),
        ('aprove = "ask"', "", "did you mean 'approve'"),
        ('advertise = "a:1"\noutbound_only = true', "", "the key advertise or the key outbound_only"),
        ("", 'aprove = "auto"', "table 'heart': unknown table key 'aprove': did you mean 'approve'"),
        ("", 'approve = "yes"', "approve should be 'auto' or 'ask'"),
        ("", 'expires = "soon"', "expires should be a day"),
        ("", "[tables.other]", "table 'other': the key data is missing"),
        ("", '[tables."a/b"]', "cannot name a table"),
        ("", "[tables.other]\ndata = 'x'\nanalysts = []\ncolumns = []", "columns"),
        ('state = "C:\\temp"', "", "single quotes"),
        ('listen = "7001"', "", "listen should be HOST:PORT"),
        ("format = 2", "", "format should be 1"),
        ("", f"[tables.b]\ndata = 'x'\ncolumns = 'a'\nanalysts = ['ana sha256:{'0' * 64}']", "only with TLS"),
        ("", "[tables.b]\ndata = 'x'\ncolumns = 'a'\nanalysts = ['ana sha256:12']", "64 hexadecimal digits"),
    ],
)
def test_a_mistake_in_a_sites_file_is_named(tmp_path, top, table, words):
    with pytest.raises(InputError, match=words) as refusal:
        load_site(site_file(tmp_path, top, table))
    assert str(refusal.value).startswith(str(tmp_path))
    assert refusal.value.public == "its own file has an error, which is shown at that site"


def test_a_sites_file_is_read_afresh_but_cannot_move_its_state(tmp_path):
    file = SiteFile(site_file(tmp_path))
    assert file.current() is file.current()
    site_file(tmp_path, table='approve = "auto"')
    assert file.current().tables["heart"].keys.approve == "auto"
    site_file(tmp_path, top='state = "elsewhere"')
    with pytest.raises(InputError, match="needs a restart"):
        file.current()


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('agents = ["a"]', "analysts should list"),
        ('agents = ["a"]\nanalysts = ["a"]', "'a' is listed twice"),
        ('agents = ["a"]\nanalysts = ["b c"]', "cannot name"),
        ('agents = ["a"]\nanalysts = ["b"]\ntarget = "y"', "unknown consortium key 'target'"),
        ('agents = ["a"]\nanalysts = ["b"]\nrelay = "nowhere"', "relay should be HOST:PORT"),
    ],
)
def test_a_mistake_in_a_consortiums_file_is_named(tmp_path, text, words):
    (tmp_path / "consortium.toml").write_text(text)
    with pytest.raises(InputError, match=words):
        load_consortium(tmp_path / "consortium.toml")


@pytest.mark.parametrize(
    ("signed", "words"),
    [
        (forged(table="../north.csv"), "cannot be read"),
        (forged(format=2), "needs a newer dn-admm"),
        (Signed(b"\xff" * 10), "cannot be read"),
        (Signed(b" " * 2**19), "the limit is"),
        (forged(time=time.time() - 31 * 86_400), "over 30 days ago"),
        (forged(time=time.time() + 2 * 86_400), "in the future"),
        (forged({"topology": "/etc/hosts"}), "never names a path"),
        (forged({"rename": {"x4": "x0"}}), "leave out rename"),
        (forged({"sites": {"north": {"skip_rows": 1}}}), "leave out skip_rows"),
        (forged({"agents": ["south", "east", "west"]}), "not one of the study's sites"),
        (forged({"formula": None, "loss": "custom"}), "no loss of one's own"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_site_checks_for_itself_what_the_coordinator_should_have(tmp_path, signed, words):
    standing = consortium(tmp_path)
    approvals = Approvals(load_site(tmp_path / "north.toml"))
    approvals.receive(signed)
    (status,) = approvals.statuses()
    assert (status.step, words in status.reason) == ("refused", True), status
    assert standing.audit("north", signed.id)[-1]["reason"] == status.reason


def test_an_approval_covers_only_the_likenesses_that_were_shown(tmp_path):
    standing = consortium(tmp_path)
    earlier, approvals = sign("ana", TABLE, STUDY, None), Approvals(load_site(tmp_path / "north.toml"))
    approvals.receive(earlier)
    assert approvals.begin(earlier.id, approvals.prepare(approvals.get_unfinished(earlier.id)))

    approvals = Approvals(
        load_site(standing.terms("north", {"approve": "ask"}, partners=["south", "east", "west"]))
    )
    approvals.receive(wider := sign("ana", TABLE, STUDY.with_agents([*SITES, "west"]), None))
    prepared = approvals.prepare(approvals.get_unfinished(wider.id))
    assert not approvals.begin(wider.id, prepared)
    approvals.approve(wider.id, "someone")
    assert not approvals.may_proceed(wider.id, prepared)
    approvals.approve(wider.id, "someone")
    assert approvals.may_proceed(wider.id, prepared)
    assert [entry.get("beside") for entry in standing.audit("north", wider.id)[1:]] == [
        [],
        [],
        *[[earlier.id]] * 2,
    ]


def test_nothing_is_decided_that_the_audit_log_cannot_take(tmp_path):
    standing = consortium(tmp_path)
    approvals = Approvals(load_site(standing.terms("north", {"approve": "ask"})))
    approvals.receive(signed := sign("ana", TABLE, STUDY, None))
    (tmp_path / "north/audit.jsonl").unlink()
    (tmp_path / "north/audit.jsonl").mkdir()
    with pytest.raises(InputError, match="audit log"):
        approvals.approve(signed.id, "someone")
    assert approvals.get_unfinished(signed.id).step == "asking"


def test_a_sealed_result_opens_only_for_its_analyst_and_its_study(tmp_path):
    issuing.create(tmp_path, ["north"], 30, analysts=["ana", "ben"])
    ana, ben = (Bundle.load(tmp_path / name, analyst(name)) for name in ("ana", "ben"))
    sealed = seal(b"the model", signed := sign("ana", TABLE, STUDY, BundleSigner(ana)))
    assert unseal(sealed, signed.id, "ana", ana.key) == b"the model"
    altered = sealed[:-1] + bytes([sealed[-1] ^ 1])
    others = [(sealed, signed.id, ben.key), (sealed, signed.id, None), (sealed, "0" * 16, ana.key)]
    for data, study_id, key in [*others, (altered, signed.id, ana.key), (sealed[:30], signed.id, ana.key)]:
        with pytest.raises(InputError, match="damaged, or is sealed for another key"):
            unseal(data, study_id, "ana", key)


@pytest.mark.parametrize(
    ("own", "asked", "words"),
    [
        ({"recode": "x0:1=2"}, {"recode": "X0:3=4"}, "recodes column 'x0' itself"),
        ({"missing": "x0=-9"}, {"recode": "x0:-9.0=4"}, "stands for no value"),
        ({"missing": "-99.9"}, {"recode": "north:x1:4=-99.90"}, "stands for no value"),
        ({"missing": "x0=withheld"}, {"not_missing": "x0=withheld"}, "stands for no value"),
        ({"missing": "withheld"}, {"not_missing": "withheld"}, "stands for no value"),
        ({"missing": "x0=-9", "recode": "x1:1=2"}, {"recode": "x0:3=4", "missing": "x1=2"}, ""),
    ],
)
def test_a_study_neither_undoes_a_sites_own_codes_nor_is_overruled_by_them(tmp_path, own, asked, words):
    approvals = Approvals(load_site(consortium(tmp_path).terms("north", own)))
    approvals.receive(
        sign("ana", TABLE, Study.parse(PLAIN | {"agents": SITES, "masked": True} | asked), None)
    )
    (status,) = approvals.statuses()
    assert (status.step, words in status.reason) == ("refused" if words else "willing", True)


def test_an_approval_or_a_start_holds_only_under_the_terms_that_it_had(tmp_path):
    standing = consortium(tmp_path)

    def under(**keys):
        approvals = Approvals(
            load_site(standing.terms("north", {"approve": "ask", "columns": ["x0", "y"]} | keys))
        )
        approvals.review()
        return approvals

    under().receive(
        signed := sign("ana", TABLE, Study.parse({"agents": SITES, "target": "y", "masked": True}), None)
    )
    under().approve(signed.id, "someone")
    assert under(analysts=["ana"], studies_per_day=9).get_unfinished(signed.id).step == "willing"
    approvals = under(columns=["x0", "x4", "y"])
    assert approvals.get_unfinished(signed.id).step == "asking"
    approvals.approve(signed.id, "someone")
    assert approvals.begin(signed.id, approvals.prepare(approvals.get_unfinished(signed.id)))
    assert "terms for the table have changed" in under().statuses()[0].reason


def test_a_refusal_does_not_tell_no_row_from_a_few(tmp_path):
    approvals, told = Approvals(load_site(consortium(tmp_path).terms("north"))), set()
    for keys, value in itertools.product([PLAIN, {"describe": True}], [X[0, 0], 1e9]):
        study = Study.parse(keys | {"agents": SITES, "masked": True, "where": f"x0 == {value}"})
        approvals.receive(signed := sign("ana", TABLE, study, None))
        with pytest.raises(InputError) as refusal:
            approvals.prepare(approvals.get_unfinished(signed.id))
        told.add(refusal.value.public)
    assert len(told) == 1


def test_a_path_that_cannot_be_looked_at_is_an_error_of_its_table_alone(tmp_path):
    site = load_site(consortium(tmp_path).terms("north", {"data": "x" * 300}))
    with pytest.raises(InputError, match="file name too long"):
        site.tables[TABLE].table.precheck()


def test_a_refusal_names_an_offered_column_but_no_cell_and_absent_ones_are_found(tmp_path):
    approvals = Approvals(load_site(consortium(tmp_path).terms("north")))
    rows = "".join(f"{at},{['left', 'right'][at % 2]},{at % 7}\n" for at in range(30))
    (tmp_path / "north.csv").write_text(f"x0,x1,y\n{rows}")
    approvals.receive(
        signed := sign("ana", TABLE, Study.parse({"agents": SITES, "target": "y", "masked": True}), None)
    )
    with pytest.raises(InputError) as refusal:
        approvals.prepare(approvals.get_unfinished(signed.id))
    assert refusal.value.public.endswith("needs factor(), --categorical or --drop (column 'x1')")
    assert readers.lacking(tmp_path / "north.csv", Reading.parse({"rename": "x0=x3"}), COLUMNS) == [
        "x0",
        "x2",
    ]


@pytest.mark.skipif(os.name != "posix", reason="needs permission bits")
def test_the_digests_of_rows_are_for_the_sites_account_alone(tmp_path):
    (tmp_path / "north").mkdir(0o755)
    Approvals(load_site(consortium(tmp_path).terms("north")))
    assert (tmp_path / "north/totals.sqlite").stat().st_mode & 0o077 == 0
