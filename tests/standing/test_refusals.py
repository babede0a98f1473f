"""Real sites over TLS refuse whatever their files do not allow. The analyst sees why, and so does the log."""

import asyncio
import json
import shutil
from dataclasses import replace
from datetime import date, timedelta

import pytest

from coordinator.standing import queue
from coordinator.standing.service import StandingCoordinator
from coordinator.store import Store
from dnadmm.base.errors import InputError
from dnadmm.net.consortium.members import load_consortium
from dnadmm.net.consortium.submission import Signed, sign
from dnadmm.net.tls import issuing
from dnadmm.net.tls.bundle import Bundle, analyst
from dnadmm.net.tls.signing import BundleSigner
from dnadmm.net.wire.analyst import Analyst
from dnadmm.net.wire.transport import Transport
from dnadmm.study import Study
from harness.cluster import wait_until
from harness.standing import TABLE
from tests.standing.consortium import PLAIN, SITES, assert_pooled, consortium, events, hand_in

STUDY = Study.parse(PLAIN | {"agents": SITES, "masked": True})


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    with consortium(tmp_path_factory.mktemp("standing"), tls=True) as standing:
        yield standing.up()
        assert all(process.popen.poll() is None for process in standing.running.values())


@pytest.fixture
def standing(shared):
    yield shared
    shared.terms("north")


def signer(standing, folder, member):
    return BundleSigner(Bundle.load(standing.folder / folder, member))


def assert_refused(standing, study_id, words, by="north", analyst="ana"):
    entry, model = standing.result(study_id, analyst)
    by = by or entry.ending.site
    assert (entry.stage, entry.ending.exit(), model) == ("refused", 2, None)
    assert entry.ending.reason.startswith(f"{by} refuses the study: ")
    assert words in entry.ending.reason
    last = standing.audit(by, study_id)[-1]
    assert last["event"] == "refused"
    assert entry.ending.reason.endswith(last["reason"])


def test_an_allowed_study_gives_the_pooled_model_of_the_offered_columns(standing):
    entry, model = standing.result(study_id := standing.submit(target="y"))
    assert_pooled(model, (0, 1, 2, 3))
    assert model.study.masked
    assert entry.status == "converged"
    assert json.loads((standing.folder / f"north/studies/{study_id}/model.json").read_text())["rows"] == 240
    assert events(standing, "north", study_id)[:4] == ["submitted", "started", "study", "accepted"]


def test_only_the_analyst_can_read_a_result_unless_the_study_publishes_it(standing):
    for publish in (False, True):
        _, model = standing.result(standing.submit(formula="y ~ x2", publish=publish))
        stored = (standing.folder / "state/coordinator.sqlite").read_bytes()
        assert (repr(model.by_target()["y"][1]["x2"]).encode() in stored) == publish


@pytest.mark.parametrize(
    "study",
    [
        {"formula": "y ~ x4"},
        {"formula": "y ~ x0 + offset(X4)"},
        {"formula": "x4 ~ x0"},
        {"target": "y", "features": "x0,x4"},
        PLAIN | {"where": "x4 > 0"},
        PLAIN | {"weights": "x4"},
        PLAIN | {"cluster": "x4"},
        PLAIN | {"missing": "x4=1"},
        PLAIN | {"recode": "north:x4:1=2"},
        {"describe": True, "by": "x4"},
        {"formula": "Surv(x0, y > 0) ~ x1 + strata(x4)", "loss": "cox"},
    ],
    ids=str,
)
def test_another_column_is_refused(standing, study):
    assert_refused(standing, standing.submit(**study), "offers no column", by=None)


@pytest.mark.parametrize(
    ("terms", "study", "words"),
    [
        ({"table": {"analysts": ["ben"]}}, {}, "no table 'trial' to the analyst 'ana'"),
        ({"partners": ["south"]}, {}, "partners do not include east"),
        ({"table": {"expires": str(date.today() - timedelta(days=1))}}, {}, "expired on"),
        ({"studies_per_day": 0}, {}, "limit on studies a day is 0"),
        ({"min_rows": 81}, {}, "fewer complete rows"),
        ({"table": {"data": "gone.csv"}}, {}, "its data file does not exist"),
    ],
    ids=["analyst", "partner", "expiry", "quota", "rows", "file"],
)
def test_what_one_sites_file_does_not_allow_is_refused(standing, terms, study, words):
    standing.terms("north", **terms)
    assert_refused(standing, study_id := standing.submit(**PLAIN, **study), words)
    assert not any("sum" in events(standing, site, study_id) for site in SITES)


def test_another_table_is_refused(standing):
    assert_refused(standing, standing.submit(table="heart", **PLAIN), "no table 'heart'", by=None)


def test_an_open_study_is_refused_until_every_site_allows_it(standing):
    for name in ("south", "east"):
        standing.terms(name, require_masked=False)
    assert_refused(standing, standing.submit(masked=False, **PLAIN), "only to masked studies")
    standing.terms("north", {"require_masked": False})
    assert_pooled(standing.result(standing.submit(masked=False, **PLAIN))[1])


def test_a_days_studies_are_counted_for_each_table_and_its_last_day_counts(standing):
    for name in SITES:
        own = (
            {"studies_per_day": 2, "expires": str(date.today() + timedelta(days=1))}
            if name == "north"
            else {}
        )
        standing.terms(name, tables={"scarce": own})
    for _ in range(2):
        assert_pooled(standing.result(standing.submit(table="scarce", **PLAIN))[1])
    assert_refused(
        standing, standing.submit(table="scarce", **PLAIN), "studies a day is 2 for table 'scarce'"
    )
    assert_pooled(standing.result(standing.submit(**PLAIN))[1])


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"table": "../north.csv"}, "never a path"),
        ({"topology": "/etc/hosts"}, "never names a path"),
        ({"rename": "x4=x0"}, "leave out rename"),
        ({"sites": {"north": {"sheet": "2"}}}, "leave out sheet"),
        ({"header": False}, "leave out header"),
        ({"masked": False, "on_loss": "continue", "min_agents": 2}, "leave out on_loss"),
        ({"agents": [*SITES, "west"]}, "no site 'west'"),
        ({"relay": "127.0.0.1:9"}, "leave out relay"),
    ],
    ids=str,
)
def test_what_no_site_would_take_does_not_enter_the_queue(standing, keys, words):
    with pytest.raises(InputError, match=words):
        standing.submit(**PLAIN | keys)


def test_an_altered_study_is_refused(standing):
    signed = sign("ana", TABLE, STUDY, signer(standing, "certs/ana", analyst("ana")))
    altered = replace(signed, text=signed.text.replace(b"x1", b"x2"))
    assert_refused(standing, hand_in(standing, altered), "the signature does not match the text", by=None)


@pytest.mark.parametrize(
    ("folder", "member", "words"),
    [
        ("south", "south", "that of 'south'"),
        ("coordinator", "coordinator", "that of 'coordinator'"),
        ("ben", analyst("ben"), "that of 'analyst ben'"),
    ],
)
def test_a_study_that_another_member_signed_is_refused(standing, folder, member, words):
    signed = sign("ana", TABLE, STUDY, signer(standing, f"certs/{folder}", member))
    assert_refused(standing, hand_in(standing, signed), words, by=None)


def test_a_study_with_no_signature_is_refused(standing):
    signed = Signed(sign("ana", TABLE, STUDY, None).text)
    assert_refused(standing, hand_in(standing, signed), "there is no certificate", by=None)


def test_a_site_that_pins_an_analyst_refuses_another_key_of_the_same_ca(standing):
    shutil.copytree(standing.folder / "certs/ca", standing.folder / "again/ca")
    issuing.create(standing.folder / "again", [], 30, analysts=["ana"])
    genuine = Bundle.load(standing.folder / "certs/ana", analyst("ana"))
    partners = [
        f"{name} {Bundle.load(standing.folder / 'certs' / name, name).fingerprint}" for name in SITES[1:]
    ]
    standing.terms("north", {"analysts": [f"ana {genuine.fingerprint}"]}, partners=partners)
    forged = sign("ana", TABLE, STUDY, signer(standing, "again/ana", analyst("ana")))
    assert_refused(standing, hand_in(standing, forged), "not the one that is pinned")
    assert_pooled(standing.result(standing.submit(**PLAIN))[1])


def test_a_replayed_study_is_refused(standing):
    signed = sign("ana", TABLE, STUDY, signer(standing, "certs/ana", analyst("ana")))
    assert_pooled(standing.result(hand_in(standing, signed))[1])
    assert_pooled(standing.result(hand_in(standing, signed))[1])  # the coordinator knows it as the same one
    assert_pooled(standing.result(standing.submit(**PLAIN))[1])  # by when every site has closed it

    standing.running["coordinator"].kill()
    shutil.rmtree(standing.folder / "state")
    standing.up("coordinator")
    assert_refused(standing, hand_in(standing, signed), "takes none twice", by=None)
    assert all(events(standing, site, signed.id).count("started") == 1 for site in SITES)


def test_an_analyst_sees_only_their_own_studies_and_tables(standing):
    standing.terms("north", tables={"theirs": {"analysts": ["ben"], "columns": ["x4", "y"]}})
    standing.result(study_id := standing.submit(**PLAIN))
    ana, ben = standing.analyst("ana"), standing.analyst("ben")
    wait_until(lambda: "theirs" in str(asyncio.run(ben.sites())), "the new table")
    assert not any(word in str(asyncio.run(ana.sites())) for word in ("theirs", "x4", "ben"))
    assert asyncio.run(ben.studies()).entries == ()
    with pytest.raises(InputError, match="ben has no study"):
        standing.result(study_id, "ben")
    with pytest.raises(InputError, match="ben has no study"):
        asyncio.run(ben.cancel(study_id))


@pytest.mark.parametrize(("folder", "member"), [("north", "north"), ("ben", analyst("ben"))])
def test_no_other_certificate_passes_for_an_analyst(standing, folder, member):
    transport = Transport(Bundle.load(standing.folder / "certs" / folder, member))
    with pytest.raises(InputError, match=f"the certificate of {member}, not of an analyst called 'ana'"):
        asyncio.run(Analyst(standing.analyst().coordinator, "ana", transport).studies())


def test_the_log_is_printed_in_words_and_its_chain_holds(standing):
    standing.terms("north", partners=[])
    standing.result(study_id := standing.submit(**PLAIN))
    printed = standing.site("log", "north")
    assert printed.returncode == 0, printed.stderr
    assert f"the analyst ana asks for study {study_id}, on table trial" in printed.stdout
    assert f"refused study {study_id}: its partners do not include east, south" in printed.stdout
    assert '"event"' not in printed.stdout
    assert "north.csv" not in printed.stdout


@pytest.mark.slow
@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"study": STUDY.model_copy(update={"publish": True})}, "not the one that the analyst signed"),
        ({"run": "0" * 16}, "plan is for another study"),
    ],
    ids=["study", "run"],
)
def test_a_coordinator_cannot_run_another_study_under_a_signed_one(standing, monkeypatch, change, words):
    honest = queue._new_board
    monkeypatch.setattr(queue, "_new_board", lambda *given: honest(*given).model_copy(update=change))

    async def attempt():
        transport = Transport(Bundle.load(standing.folder / "certs/coordinator", "coordinator"))
        store, ana = Store(standing.folder / "dishonest"), standing.analyst()
        async with StandingCoordinator(load_consortium(standing.file), transport, store).serve(
            ana.coordinator
        ):
            study_id = (await ana.submit({"table": TABLE} | PLAIN)).id
            return [update async for update in ana.follow(study_id)][-1]

    standing.running["coordinator"].kill()
    try:
        last = asyncio.run(attempt())
    finally:
        standing.up("coordinator")
    assert (words in last.entry.ending.reason, last.sealed) == (True, b"")
    assert any(
        words in entry.get("reason", "") for entry in standing.audit(last.entry.ending.site, last.entry.id)
    )
    assert not any("sum" in events(standing, site, last.entry.id) for site in SITES)
