"""First tables of rows at several sites, held to pandas on the pooled rows."""

import json

import numpy as np
import pandas as pd
import pytest

import dnadmm
from agent_service.table import SiteTable
from dnadmm.analyses.reporting import as_text
from dnadmm.analyses.runner import SiteTask
from dnadmm.analyses.simulator import Simulator
from dnadmm.base.errors import InputError
from dnadmm.privacy.policy import Policy
from dnadmm.study import Study
from tests.sites import SHARED, needs_shared

OPEN_AND_MASKED = pytest.mark.parametrize("masked", [False, True], ids=["open", "masked"])


def patients(seed=0, rows=400):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(
        {
            "arm": rng.choice(["a", "b", "c"], rows),
            "age": rng.integers(20, 90, rows).astype(float),
            "seen": 1.7e9 + rng.normal(size=rows),
            "dose": 0.1,
            "ward": rng.choice(["east", "north", "west"], rows),
        }
    )
    sites = np.sort(rng.choice(["s0", "s1", "s2", "s3"], rows))
    for name in ("arm", "age", "ward"):
        frame.loc[rng.random(rows) < 0.15, name] = np.nan
    frame.loc[sites == "s0", ["seen", "ward"]] = np.nan  # a site that lacks columns
    frame.loc[(sites == "s1") & (frame.arm == "c"), "arm"] = "a"  # and one that lacks a group
    return frame, sites


def simulator(folder, frame, sites, policies=None, **options):
    study, tasks = Study.parse({"describe": True, "categorical": ["ward"], **options}), {}
    for name, rows in frame.groupby(sites):
        rows.to_csv(path := folder / f"{name}.csv", index=False)
        tasks[name] = SiteTable(path, (policies or {}).get(name, Policy())).prepare(study)[0]
    return Simulator(study, tasks)


def assert_as_pandas(table, frame, by):
    """Gives how many figures were shown in full."""
    shown = 0
    for at, group in enumerate(table.groups):
        rows = frame[frame[by].isin(group.levels)] if at else frame
        assert group.rows == len(rows)
        for column in table.columns:
            summary, values = column.groups[at], rows[column.name]
            counts = [(summary.count, values.count()), (summary.missing, values.isna().sum())]
            counts += [(count, (values == level).sum()) for level, count in (summary.levels or {}).items()]
            for count, expected in counts:
                if exact := isinstance(count, int):
                    assert count == expected
                    assert not 0 < count < table.min_count
                assert exact or count[0] <= expected <= count[1]
                shown += exact
            if summary.mean is not None:
                slack = (summary.rounded_to or 0) / 2
                assert summary.mean == pytest.approx(values.mean(), rel=1e-13, abs=slack + 1e-15)
                # Unshifted, pandas finds a spread in a constant. A site's mean is rounded in its last place.
                spread, last_place = (values - values.min()).std(), np.spacing(values.mean())
                assert summary.deviation == pytest.approx(spread, rel=1e-12, abs=slack + last_place)
                assert isinstance(summary.count, int) != bool(summary.rounded_to) or not summary.deviation
                shown += not slack
    return shown


@OPEN_AND_MASKED
@pytest.mark.parametrize("seed", range(3))
def test_every_figure_is_that_of_the_pooled_rows(tmp_path, seed, masked):
    frame, sites = patients(seed, 900)
    table = simulator(tmp_path, frame, sites, by="arm", where="dose > 0 and arm != 'x'", masked=masked).run()
    assert assert_as_pandas(table, frame.dropna(subset="arm"), "arm") == 4 * (3 * 3 + 5)
    assert table.left_out == frame.arm.isna().sum()


@OPEN_AND_MASKED
@pytest.mark.parametrize("seed", range(4))
def test_small_tables_hold_the_pooled_figures_within_their_ranges(tmp_path, seed, masked):
    frame, sites = patients(seed, 110)
    table = simulator(tmp_path, frame, sites, by="arm", masked=masked).run()
    assert 0 < assert_as_pandas(table, frame.dropna(subset="arm"), "arm") < 4 * (3 * 3 + 5)


@needs_shared
@OPEN_AND_MASKED
def test_the_heart_hospitals(masked):
    files, levelled = sorted((SHARED / "data/heart").glob("*.data")), ["2", "3", "7", "13", "14"]
    study = Study.parse({"describe": True, "by": "14", "categorical": levelled, "masked": masked})
    tasks = {file.stem: SiteTable(file, Policy(min_count=1)).prepare(study)[0] for file in files}
    names = [str(at) for at in range(1, 15)]
    frame = pd.concat(pd.read_csv(file, names=names, na_values="?") for file in files)
    frame[levelled] = frame[levelled].map(lambda value: f"{value:g}", na_action="ignore")
    assert assert_as_pandas(Simulator(study, tasks).run(), frame, "14") == 6 * (9 * 3 + 4 * 2 + 12)


@pytest.mark.slow
@OPEN_AND_MASKED
def test_what_comes_down_the_tree_is_the_same_whatever_a_small_count_is(tmp_path, masked):
    def told(rare):
        frame, sites = patients()
        frame = frame[["ward"]].assign(ward=["icu"] * rare + ["north"] * (200 - rare) + ["west"] * 200, id=1)
        running = simulator(tmp_path, frame, sites, features=["ward"], masked=masked)
        running.run()
        return str([step.values.tolist() for run in running.runs.values() for step in run.memory.steps])

    assert len({told(rare) for rare in range(1, 5)}) == 1
    assert told(4) != told(5)


def test_the_highest_limit_of_any_site_holds(tmp_path):
    frame, sites = patients()
    frame.loc[392:, "ward"] = "icu"
    for policies, count in [({}, 8), ({"s2": Policy(min_count=10)}, (1, 9))]:
        table = simulator(tmp_path, frame, sites, policies, features=["ward"], masked=True).run()
        assert table.columns[0].groups[0].levels["icu"] == count


def means(values, groups, **options):
    table = dnadmm.describe(pd.DataFrame({"x": values, "g": groups}), by="g", **options)
    return {row["group"]: row["mean"] is not None for row in table.records() if row["line"] == "values"}


@pytest.mark.parametrize(
    "first",
    [[1] * 2 + [0] * 28, [7] * 2 + [3, 6] * 14, [50.5] * 29 + [80], [1, 2, 3] + [np.nan] * 27],
    ids=["zeros and ones", "three codes", "nearly constant", "three values"],
)
def test_a_mean_that_would_give_a_small_count_is_withheld_with_another(first):
    others = np.resize(pd.Series(first).dropna().unique(), 220)
    shown = means([*first, *others], ["a"] * 30 + ["b"] * 120 + ["c"] * 100)
    assert shown == {None: True, "a": False, "b": True, "c": False}
    assert all(means([*first, *others], ["a"] * 30 + ["b"] * 220, min_count=1).values())


def test_a_rare_value_that_is_all_of_one_sites_is_seen_too():
    values, sites = [0] * 60 + [1, 1] + [np.nan] * 10, ["p"] * 60 + ["q"] * 12
    assert means(values, "a", sites=sites) == {None: False}


def test_a_small_group_is_shown_with_its_neighbour_and_few_rows_left_out_are_not_counted():
    groups = ["a"] * 40 + ["b"] * 30 + ["c"] * 2 + [None] * 3
    table = dnadmm.describe(pd.DataFrame({"x": range(75), "g": groups}), by="g")
    assert {row["group"]: row["group_rows"] for row in table.records()} == {None: 72, "a": 40, "b or c": 32}
    assert "Fewer than 5 more were left out for lack of a value in g." in str(table)


@pytest.mark.parametrize(
    ("policy", "options", "refusal"),
    [
        (Policy(min_rows=200), {}, "--min-rows"),
        (Policy(max_levels=2), {"features": ["age"]}, "--max-levels"),
        (Policy(), {"where": "age > 1000"}, "no row meets --where"),
        (Policy(), {"by": "seen", "drop": ["arm"]}, "identifies rows"),
        (Policy(), {"by": None}, "categorical"),
        (Policy(require_masked=True), {}, "--require-masked"),
        (Policy(pinned=Study(describe=True, categorical=("ward",))), {}, "differs .* in: by"),
        (Policy(min_count=30), {}, "--min-count refuses"),
    ],
)
def test_a_site_refuses_by_its_own_limits(tmp_path, policy, options, refusal):
    frame, sites = patients(rows=300)
    with pytest.raises(InputError, match=refusal):
        simulator(
            tmp_path, frame[sites == "s2"], sites[sites == "s2"], {"s2": policy}, **{"by": "arm"} | options
        )


@pytest.mark.parametrize(
    ("options", "refusal"),
    [
        ({"describe": True, "target": "y", "l1": 1.0}, "leave out target, l1"),
        ({"by": "arm"}, "belongs to a first table"),
        ({"describe": True, "by": "arm", "drop": "Arm"}, "drop leaves out"),
    ],
)
def test_options_that_do_not_go_together_are_refused(options, refusal):
    with pytest.raises(InputError, match=refusal):
        Study.parse(options)


@pytest.mark.parametrize(
    ("options", "refusal"),
    [
        ({"by": "seen", "features": ["age"]}, "takes up to 100"),
        ({"by": "arms"}, "X has no column 'arms'"),
        ({"by": "arm", "features": ["arm"]}, "no column to describe"),
        ({"features": ["age"], "min_count": 500}, "fewer rows than"),
        ({"features": ["ward"]}, "name it in categorical"),
    ],
)
def test_python_says_what_is_wrong(options, refusal):
    with pytest.raises(ValueError, match=refusal):
        dnadmm.describe(patients()[0], **options)


def test_python_gives_the_table_that_files_give(tmp_path):
    frame, sites = patients()
    options = {"by": "arm", "features": ["ward", "age"], "where": "age >= 30", "masked": True}
    table = dnadmm.describe(frame.astype({"ward": "category"}), sites=sites, **options)
    stored = json.loads(table.save(tmp_path / "out").read_text())
    from_files = simulator(tmp_path, frame, sites, **options).run().model_dump(mode="json")
    assert [column["name"] for column in stored["columns"]] == ["ward", "age"]
    for key in ("format", "rows", "left_out", "groups"):
        assert stored[key] == from_files[key]
    assert stored["columns"][0] == from_files["columns"][0]
    pd.testing.assert_frame_equal(
        pd.read_csv(tmp_path / "out/table.csv"),
        pd.DataFrame(table.records()).fillna(np.nan),
        check_dtype=False,
    )


def test_columns_with_no_value_at_all_are_counted():
    table = dnadmm.describe(pd.DataFrame({"x": [np.nan] * 6, "ward": None}), categorical=["ward"])
    found = [(row["column"], row["line"], row["count"], row["mean"]) for row in table.records()]
    assert found == [
        (name, *line, None) for name in ("x", "ward") for line in [("values", 0), ("missing", 6)]
    ]


def test_text_stays_text_in_a_page_and_a_spreadsheet(tmp_path):
    table = dnadmm.describe(pd.DataFrame({"<b>": ["=1+1", "<i>"] * 5}), categorical=["<b>"])
    assert "<b>" not in table._repr_html_()
    assert "<i>" not in table._repr_html_()
    assert ",'=1+1," in table.save(tmp_path).with_suffix(".csv").read_text()


def test_groups_that_do_not_fit_go_on_below(tmp_path):
    table = simulator(tmp_path, *patients(), by="arm", features=["age", "ward"]).run()
    narrow, wide = as_text(table, 50), as_text(table, 200)
    assert max(map(len, narrow)) <= 50
    assert [sum(line.startswith("age, mean (SD)") for line in lines) for lines in (narrow, wide)] == [2, 1]


def test_a_libsvm_file_has_its_label_among_the_columns_and_zeros_for_absent_indices(tmp_path):
    (tmp_path / "a").write_text("".join(f"{at % 2} 1:{at}\n" for at in range(1, 41)))
    (tmp_path / "b").write_text("".join(f"{at % 2} 1:{at} 2:{at}.5\n" for at in range(1, 41)))
    study = Study(describe=True, by="label")
    tasks = {name: SiteTable(tmp_path / name, Policy()).prepare(study)[0] for name in "ab"}
    assert all(isinstance(task, SiteTask) for task in tasks.values())
    table = Simulator(study, tasks).run()
    assert [group.rows for group in table.groups] == [80, 40, 40]
    assert [(column.name, column.groups[0].mean) for column in table.columns] == [("1", 20.5), ("2", 10.5)]
