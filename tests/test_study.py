import pytest

from dnadmm.base.errors import InputError
from dnadmm.study import Study
from dnadmm.study.file import load_edges, load_study

STUDY = 'agents = ["nörd", "b", "c"]\ntarget = "y"\nl1 = 0.5\nno_intercept = true\ntopology = "edges.txt"\n'


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"l1": -1}, "l1 should be 'auto' or a number from 0"),
        ({"l2": float("nan")}, "l2 should be a finite number"),
        ({"standardise": True}, "unknown study key 'standardise': did you mean 'standardize'"),
        ({"standardize": "yes"}, "standardize should be a valid boolean"),
        ({"agents": ["a", "a"]}, "names 'a' twice"),
        ({"agents": ["a/b"]}, "cannot name an agent"),
        ({"agents": ["Coordinator"]}, "the coordinator's name"),
        ({"agents": 0}, "agents should be from 1 to 2,000"),
        ({"loss": "hinge"}, "loss should be 'squared', 'logistic'"),
        ({"intercept": True, "no_intercept": True}, "intercept or no_intercept, not both"),
        ({"loss": "custom", "standardize": True}, "a custom loss reads no table"),
        ({"mu": 1}, "belong to --method paper"),
        ({"nuclear": 1, "target": "y"}, "needs several targets"),
        ({"on_loss": "continue"}, "go together"),
        ({"lower": [0, 1]}, "should be one number"),
        ({"lower": "age=old"}, "a list like age=0"),
    ],
)
def test_a_bad_option_is_named(options, message):
    with pytest.raises(InputError, match=message):
        Study.parse(options)


def test_a_study_survives_its_own_json():
    options = {
        "agents": 2,
        "target": 14,
        "drop": '"a,b",c',
        "group_lasso": 1,
        "group": ["p,q", ["r"]],
        "lower": 0,
    }
    study = Study.parse(options)
    assert (study.target, study.drop, study.group) == (("14",), ("a,b", "c"), (("p", "q"), ("r",)))
    assert Study.model_validate_json(study.model_dump_json()) == study


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_study_and_edges_read_the_same_however_they_were_saved(tmp_path, encoding, newline):
    (tmp_path / "study.toml").write_text(STUDY, encoding, newline=newline)
    edges = 'from,to\n# a comment\n\n1 2\n"c";no\u0308rd  # another\n'
    (tmp_path / "edges.txt").write_text(edges, encoding, newline=newline)
    study, edges = load_edges(load_study(tmp_path / "study.toml"))
    assert (study.agents[0], study.intercept, study.topology) == ("nörd", False, "file")
    assert edges == [("nörd", "b"), ("c", "nörd")]


def test_options_override_the_file(tmp_path):
    (tmp_path / "study.toml").write_text(STUDY, "utf-8")
    study = load_study(tmp_path / "study.toml", {"l1": "auto", "intercept": True})
    assert (study.l1, study.intercept, study.target) == ("auto", True, ("y",))


@pytest.mark.parametrize(
    ("edges", "message"),
    [
        ("1 4", "line 1: '4' is no agent"),
        ("1 2\n2 b", "line 2: b cannot be its own"),
        ("1 2 3", "has 3 items"),
    ],
)
def test_a_bad_edge_is_located(tmp_path, edges, message):
    (tmp_path / "study.toml").write_text(STUDY, "utf-8")
    (tmp_path / "edges.txt").write_text(edges)
    with pytest.raises(InputError, match=message):
        load_edges(load_study(tmp_path / "study.toml"))


def test_a_padded_number_in_an_edge_is_a_position_even_among_numeric_names(tmp_path):
    (tmp_path / "edges.txt").write_text("01 c")
    study = Study.parse({"agents": ["2", "1", "c"], "topology": str(tmp_path / "edges.txt")})
    assert load_edges(study)[1] == [("2", "c")]
