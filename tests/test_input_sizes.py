"""Studies and models of absurd shapes are refused in a short message, and the largest real ones are not."""

import json
import random
import tomllib

import pytest

from dnadmm.analyses.model.file import read_model
from dnadmm.analyses.saving import answer_json
from dnadmm.base.errors import InputError
from dnadmm.base.input_sizes import check_toml
from dnadmm.base.limits import MAX_COLUMNS, MAX_DEPTH
from dnadmm.net.wire.codec import NOTICES, Malformed
from dnadmm.net.wire.messages import Welcome
from dnadmm.net.wire.stubs.coordinator_pb2 import Notice
from dnadmm.study import Study
from dnadmm.study.file import load_edges, load_study
from harness.sites import fit
from tests.sites import draw


def names(count):
    return [f"c{at}" for at in range(count)]


def refusal(read, *arguments):
    with pytest.raises(InputError) as raised:
        read(*arguments)
    assert len(str(raised.value)) < 1_000
    return str(raised.value)


STUDIES = {
    "nested lists": (lambda: "\n\ndrop = " + "[" * 2_000 + "]" * 2_000, "line 3: lists, tables and dotted"),
    "nested tables": (lambda: "lower = " + "{a = " * 2_000 + "1" + "}" * 2_000, "nested 8 deep"),
    "dotted key": (lambda: "a." * 30_000 + "a = 1", "nested 8 deep"),
    "quoted dotted key": (lambda: "'a' . \"b\"\t." * 10_000 + "a = 1", "nested 8 deep"),
    "dotted heading": (lambda: "[" + "1." * 30_000 + "a]", "nested 8 deep"),
    "long integer": (lambda: "seed = " + "9" * 5_000, "200 characters at most"),
    "long hexadecimal": (lambda: "drop = [0x" + "f_f" * 5_000 + "]", "200 characters at most"),
    "long fraction": (lambda: "l2 = 0." + "3" * 5_000, "200 characters at most"),
    "large integer": (lambda: "l2 = " + "9" * 199, "l2 should be less than"),
    "long list": (lambda: f"drop = {names(200_000)}", "drop should have 100,001 entries at most"),
    "long list as text": (lambda: f"missing = '{','.join(names(200_000))}'", "100,001 entries at most"),
    "long group": (lambda: f"group = [{names(200_000)}]", "100,001 entries at most"),
    "long table": (lambda: "[lower]\n" + "=0\n".join(names(100_002)) + "=0", "100,001 entries at most"),
    "many values": (lambda: "drop = [" + "1," * 1_000_000 + "]", "1,000,000 names, numbers and brackets"),
    "many lines": (lambda: "\n" * 2_000_001, "2,000,000 lines"),
    "many keys": (lambda: "=1\n".join(names(20_000)) + "=1", "unknown study key 'c0'"),
    "long name": (lambda: f"drop = ['{'x' * 5_000}']", "no text of over 4,096 characters"),
    "long name as text": (lambda: f"target = '{'x' * 200_000}'", "no text of over 4,096 characters"),
    "long choice": (lambda: f"loss = '{'x' * 200_000}'", "loss should be 'squared'"),
    "long agent": (lambda: f"agents = ['{'x' * 4_000}']", "cannot name an agent"),
    "long key": (lambda: f"'{'x' * 200_000}' = 1", "unknown study key"),
    "long key twice": (lambda: f"['{'x' * 200_000}']\n" * 2, "line 2"),
    "long path": (lambda: f"topology = '{'x' * 3_000}'", "neither a file nor"),
    "open quotes": (lambda: 'drop = "' + '\\"' * 200_000, "not valid TOML"),
}


@pytest.mark.parametrize("shape", STUDIES)
def test_a_study_file_past_a_limit_is_refused(tmp_path, shape):
    text, message = STUDIES[shape]
    (tmp_path / "study.toml").write_text(text())
    assert message in refusal(lambda: load_edges(load_study(tmp_path / "study.toml")))


@pytest.mark.slow
def test_a_study_can_name_every_column_in_every_option_and_still_travel(tmp_path):
    columns = [f"probe [{at}].a, b" for at in range(MAX_COLUMNS)]
    listed, bounds = json.dumps(columns, indent=0), "".join(f'"{name}" = 0.0\n' for name in ["*", *columns])
    text = f"features = {listed}\ncategorical = {listed}\n[lower]\n{bounds}[upper]\n{bounds}"
    (tmp_path / "study.toml").write_text(text)
    study = load_study(tmp_path / "study.toml")
    assert (study.features, len(study.upper)) == (tuple(columns), MAX_COLUMNS + 1)
    assert NOTICES.decode(NOTICES.encode(Welcome(study))) == Welcome(study)


def test_brackets_and_dots_count_outside_strings_and_comments_only():
    """Python's own parser says which of these random lines are TOML."""
    rng, deep, sound = random.Random(0), "[" * (MAX_DEPTH + 1) + "]" * (MAX_DEPTH + 1), 0
    pieces = ['"', "'", '\\"', "\\\\", "\\", "#", "\n", " ", "a." * 9, "[" * 9, "{" * 9, "9" * 201]
    for _ in range(3_000):
        quote, inside = rng.choice(['"', "'", '"""', "'''"]), "".join(rng.choices(pieces, k=rng.randrange(5)))
        start = f"a = [{quote}{inside}{quote}, 1.5, 2.5, "
        try:
            tomllib.loads(f"{start}0]")
        except tomllib.TOMLDecodeError:
            continue
        sound += 1
        check_toml(f"{start}0] # {deep} '")
        with pytest.raises(ValueError, match="nested"):
            check_toml(f"{start}{deep}]")
    assert sound > 1_000


@pytest.mark.parametrize(
    ("edges", "message"),
    [("a b\n" * 10_001, "over 10,000 edges"), ("a " + "\u0301\u0323" * 10**6, "is no agent")],
    ids=["many", "long"],
)
def test_a_file_of_edges_past_a_limit_is_refused(tmp_path, edges, message):
    (tmp_path / "edges").write_text(edges, "utf-8")
    study = Study.parse({"agents": "a,b", "topology": str(tmp_path / "edges")})
    assert message in refusal(load_edges, study)


@pytest.mark.parametrize("shape", ["long list", "nested", "long number", "many values"])
def test_a_study_past_a_limit_is_not_taken_from_the_wire(shape):
    value = {
        "long list": lambda: json.dumps(names(200_000)),
        "nested": lambda: "[" * 5_000 + "]" * 5_000,
        "long number": lambda: "9" * 5_000,
        "many values": lambda: "[" + "[]," * 10**7 + "[]]",
    }[shape]()
    with pytest.raises(Malformed):
        NOTICES.decode(Notice(welcome={"study": {"json": f'{{"drop": {value}}}'}}).SerializeToString())


MODELS = {
    "nested": ("notes", lambda: "[" * 5_000 + "]" * 5_000, "nested too deeply"),
    "long number": ("rows", lambda: "9" * 5_000, "is damaged"),
    "long format": ("format", lambda: "9" * 5_000, "needs a newer dn-admm"),
    "many values": ("notes", lambda: "[" + "[]," * 10**7 + "[]]", "20,000,000 commas and brackets"),
    "many faults": ("notes", lambda: json.dumps([0] * 100_001), "100,001 of its values are wrong"),
    "long key": ("statistics", lambda: json.dumps({"x" * 10**6: "a"}), "is damaged: statistics.xxx"),
    "long list": ("study", lambda: json.dumps({"drop": names(200_000)}), "100,001 entries at most"),
    "multiplying names": (
        "encoding",
        lambda: json.dumps({"features": [{"name": "x" * 10**5, "levels": names(10**4)}], "targets": ["y"]}),
        "longer than a model can be",
    ),
}


@pytest.mark.parametrize("shape", MODELS)
def test_a_model_past_a_limit_is_refused(tmp_path, shape):
    key, value, message = MODELS[shape]
    content = json.loads(answer_json(fit(*draw(0, rows=30, columns=1), sites=1))) | {key: "HERE"}
    (tmp_path / "model.json").write_text(json.dumps(content).replace('"HERE"', value()))
    assert message in refusal(read_model, tmp_path)


def test_options_for_more_sites_than_a_study_can_have_are_refused():
    with pytest.raises(InputError, match="options for 2,000 sites at most"):
        Study.parse({"sites": {f"s{at}": {"missing": ["9"]} for at in range(2001)}})
