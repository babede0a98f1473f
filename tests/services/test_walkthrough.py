"""The organiser's guide to one study, with each command run as written on its own host."""

import re
import shutil

import numpy as np
import pytest

from harness import hosts as test_hosts
from harness.sites import fit, slopes
from tests.manual import guide, shell
from tests.sites import draw

MANUAL = guide("organiser").split("## A standing consortium")[0]
MEMBERS = ["organiser", "north", "east", "south"]
SMOKING = ["never", "former", "current"]


@pytest.mark.skipif(not test_hosts.available(), reason="needs root, iproute2 and nftables")
@pytest.mark.skipif(not shutil.which("tinyproxy"), reason="needs Debian's tinyproxy-bin")
def test_the_walkthrough(cluster):
    folder, (x, y) = cluster.folder, draw(95, rows=300, columns=2, loss="logistic")
    smoking = np.where(np.arange(300) < 99, 0, np.arange(300) % 3)  # north has a single current smoker
    smoking[99] = 2
    for member, rows in zip(MEMBERS, [[], range(100), range(100, 200), range(200, 300)], strict=True):
        (folder / member).mkdir()
        (folder / member / "study.toml").write_text(re.search(r"```toml\n(.*?)```", MANUAL, re.S)[1])
        cells = ([f"P-{row}", *x[row].tolist(), SMOKING[smoking[row]], int(y[row])] for row in rows)
        lines = (",".join(map(str, row)) + "\n" for row in cells)
        (folder / member / "heart.csv").write_text("patient_id,age,bmi,smoker,readmitted\n" + "".join(lines))
    blocks = iter(re.findall(r"```sh\n# (\w+)\n(.*?)```", MANUAL, re.S))

    with test_hosts.Hosts([*MEMBERS, "proxy"]) as hosts:
        (folder / "hosts").write_text(
            "".join(f"{hosts.address(name)} {name}.example\n" for name in hosts.names)
        )
        (folder / "proxy.conf").write_text("Port 3128\nConnectPort 7000\nConnectPort 7100\n")
        cluster.start(
            [*hosts.knowing("proxy", folder / "hosts"), "tinyproxy", "-d", "-c", folder / "proxy.conf"]
        )
        for site in MEMBERS[1:]:
            hosts.close(site, but_to=["proxy" if site == "east" else "organiser"])

        def run_next_block():
            member, command = next(blocks)
            on_host = hosts.knowing(member, folder / "hosts")
            return cluster.start([*on_host, *shell(f"exec {command}")], cwd=folder / member)

        assert [run_next_block().status() for _ in ("check", "create", "request")] == [0] * 3
        for site in ("north", "east"):
            shutil.copytree(folder / "organiser/certs" / site, folder / site / "tls")
        shutil.copy(folder / "south/tls/request.pem", folder / "organiser")
        assert run_next_block().status() == 0
        shutil.copytree(folder / "organiser/for-south", folder / "south/tls", dirs_exist_ok=True)
        coordinator, _, *agents = (run_next_block() for _ in ("relay", *MEMBERS))
        services = [coordinator, *agents]
        assert [service.status() for service in services] == [0] * 4, [s.output for s in services]
        record = run_next_block()
        assert (record.status(), "sent no iterate" in record.output) == (0, True)

    assert next(blocks, None) is None
    assert not list((folder / "organiser").glob("**/south/key.pem"))
    assert (folder / "organiser/state/report.html").exists()
    x = np.column_stack([x, smoking == 1, smoking == 2])
    expected = slopes(fit(x, y, loss="logistic"))
    for site in MEMBERS[1:]:
        np.testing.assert_allclose(slopes(cluster.model(f"{site}/out")), expected, atol=1e-7)
