"""A Compose project under test, and the checks that hold for every one."""

import json
import os
import re
import time
import urllib.error
import urllib.request

from harness.cluster import free_port
from tests.containers.engine import inspect, run

# Lists the private keys and the tables that a container can read, wherever they are mounted.
_SEARCH = r"""
import hashlib, json, os
found = {}
for folder, folders, files in os.walk("/"):
    if folder == "/":
        folders[:] = set(folders) - {"proc", "sys", "dev", "usr", "opt"}
    for path in (os.path.join(folder, name) for name in files):
        if os.path.isfile(path) and os.access(path, os.R_OK):
            content = open(path, "rb").read()
            if b"PRIVATE KEY-----" in content or content.startswith(b"age,sex,"):
                found[path] = hashlib.sha256(content).hexdigest()
print(json.dumps(found))
"""


class Project:
    """A context manager, which takes down all that it brought up."""

    def __init__(self, compose, folder, **variables):
        self._compose, self.folder, self.port = compose, folder, free_port()
        ours = {key: value for key, value in os.environ.items() if not key.startswith("COMPOSE_")}
        self._environment = ours | {"DNADMM_PORT": str(self.port), "DOCKER_BUILDKIT": "0"} | variables

    def __enter__(self):
        return self

    def __exit__(self, failure, *_):
        if failure:
            print(self.compose("logs", "--no-color", check=False))
        containers = self.compose("ps", "--all", "--quiet").split()
        project = containers and inspect(containers[0])[0]["Config"]["Labels"]["com.docker.compose.project"]
        self.compose("down", "--volumes")
        for kind in (["ps", "--all"], ["network", "ls"], ["volume", "ls"]):
            label = f"--filter=label=com.docker.compose.project={project}"
            assert not run("docker", *kind, "--quiet", label).stdout

    def compose(self, *arguments, check=True):
        return run(*self._compose, *arguments, cwd=self.folder, env=self._environment, check=check).stdout

    def containers(self):
        found = inspect(*self.compose("ps", "--all", "--quiet").split())
        return {each["Config"]["Labels"]["com.docker.compose.service"]: each for each in found}

    def log(self, service):
        done = run("docker", "logs", self.containers()[service]["Id"])
        return done.stdout + done.stderr

    def python(self, service, program):
        return run("docker", "exec", self.containers()[service]["Id"], "python3", "-c", program).stdout

    def await_health(self, *services):
        ids = [each["Id"] for service, each in self.containers().items() if service in services]
        assert len(ids) == len(services)
        eventually(lambda: all(each["State"]["Health"]["Status"] == "healthy" for each in inspect(*ids)))

    def exits(self, *services):
        containers = self.containers()
        statuses = run("docker", "wait", *(containers[each]["Id"] for each in services), seconds=300).stdout
        return list(map(int, statuses.split()))

    def model(self, service):
        return json.loads((self.folder / "out" / service / "model.json").read_text())

    def get(self, path, token=None):
        """The dashboard's HTTP status and body, from the host."""
        headers = {"Authorization": f"Bearer {token}"} if token else {}
        request = urllib.request.Request(f"http://127.0.0.1:{self.port}{path}", headers=headers)
        try:
            with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(
                request, timeout=30
            ) as reply:
                return reply.status, reply.read().decode()
        except urllib.error.HTTPError as refusal:
            with refusal:
                return refusal.code, ""
        except OSError:
            return None, ""

    def status(self, token):
        code, body = self.get("/api/status", token)
        return json.loads(body) if code == 200 else {}


def eventually(condition, seconds=240):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.5)
    return result


def token_in(output, port):
    return re.search(rf"http://127\.0\.0\.1:{port}/\?token=(\S+)", output)[1]


def check_dashboard(project, token, agents):
    eventually(lambda: project.get("/healthz")[0] == 200)
    assert project.get("/api/status")[0] in (401, 403)
    assert project.get("/api/status", "wrong")[0] in (401, 403)
    assert len(project.status(token)["agents"]) == agents
    published = {
        service: each["HostConfig"]["PortBindings"] for service, each in project.containers().items()
    }
    (bindings,) = published.pop("coordinator").values()
    assert bindings == [{"HostIp": "127.0.0.1", "HostPort": str(project.port)}]
    assert not any(published.values())


def check_isolation(project, running):
    """Each sees its own key and table and no other, the CA's key included, and can change neither."""
    seen = []
    for service in running:
        found = json.loads(project.python(service, _SEARCH))
        assert set(found) == {"/tls/key.pem"} | (set() if service == "coordinator" else {"/data/table"})
        seen += found.values()
        own = project.python(
            service,
            "import os; print(os.getuid() != 0, *(p for p in ('/', '/opt', '/tls', '/data/table', '/study', "
            "'/site', '/out') if os.path.exists(p) and not os.statvfs(p).f_flag & os.ST_RDONLY));"
            "print(open('/proc/self/status').read())",
        )
        assert own.startswith("True /out\n")
        assert "CapBnd:\t0000000000000000" in own
        assert "NoNewPrivs:\t1" in own
    assert len(set(seen)) == len(seen)
    containers = project.containers()
    outputs = [
        m["Source"] for each in running for m in containers[each]["Mounts"] if m["Destination"] == "/out"
    ]
    assert len(set(outputs)) == len(running)
    for agent in set(running) - {"coordinator"}:
        assert all(each["Internal"] for each in inspect(*containers[agent]["NetworkSettings"]["Networks"]))
