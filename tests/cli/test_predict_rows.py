import csv

import pytest

from harness.cluster import dnadmm


@pytest.mark.slow
def test_predictions_stay_beside_their_rows_with_or_without_the_studys_row_of_units(tmp_path):
    rows = "".join(f"{at},{at % 3},{2 * at + 1}\n" for at in range(12))
    (tmp_path / "a.csv").write_text("dose,age,y\nmg,years,points\n" + rows)
    assert not dnadmm(
        "run", "a.csv", "--target", "y", "--skip-rows", "1", "--in-process", cwd=tmp_path
    ).returncode
    for units in ("", "mg,years\n"):
        (tmp_path / "new.csv").write_text(f"dose,age\n{units}1,1\n,\n3,1\n")
        first, empty, last = csv.DictReader(
            dnadmm("predict", "out", "new.csv", cwd=tmp_path).stdout.splitlines()
        )
        assert [float(row["prediction"]) for row in (first, last)] == pytest.approx([3, 7])
        assert empty == {"prediction": "", "note": "missing value: dose"}
