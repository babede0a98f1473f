from datetime import UTC, datetime, timedelta
from types import SimpleNamespace

import pytest

from dnadmm.base.limits import DAY
from dnadmm.net.tls import expiry, issuing
from dnadmm.net.tls.bundle import Bundle
from dnadmm.net.tls.expiry import Expiry, ExpiryWatch

END = datetime(2031, 3, 20, 12, 30, tzinfo=UTC).timestamp()
NORTH = Expiry("the certificate of north", END, "renew it")


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now=END - 20 * DAY)
    monkeypatch.setattr(expiry, "time", SimpleNamespace(time=lambda: clock.now))
    return clock


def live_until(moment, clock, watch):
    while clock.now < moment:
        clock.now += 60
        watch.warn()


def test_it_warns_once_a_day_for_the_last_fortnight_and_once_at_the_end(clock, caplog):
    watch = ExpiryWatch(NORTH)
    live_until(END - 14 * DAY, clock, watch)
    assert caplog.messages == []
    live_until(END + 5 * DAY, clock, watch)
    assert caplog.messages == [
        *["the certificate of north expires on 2031-03-20 12:30 UTC: renew it"] * 14,
        "the certificate of north expired on 2031-03-20 12:30 UTC: renew it",
    ]


def test_a_member_that_calls_often_is_warned_of_once_and_a_renewal_ends_that(clock, caplog):
    clock.now, watch = END - 3 * DAY, ExpiryWatch()
    for _ in range(3):
        watch.watch(NORTH)
    watch.watch(Expiry(NORTH.subject, END + 365 * DAY, NORTH.cure))
    live_until(END + DAY, clock, watch)
    assert len(caplog.messages) == 1


def test_a_ca_that_is_about_to_expire_is_named_with_its_own_cure(tmp_path, caplog):
    issuing.create(tmp_path, [], 30, now=datetime.now(UTC) - issuing._CA_LIFE + timedelta(days=10))
    issuing.create(tmp_path, ["north"], 9)
    bundle = Bundle.load(tmp_path / "north", "north")
    ExpiryWatch(*bundle.expiries).warn()  # which does not say it again so soon
    own, of_ca = caplog.messages
    assert own.startswith(f"{tmp_path / 'north/cert.pem'} expires on")
    assert of_ca.startswith(f"the study's CA, {tmp_path / 'north/ca.pem'}, expires on")
    assert "a new CA" in of_ca
