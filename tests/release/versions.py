"""Today's code and the release, each as a Python that runs it."""

import shutil
import subprocess
import sys
import sysconfig
import venv
from dataclasses import dataclass
from pathlib import Path

RELEASE = "01dadaf"
ROOT = Path(__file__).parents[2]
STORED = Path(__file__).parent / "stored"


@dataclass(frozen=True)
class Version:
    python: tuple

    @property
    def dnadmm(self):
        return (*self.python, "-m", "dnadmm_cli")

    def coordinator(self, cluster, study, *options):
        addresses = ["--listen", cluster.address, "--dashboard", cluster.dashboard]
        state = ["--state", cluster.folder / "state"]
        return cluster.start([*self.dnadmm, "coordinator", study, *addresses, *state, *options])

    def agent(self, cluster, name, *options):
        files = ["--data", STORED / "data" / f"{name}.csv", "--out", cluster.folder / name]
        command = [*self.dnadmm, "agent", "--name", name, *files, "--coordinator", cluster.address]
        return cluster.start([*command, *options])

    def own_loss(self, cluster, name):
        script = Path(__file__).with_name("own_loss.py")
        data = STORED / "data" / f"{name}.csv"
        return cluster.start([*self.python, script, data, cluster.address, cluster.folder / name])


CURRENT = Version((sys.executable,))


def succeed(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def has_history():
    command = ["git", "-C", ROOT, "cat-file", "-e", f"{RELEASE}^{{commit}}"]
    return bool(shutil.which("git")) and subprocess.run(command, capture_output=True).returncode == 0


def install_release(folder):
    """Into an environment of its own, which borrows this one's dependencies but not its link to the checkout.

    With `-I`, neither the working directory nor PYTHONPATH can put today's code in its place.
    """
    source, home = folder / "release.tar", folder / "environment"
    succeed("git", "-C", ROOT, "archive", "--prefix=release/", f"--output={source}", RELEASE)
    venv.create(home, symlinks=True)
    packages = Path(sysconfig.get_path("purelib", "venv", {"base": home}))
    offline = ["--no-deps", "--no-build-isolation", "--no-index", "--no-cache-dir"]
    succeed(sys.executable, "-m", "pip", "install", *offline, "--target", packages, source)
    borrowed = {sysconfig.get_path("purelib"), sysconfig.get_path("platlib")}
    (packages / "borrowed.pth").write_text("\n".join(borrowed))
    return Version((home / "bin" / "python", "-I"))
