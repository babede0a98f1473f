"""What is declared in one place is known in that place alone, or is held to it here."""

import ast
import inspect
from dataclasses import fields

import pytest
import typer

import dnadmm
from dnadmm.analyses.registry import ANALYSES
from dnadmm.net.wire.messages import PAYLOADS
from dnadmm.net.wire.stubs import sums_pb2
from dnadmm.solver.losses.families import FAMILIES
from dnadmm.solver.penalties import PENALTIES
from dnadmm.study import Reading, Study
from dnadmm_cli.app import app
from tests.sites import ROOT

PACKAGES = ("dnadmm", "agent_service", "coordinator", "relay", "dnadmm_cli")
NOT_FLAGS = {"missing_in", "sites", "analysis_options"}  # where a study keeps what other flags say
# An estimator is handed its columns and sites, and has no processes, links or coordinator.
NOT_PARAMETERS = {
    "weights",  # which `fit` takes, as `sample_weight`
    *Reading.model_fields,
    *("agents", "target", "features", "drop", "positive", "sites", "describe", "by"),
    *("analysis", "analysis_options"),
    *("relay", "pace", "publish", "on_loss", "min_agents"),
}


def nodes(besides):
    for path in (path for package in PACKAGES for path in (ROOT / package).rglob("*.py")):
        if not (name := path.relative_to(ROOT).as_posix()).startswith(besides):
            yield from ((name, node) for node in ast.walk(ast.parse(path.read_text("utf-8"))))


def test_nothing_asks_which_family_it_has():
    classes = {kind.__name__ for kind in FAMILIES.values()}
    for name, node in nodes(besides="dnadmm/solver/losses/families"):
        assert getattr(node, "id", None) not in classes, name
        if isinstance(node, ast.Compare | ast.MatchValue):
            assert FAMILIES.keys().isdisjoint(getattr(part, "value", 0) for part in ast.walk(node)), name


def test_nothing_asks_which_penalty_it_has_beyond_the_elastic_net():
    words = {word for kind in PENALTIES[1:] for word in (kind.__name__, *max(kind.titles, key=len))}
    for name, node in nodes(besides=("dnadmm/solver/penalties", "dnadmm/api")):
        if isinstance(getattr(node, "ctx", None), ast.Load):
            assert getattr(node, "id", getattr(node, "attr", None)) not in words, name


def test_nothing_outside_the_analyses_asks_which_one_a_study_has():
    classes = {type(analysis).__name__ for analysis in ANALYSES.values()}
    documents = {analysis.document.__name__ for analysis in ANALYSES.values()}
    # The public functions of Python each run one analysis, and `serve` is one of them.
    entry_points = ("dnadmm/api", "agent_service/objective.py")
    for name, node in nodes(besides=("dnadmm/analyses", "dnadmm/study/analysis_choice.py", *entry_points)):
        assert getattr(node, "id", None) not in classes, name
        if isinstance(node, ast.Attribute) and "study" in ast.unparse(node.value).lower():
            assert node.attr not in ("describe", "analysis"), name
        if isinstance(node, ast.Call) and ast.unparse(node.func) == "isinstance":
            assert ast.unparse(node.args[1]) not in documents, name
        if isinstance(node, ast.Compare | ast.MatchValue):
            assert ANALYSES.keys().isdisjoint(getattr(part, "value", 0) for part in ast.walk(node)), name


def test_only_the_protocol_knows_the_revision_of_a_script():
    for name, node in nodes(besides=("dnadmm/protocol", "agent_service/link.py")):
        assert getattr(node, "attr", None) != "revision", name


@pytest.mark.parametrize("key", Study.model_fields)
def test_an_option_is_a_flag_a_line_of_the_reference_and_a_parameter(key):
    flags = {flag for option in typer.main.get_command(app).commands["run"].params for flag in option.opts}
    assert (f"--{key.replace('_', '-')}" in flags) != (key in NOT_FLAGS)
    assert f"`{key}`" in (ROOT / "docs/reference.md").read_text("utf-8")
    assert (key in dnadmm.ConsensusRegressor().get_params()) != (key in NOT_PARAMETERS)


@pytest.mark.parametrize("taker", ["ConsensusRegressor", "ConsensusClassifier", "solve"])
def test_parameters_have_the_studys_defaults(taker):
    parameters = inspect.signature(getattr(dnadmm, taker)).parameters
    assert taker == "solve" or set(parameters) <= set(Study.model_fields)
    for key in set(parameters) & set(Study.model_fields):
        default = getattr(Study(), key)
        assert parameters[key].default == (None if default == {} else default)


def test_every_payload_has_a_message_with_its_fields():
    oneofs = (*sums_pb2.Payload.DESCRIPTOR.fields, *sums_pb2.Step.DESCRIPTOR.fields)
    messages = {field.message_type.name: set(field.message_type.fields_by_name) for field in oneofs}
    assert messages == {kind.__name__: {field.name for field in fields(kind)} for kind in PAYLOADS}
