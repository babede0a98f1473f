import os
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from dnadmm.base.errors import InputError
from dnadmm.net.tls.bundle import RELAY, Bundle
from dnadmm.study.file import load_study
from dnadmm_cli.deploy import demo_file, demo_setup
from dnadmm_cli.deploy.services import IMAGE_USER, Service

ROOT = Path(__file__).parents[2]
FILE = Path("deployment/docker-compose.yml")


def written():
    return yaml.safe_load(FILE.read_text())["services"]


def test_the_root_file_is_up_to_date():
    remedy = "run `python -m dnadmm_cli.deploy.demo_file > docker-compose.yml`"
    assert (ROOT / "docker-compose.yml").read_text() == demo_file.text(), remedy


def test_the_dockerfile_agrees_on_the_user_and_the_base():
    dockerfile = (ROOT / "Dockerfile").read_text()
    default = yaml.safe_load(demo_file.text())["services"]["setup"]["build"]["args"]["BASE"].partition(":-")[
        2
    ]
    assert f"\nARG BASE={default.removesuffix('}')}\n" in dockerfile
    assert f"\nUSER {IMAGE_USER}:{IMAGE_USER}\n" in dockerfile


def test_the_root_file_and_a_generated_one_fit_the_compose_schema(deploy, tables):
    deploy("compose", *tables("a: $b.csv", "'c\".csv"), agents=["1e3", "Ü.x"], relay="relay.example:7100")
    check = [sys.executable, "-m", "check_jsonschema", "--builtin-schema", "vendor.compose-spec"]
    done = subprocess.run([*check, ROOT / "docker-compose.yml", FILE], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def test_in_the_demo_only_the_set_up_shares_more_than_the_study_or_has_the_ca():
    services = yaml.safe_load(demo_file.text())["services"]
    assert services.pop("setup")["network_mode"] == "none"
    mounts = [mount for service in services.values() for mount in service["volumes"]]
    sources = [mount.partition(":")[0] for mount in mounts if mount != "study:/study:ro"]
    assert len(set(sources)) == len(sources)
    assert "ca" not in sources


@pytest.mark.usefixtures("as_root")
def test_the_demo_can_be_set_up_twice_with_the_same_keys(tmp_path):
    for mount in yaml.safe_load(demo_file.text())["services"]["setup"]["volumes"]:
        (tmp_path / Path(mount.split(":")[1]).relative_to(demo_setup.ROOT)).mkdir(parents=True)
    token, bundle = demo_setup.set_up(tmp_path), Bundle.load(tmp_path / "certs/agent-west", "west")
    assert demo_setup.set_up(tmp_path) == token
    assert Bundle.load(bundle.folder, "west") == bundle
    study = load_study(tmp_path / "study/study.toml")
    assert study.pace > 0
    assert study.k == 1
    assert (tmp_path / "certs/ca/ca-key.pem").stat().st_uid == 0


@pytest.mark.parametrize("name", ["a b.csv", "a:b.csv", "$HOME ${X:-y} $$.csv", "'\"#.csv", "é\n数\x85.csv"])
def test_an_agent_mounts_the_study_and_its_own_table_key_and_output(deploy, tables, tmp_path, name):
    deploy("compose", *tables(name, "s.csv"))
    assert [(m["source"], m["read_only"]) for m in written()["agent-north"]["volumes"]] == [
        (str(tmp_path / name).replace("$", "$$"), True),
        ("./study", True),
        ("./certs/agent-north", True),
        ("./out/agent-north", False),
    ]


def test_names_that_look_alike_get_services_and_keys_of_their_own(deploy, tables):
    names = ["north", "North", "a_b", "a.b", "a-b", "ca", "東", "西", "x" * 62 + "1", "x" * 62 + "2"]
    deploy("compose", *tables(*(f"{n}.csv" for n in range(len(names)))), agents=names)
    assert len(written()) == len(names) + 1
    for name in names:
        assert f"--name={name}" in written()[Service(name).host]["command"]
        Bundle.load(Path("deployment/certs", Service(name).host), name)


def test_a_study_without_agents_takes_their_names_from_the_files(deploy, tables):
    deploy("compose", *tables("leeds.csv", "york.csv"), agents=[])
    assert load_study(Path("deployment/study/study.toml")).agents == ("leeds", "york")


def test_folders_of_the_same_name_are_different_projects(deploy, tables):
    for out in ("a/研究", "b/研究"):
        deploy("compose", *tables(), "--out", out)
    first, second = (Path(out, "研究/.env").read_text().splitlines()[1] for out in "ab")
    assert first != second
    assert first.isascii()


@pytest.mark.parametrize(
    ("arguments", "study", "complaint"),
    [
        (["n.csv"], {}, "2 agents, so it needs as many tables, not 1"),
        (["n.csv", "absent.csv"], {}, "no such file"),
        (["n.csv", "./n.csv"], {}, "given twice"),
        (["n.csv", "."], {}, "not a regular file"),
        (["n.csv", "s.csv", "--image", "a b"], {}, "--image should be"),
        (["n.csv", "s.csv", "--out", "n.csv"], {}, "it is a file"),
        (["n.csv", "s.csv"], {"topology": "absent.txt"}, "neither a file"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(deploy, tables, arguments, study, complaint):
    tables()
    with pytest.raises(InputError, match=complaint):
        deploy("compose", *arguments, **study)
    assert not FILE.parent.exists()


@pytest.mark.usefixtures("as_root")
@pytest.mark.parametrize(
    ("deployer", "owner", "mode", "user", "groups"),
    [
        (0, (0, 0), 0o644, 10001, None),
        (0, (0, 50), 0o640, 10001, ["50"]),
        (0, (1234, 1234), 0o600, 1234, None),
        (1000, (1000, 1000), 0o600, 1000, None),
        (1000, (1234, 50), 0o640, 1000, ["50"]),
    ],
)
def test_an_agent_runs_as_someone_who_can_read_its_table(
    deploy, tables, monkeypatch, deployer, owner, mode, user, groups
):
    for name in ("geteuid", "getegid"):
        monkeypatch.setattr(os, name, lambda: deployer)
    files = (*tables("n.csv", mode=mode), *tables("s.csv"))
    os.chown("n.csv", *owner)
    deploy("compose", *files)
    agent = written()["agent-north"]
    assert (agent["user"], agent.get("group_add")) == (f"{user}:{user}", groups)
    assert (Path("n.csv").stat().st_uid, Path("n.csv").stat().st_mode & 0o777) == (owner[0], mode)
    if not deployer:
        for path in ("certs/agent-north/key.pem", "out/agent-north"):
            assert (FILE.parent / path).stat().st_uid == user


@pytest.mark.usefixtures("as_root")
def test_a_table_that_only_root_can_read_is_refused(deploy, tables):
    with pytest.raises(InputError, match=r"only root can read .*n\.csv"):
        deploy("compose", *tables(mode=0o600))


def test_an_agent_of_any_account_can_read_the_study_that_it_pins(deploy, tables):
    files, usual = tables(), os.umask(0o077)
    try:
        deploy("compose", *files)
    finally:
        os.umask(usual)
    modes = [Path("deployment", name).stat().st_mode & 0o777 for name in ("study", "study/study.toml")]
    assert modes == [0o755, 0o644]


@pytest.mark.parametrize("relay", [{}, {"relay": "relay.example:7100"}])
def test_a_study_with_a_relay_gets_one_with_no_table_or_output_whatever_a_site_is_called(
    deploy, tables, relay
):
    deploy("compose", *tables(), agents=["north", "relay"], **relay)
    assert set(written()) == {"coordinator", "agent-north", "agent-relay", *relay}
    assert load_study(Path("deployment/study/study.toml")).relay == ("relay:7000" if relay else None)
    if relay:
        service = written()["relay"]
        assert [mount["source"] for mount in service["volumes"]] == ["./study", "./certs/relay"]
        assert (service["networks"], "ports" in service) == (["study"], False)
        assert Bundle.owner(Path("deployment/certs/relay")) == RELAY
