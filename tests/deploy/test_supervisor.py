import subprocess
import sys

import pytest

from dnadmm_cli.deploy.supervisor import MAX_RESTARTS

SUPERVISE = (
    "import sys; from dnadmm_cli.deploy.supervisor import supervise; sys.exit(supervise(sys.argv[1:], 0))"
)


def supervised(script):
    return [sys.executable, "-c", SUPERVISE, "sh", "-c", f"echo started; {script}"]


@pytest.mark.parametrize(
    ("script", "status", "starts"),
    [
        *((f"exit {verdict}", verdict, 1) for verdict in (0, 2, 3, 4)),
        ("exit 1", 1, 1 + MAX_RESTARTS),
        ("kill -9 $$", 137, 1 + MAX_RESTARTS),
        ("test -e crashed || { touch crashed; kill -9 $$; }", 0, 2),
    ],
)
def test_only_a_crash_is_retried_and_not_for_ever(tmp_path, script, status, starts):
    done = subprocess.run(supervised(script), cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, done.stdout.count("started")) == (status, starts)


def test_a_stop_is_passed_on_and_is_final():
    with subprocess.Popen(supervised("exec sleep 60"), stdout=subprocess.PIPE, text=True) as process:
        assert process.stdout.readline() == "started\n"
        process.terminate()
        assert (process.wait(30), process.stdout.read()) == (143, "")
