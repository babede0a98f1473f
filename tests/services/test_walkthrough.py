"""The commands of `docs/deployment.md`, as written, each on its own host and in its own folder."""

import os
import re
import shutil
import sysconfig

import numpy as np
import pytest

from harness import hosts as test_hosts
from harness.sites import fit, slopes
from tests.sites import ROOT, draw

MANUAL = (ROOT / "docs/deployment.md").read_text()
MEMBERS = ["organiser", "north", "south"]


@pytest.mark.skipif(not test_hosts.available(), reason="needs root, iproute2 and nftables")
def test_the_walkthrough(cluster):
    folder, (x, y) = cluster.folder, draw(95, loss="logistic")
    for member, rows in zip(MEMBERS, [[], range(100), range(100, 200)], strict=True):
        (folder / member).mkdir()
        (folder / member / "study.toml").write_text(re.search(r"```toml\n(.*?)```", MANUAL, re.S)[1])
        lines = (f"P-{row},{','.join(map(repr, x[row].tolist()))},{y[row]}\n" for row in rows)
        (folder / member / "patients.csv").write_text("patient,a,b,c,d,e,outcome\n" + "".join(lines))
    blocks = iter(re.findall(r"```sh\n# (\w+)\n(.*?)```", MANUAL, re.S))
    path = f"PATH={sysconfig.get_path('scripts')}{os.pathsep}{os.environ['PATH']}"

    with test_hosts.Hosts(MEMBERS) as hosts:
        (folder / "hosts").write_text("".join(f"{hosts.address(name)} {name}.example\n" for name in MEMBERS))

        def run_next_block():
            member, command = next(blocks)
            script = f"mount --bind ../hosts /etc/hosts && exec {command}"
            return cluster.start([*hosts.on(member), "env", path, "sh", "-c", script], cwd=folder / member)

        assert [run_next_block().status() for _ in ("check", "create", "request")] == [0] * 3
        shutil.copytree(folder / "organiser/certs/north", folder / "north/tls")
        shutil.copy(folder / "south/tls/request.pem", folder / "organiser")
        assert run_next_block().status() == 0
        shutil.copytree(folder / "organiser/for-south", folder / "south/tls", dirs_exist_ok=True)
        services = [run_next_block() for _ in MEMBERS]
        assert [service.status() for service in services] == [0] * 3, [s.output for s in services]

    assert next(blocks, None) is None
    assert not list((folder / "organiser").glob("**/south/key.pem"))
    assert (folder / "organiser/state/report.html").exists()
    expected = slopes(fit(x, y, loss="logistic", l1=0.02, standardize=True))
    for site in MEMBERS[1:]:
        np.testing.assert_allclose(slopes(cluster.model(f"{site}/out")), expected, atol=1e-7)
