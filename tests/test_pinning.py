import pytest

from dnadmm.privacy.pinning import differences
from dnadmm.study import Study
from dnadmm.study.file import load_study

SENT = {
    "agents": ["site-1", "site-2"],
    "target": "Outcome",
    "drop": ["patient", "born"],
    "missing": ["-9", "99"],
    "missing_in": {"dose": ["8", "9"]},
    "levels": {"ward": ["east", "west"]},
    "sites": {"site-2": {"missing": ["x", "y"]}},
    "intercept": False,
    "group_lasso": 1.0,
    "group": [["a", "b"], ["c", "d"]],
    "lower": {"a": 0.0, "b": 0.0},
    "topology": "file",
}


def test_a_study_is_the_same_however_it_is_spelled(tmp_path):
    text = """# as agreed
        lower = "b=0,a=0"
        agents = 2
        target = ["outcome "]
        drop = "BORN, patient"
        missing = [99, -9, "Dose=9", "Dose=8"]
        categorical = "ward"
        levels = { WARD = ["east", " west"] }
        sites.site-2.missing = "y,x"
        no-intercept = true
        group-lasso = 1
        group = ["d,c", "a,b"]
        topology = "../a file that only the organiser has.txt"
        tol = 1e-9
    """
    (tmp_path / "study.toml").write_text(text, "utf-16", newline="\r\n")
    assert differences(load_study(tmp_path / "study.toml"), Study.parse(SENT)) == []


@pytest.mark.parametrize(
    "change",
    [
        {"agents": ["site-2", "site-1"]},  # the order lays out the graph
        {"drop": ["born"], "categorical": ["patient"]},
        {"missing": ["-9", "99", "P-1"]},
        {"group": [["a", "c"], ["b", "d"]]},
        {"lower": {"a": 0.0}},
        {"topology": "star"},
        {"levels": {"ward": ["west", "east"]}},
        {"missing_in": {"dose": ["8", "9"], "DOSE": ["1"]}},
        {"sites": {"site-2": {"missing": ["x", "y"], "rename": {"patient": "a"}}}},
        {"publish": True},
        {"header": False},
        {"group_lasso": 1.0000000001},
    ],
    ids=str,
)
def test_each_key_that_differs_is_named(change):
    assert differences(Study.parse(SENT), Study.parse(SENT | change)) == list(change)
