"""Services that stay up while certificates come near their end, and pass it."""

import asyncio
import json
import shutil
from datetime import UTC, datetime, timedelta

import pytest

from dnadmm.net.tls import issuing
from harness.cluster import dnadmm, wait_until
from tests.dashboard.boards import get
from tests.standing.consortium import PLAIN, SITES, assert_pooled, consortium

pytestmark = pytest.mark.slow

STARTING = timedelta(seconds=30)  # which is ample for the services to start in


def issue(standing, left, *folders):
    """These members get new certificates, which have that long left."""
    certs = standing.folder / "certs"
    for folder in folders:
        shutil.rmtree(certs / folder)
    began = datetime.now(UTC) + left - timedelta(days=30)
    issuing.create(certs, SITES, 30, relay=bool(standing.relay), analysts=standing.analysts, now=began)


def with_old_ca(folder, **options):
    issuing.create(folder / "certs", [], 400, now=datetime.now(UTC) - timedelta(days=100))
    return consortium(folder, tls=True, **options)


def sites_of(standing):
    status = json.loads(get(f"http://{standing.dashboard}/", "/api/status").text)
    return {site["name"]: site for site in status["sites"]}


def test_every_service_warns_when_the_last_fortnight_begins_under_it(tmp_path):
    with with_old_ca(tmp_path, relayed=True) as standing:
        issue(standing, timedelta(days=14) + STARTING, "coordinator", "relay", "north", "ana")
        asyncio.run(standing.up().analyst().studies())
        for name in ("coordinator", "relay", "north"):
            standing.running[name].says(f"warning: {tmp_path / 'certs' / name / 'cert.pem'} expires on")
        for member in ("north", "analyst ana"):
            standing.running["coordinator"].says(f"warning: the certificate of {member} expires on")
        assert standing.running["coordinator"].output.count("warning") == 3
        assert "warning: " + str(tmp_path / "certs") not in standing.running["south"].output

        sites = sites_of(standing)
        assert [name for name in SITES if sites[name]["certificate_notice"]] == ["north"]
        assert "connected, certificate expires on" in dnadmm("status", standing.dashboard).stdout
        metrics = get(f"http://{standing.dashboard}/", "/metrics").text.splitlines()
        (first,) = (line for line in metrics if line.startswith("dnadmm_first_certificate_expiry"))
        assert float(first.split()[1]) == sites["north"]["certificate_expires"]


def test_a_site_whose_certificate_expires_is_away_until_it_is_renewed(tmp_path):
    with with_old_ca(tmp_path) as standing:
        issue(standing, STARTING, "north")
        standing.up().running["coordinator"].says("the certificate of north expired on")
        wait_until(lambda: not sites_of(standing)["north"]["connected"], "north to be away")
        standing.running["north"].says("expired on")
        members = asyncio.run(standing.analyst().sites()).members
        assert [member.name for member in members if member.connected] == ["south", "east"]

        study_id = standing.submit(**PLAIN)
        told = "for north to answer, but at north, its certificate expired on"
        wait_until(lambda: told in standing.entry(study_id).in_words, lambda: standing.output)
        standing.running["coordinator"].kill()
        standing.up("coordinator")
        wait_until(lambda: told in standing.entry(study_id).in_words, lambda: standing.output)

        issue(standing, timedelta(days=29), "north")
        assert_pooled(standing.result(study_id)[1])
        north = sites_of(standing)["north"]
        assert (north["connected"], north["certificate_notice"]) == (True, None)


def test_no_site_shows_as_connected_to_a_coordinator_whose_certificate_has_expired(tmp_path):
    with with_old_ca(tmp_path) as standing:
        issue(standing, STARTING, "coordinator")
        standing.up().running["coordinator"].says("cert.pem expired on")
        wait_until(lambda: not any(site["connected"] for site in sites_of(standing).values()), "none")
        standing.running["north"].says(f"the coordinator at {standing.address} expired on")
