import json
from pathlib import Path

import numpy as np
import pytest

from dnadmm.data.readers import inspect, load
from dnadmm.study import Study

SHARED = Path(__file__).parents[3] / "shared"
DATA = SHARED / "data"
CASES = json.loads((SHARED / "cases.json").read_text()) if DATA.is_dir() else []

pytestmark = pytest.mark.skipif(not DATA.is_dir(), reason="the public data sets are not in ../shared")


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES, ids=[case["name"] for case in CASES])
def test_an_acceptance_case_has_its_rows_and_means(case):
    args = case["args"]
    keys = ("target", "features", "drop", "categorical", "loss", "positive")
    study = Study.parse({key: args[args.index(f"--{key}") + 1] for key in keys if f"--{key}" in args})
    sites = [load(SHARED / name, study) for name in args if name.startswith("data/")]
    assert sum(site.rows for site in sites) == case["rows"]
    for name in case["column_mean"].keys() & sites[0].features.keys():
        total = sum(
            (site.features[name].values if site.indexed else site.features[name]).sum() for site in sites
        )
        assert total / case["rows"] == pytest.approx(case["column_mean"][name], rel=1e-12)


def test_the_power_plant_workbook_equals_its_csv():
    book, text = (load(DATA / f"ccpp/Folds5x2_pp.{kind}", Study(target=("PE",))) for kind in ("xlsx", "csv"))
    np.testing.assert_equal({**book.features, **book.targets}, {**text.features, **text.targets})


def test_air_quality_reads_without_its_empty_rows_and_columns():
    path = DATA / "air_quality/AirQualityUCI.csv"
    found = inspect(path, Study())
    assert (found.rows, len(found.columns)) == (9357, 15)
    dataset = load(path, Study.parse({"target": "CO(GT)", "drop": "Date,Time", "missing": "-200"}))
    assert (dataset.rows, dataset.left_out, dataset.targets["CO(GT)"][0]) == (827, 9357 - 827, 2.6)


@pytest.mark.parametrize(("name", "width", "labels"), [("a1a", 119, ("0", "1")), ("a9a", 123, ("-1", "1"))])
def test_the_adult_files_keep_their_own_width_and_labels(name, width, labels):
    dataset = load(DATA / "libsvm" / name, Study(loss="logistic"))
    assert (len(dataset.features), dataset.targets["label"].levels) == (width, labels)
