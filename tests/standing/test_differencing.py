import random
import re
import sqlite3
import subprocess
import sys
from collections import Counter
from contextlib import closing
from datetime import date, timedelta
from itertools import count, product

import numpy as np
import polars as pl
import pytest

from agent_service.standing import differencing as module
from agent_service.standing.differencing import MAX_RISKS, DifferencingGuard, DifferencingRisk
from agent_service.standing.row_sets import digests_of
from agent_service.table import SiteTable
from dnadmm.base.errors import InputError
from dnadmm.privacy.policy import Policy
from dnadmm.study import Reading, Study
from tests.readers import exports

FEW = 5
NAMES = ("age", "dose", "ward", "seen", "y")
SITES = ("north", "south", "east")
FORMS = {
    **exports.SHEETS,
    "parquet": lambda rows: exports.parquet(
        **{name: list(cells) for name, *cells in zip(*rows, strict=True)}
    ),
    "utf16": lambda rows: exports.text([["NA" if c is None else c for c in r] for r in rows], "\t").encode(
        "utf-16"
    ),
}


def person(rng):
    dose = None if rng.random() < 0.05 else round(rng.uniform(0, 9), 3)
    seen = date(2020, 1, 1) + timedelta(rng.randrange(900))
    return rng.randrange(20, 80), dose, rng.choice(["Zürich", "Basel", "St Gallen"]), seen, rng.gauss(0, 1)


def people(size=60, seed=0):
    rng = random.Random(seed)
    return [person(rng) for _ in range(size)]


class Site:
    def __init__(self, folder):
        self.path, self.state, self.ids = folder / "patients", folder / "state", count()
        self.guard = DifferencingGuard(self.state)

    def save(self, rows, form="csv", names=NAMES):
        content = FORMS[form]([names, *rows])
        self.path.write_bytes(content.encode() if isinstance(content, str) else content)

    def coverage(self, table="heart", columns=NAMES, path=None, own=None, **options):
        model = {} if options.keys() & {"describe", "target"} else {"formula": "y ~ age"}
        study = Study.parse({"agents": SITES, **model, **options})
        served = SiteTable(path or self.path, Policy(min_count=1), Reading.parse(own or {}), columns=columns)
        return self.guard.coverage(table, served, study, served.prepare(study)[0].dataset)

    def ask(self, **options):
        return [risk.text for risk in self.guard.risks(self.coverage(**options), FEW)]

    def run(self, **options):
        study = f"s{next(self.ids)}"
        assert self.guard.record(study, self.coverage(**options))
        return study

    def stored(self, table):
        with closing(sqlite3.connect(self.state / "totals.sqlite")) as connection:
            return connection.execute(f"SELECT count(*) FROM {table}").fetchone()[0]


@pytest.fixture
def site(tmp_path):
    site = Site(tmp_path)
    site.save(people())
    return site


def differ(rows, study="s0"):
    return [f"its rows differ by {rows} from those of study {study}"]


WITHOUT_EAST = (
    "its sites differ by east from those of study s0, so the two totals would give away east's own sums: "
    "ask east before you approve"
)


def edited(rng, rows):
    rows = list(rows)
    for _ in range(rng.choice([0, 1, 1, 2, 7])):
        at = rng.randrange(len(rows))
        rows[at : at + 1] = rng.choice([[], [rows[at]] * 2, [rows[at], person(rng)], [(*rows[at][:4], 0.5)]])
    return rng.sample(rows, len(rows))


def gaps(parts, earlier, outcomes):
    """The rule in plain sets: each earlier one that is too near, and how near. Wholes come first."""
    for (at, own), (to, old) in product(enumerate(parts), enumerate(earlier)):
        if 0 < (apart := max((own - old).total(), (old - own).total())) < FEW:
            if bool(at) != bool(to) and parts[0] == earlier[0]:
                outcomes["own whole"] += 1
            elif not own & old and ((at and own.total() < FEW) or (to and old.total() < FEW)):
                outcomes["small"] += 1
            else:
                outcomes["groups" if at or to else "wholes"] += 1
                yield frozen(old), apart


def frozen(rows):
    return frozenset(rows.items())


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (1, 2))])
def test_risks_are_those_of_plain_sets_through_a_history_of_edits(site, seed, monkeypatch):
    monkeypatch.setattr(module, "MAX_RISKS", 1000)
    rng, rows, history, outcomes = random.Random(seed), people(80, seed), {}, Counter()
    rare = ["Chur", "Chur", "Chur", "Sion"]
    rows[:4] = [(21 + 9 * at, rows[at][1], ward, *rows[at][3:]) for at, ward in enumerate(rare)]
    site.save(rows)
    version, wards = 0, {row[2] for row in rows}
    for turn in range(70):
        if rng.random() < 0.15:
            rows, before = edited(rng, rows), site.path.read_bytes()
            site.save(rows, rng.choice(list(FORMS)))
            version += site.path.read_bytes() != before
        low, high, dosed = rng.choice([0, 22, 24, 40]), rng.choice([77, 99]), rng.random() < 0.3
        roster = {*SITES, *rng.choice([(), (), (), "a", "abc", "abcd"])}
        only, by = rng.choice([(), (), ("Basel",), ("Basel", "Chur")]), rng.random() < 0.5
        where = f"age >= {low} & age <= {high}"
        where += f" & ({' | '.join(f'ward == {ward!r}' for ward in only)})" * bool(only)
        taken = [r for r in rows if low <= r[0] <= high and r[2] in (only or wards)]
        if by:
            options = {"describe": True, "by": "ward", "features": "y,age" + ",dose" * dosed}
        else:
            options = {"formula": "y ~ age" + " + dose" * dosed}
            taken = [r for r in taken if not (dosed and r[1] is None)]
        groups = [group for ward in wards if by and (group := Counter(r for r in taken if r[2] == ward))]
        parts = [Counter(taken), *groups * (len(groups) > 1)]
        used = {"y", "age", *["dose"] * dosed, *["ward"] * bool(by or only)}
        agents = rng.sample(sorted(roster), len(roster))
        coverage = site.coverage(rng.choice(["heart", "alias"]), where=where, agents=agents, **options)

        near, close, named, disclosed = {}, {}, set(), set()
        for study, (old, sites, columns, saved) in history.items():
            new = [(saved, *gap) for gap in gaps(parts, old, outcomes) if (saved, gap[0]) not in named]
            named |= {gap[:2] for gap in new}
            near |= {study: min(gap[2] for gap in new)} if new else {}
            if 0 < len(sites ^ roster) < 3:
                close.setdefault(frozenset(sites), study)
            alike = len(parts) == 1 or set(map(frozen, parts)) == set(map(frozen, old))
            disclosed |= columns if old[0] == parts[0] and sites == roster and alike else set()
        if used <= disclosed:
            outcomes["excused"] += bool(near or close)
            near = close = {}
        found = site.guard.risks(coverage, FEW)
        of_rows = [
            (c.earlier_study, int(n)) for c in found for n in re.findall(r"differ by (\d+) from", c.text)
        ]
        assert of_rows == list(near.items())[::-1]
        assert [risk.earlier_study for risk in found[len(near) :]] == list(close.values())[::-1]
        outcomes.update(sites=bool(close), none=not found)
        if rng.random() < 0.7:
            assert site.guard.record(f"s{turn}", coverage)
            assert site.guard.risks(coverage, FEW) == []
            history[f"s{turn}"] = parts, roster, used, version
    assert all(outcomes[kind] for kind in ("wholes", "groups", "own whole", "small", "sites", "none")), (
        outcomes
    )


TABLE = {"describe": True, "features": "age"}


def in_wards(**sizes):
    """Each is as old as their place in the file."""
    wards = [ward for ward, size in sizes.items() for _ in range(size)]
    return [(at, row[1], wards[at], *row[3:]) for at, row in enumerate(people(len(wards)))]


@pytest.mark.parametrize(("a", "b"), [("a", "b"), (1, 0)])
def test_a_group_is_compared_with_a_whole_in_either_order(site, a, b):
    site.save([(age, dose, a if age < 30 else b, *rest) for age, dose, _, *rest in in_wards(a=60)])
    nearly_a = {"where": f"ward == {a!r} and age > 0", **TABLE}
    site.run(by="ward", **TABLE)
    assert site.ask(**nearly_a) == ["its rows differ by 1 from those of a group of study s0"]
    assert site.ask(where=f"ward == {a!r}", **TABLE) == []
    site.guard = DifferencingGuard(site.state.with_name("anew"))
    site.run(**nearly_a)
    assert site.ask(by="ward", **TABLE) == [
        "the rows of one of its groups differ by 1 from those of study s1"
    ]


def test_groups_are_compared_though_the_wholes_are_far_apart(site):
    site.save(in_wards(a=20, b=20, c=20))
    site.run(by="ward", **TABLE)
    site.save(in_wards(a=20, b=20, c=20)[::-1], "xlsx")
    assert site.ask(by="ward", where="age > 1 and age < 50", **TABLE) == [
        "the rows of one of its groups differ by 2 from those of a group of study s0"
    ]


@pytest.mark.parametrize("sizes", [{"a": 58, "b": 2}, {"a": 56, "b": 2, "c": 1}, {"a": 60}])
def test_small_groups_hold_neither_their_table_nor_others_on_its_rows(site, sizes):
    site.save(in_wards(**sizes))
    site.run()
    assert site.ask(by="ward", **TABLE) == []
    study = site.run(by="ward", **TABLE)
    assert site.guard.record(study, site.coverage(by="ward", **TABLE))
    assert site.ask(by="ward", **TABLE) == site.ask(by="ward", describe=True, features="dose") == []
    assert site.ask(describe=True, features="dose") == []


def test_a_small_group_counts_only_beside_rows_that_it_shares(site):
    site.save(in_wards(a=3, b=30, c=30, d=2))
    site.run(by="ward", where="age < 33", **TABLE)
    assert site.ask(by="ward", where="age >= 33", **TABLE) == []
    assert site.ask(by="ward", where="age > 0", **TABLE) == [
        "the rows of one of its groups differ by 1 from those of a group of study s0"
    ]


def test_counts_decide_for_groups_that_are_not_small(site):
    site.save(in_wards(a=3, b=30))
    site.run(by="ward", **TABLE)
    for size, texts in (
        (60, []),
        (26, ["its group of 26 rows may differ by only a few from the 30 of a group"]),
    ):
        site.save([(age + 100, *rest) for age, *rest in in_wards(a=2, b=size, c=50)])
        assert [text.split(" of study")[0] for text in site.ask(by="ward", **TABLE)] == texts


def test_a_group_that_may_have_been_merged_excuses_nothing(site):
    site.save(in_wards(a=58, b=2))
    site.run(by="ward", **TABLE)
    assert site.ask(where="ward == 'a'", **TABLE) == differ(2)


def test_an_approved_whole_does_not_excuse_new_groups(site):
    site.save(in_wards(a=30, b=30))
    site.run(where="age < 29", **TABLE)
    site.run(describe=True, features="age,ward", categorical="ward")
    assert len(site.ask(by="ward", **TABLE)) == 1
    site.run(by="ward", **TABLE)
    assert site.ask(by="ward", **TABLE) == []
    assert len(site.ask(by="ward", describe=True, features="dose")) == 1


def test_a_study_does_not_resume_with_other_groups(site):
    site.save(in_wards(a=20, b=20, c=20))
    study = site.run(by="ward", **TABLE)
    site.save(in_wards(a=20, b=20, c=20)[::-1])
    assert site.guard.record(study, site.coverage(by="ward", **TABLE))
    assert not site.guard.record(
        study, site.coverage(by="ward", own={"recode": {"ward": {"c": "b"}}}, **TABLE)
    )


def test_equal_counts_of_different_rows_are_caught(site):
    site.save([(age, *row[1:]) for age, row in enumerate(people())])
    site.run(where="age != 3")
    assert site.ask(where="age != 4") == differ(1)
    assert site.ask(where="age > 4") == differ(4)
    assert site.ask(where="age > 5") == []
    assert site.guard.risks(site.coverage(where="age != 4"), 1) == []


def test_rows_are_those_that_the_totals_rest_on(site):
    site.save([(age, {0: 0.0, 1: None}.get(age, 1.5), *row[2:]) for age, row in enumerate(people())])
    site.run()
    assert site.ask(formula="y ~ dose") == differ(1)
    assert site.ask(weights="dose") == differ(2)
    assert site.ask(missing="age=7,8,9") == differ(3)
    assert site.ask(describe=True, features="dose") == []
    assert site.ask(describe=True, features="dose", where="age > 1") == differ(2)


@pytest.mark.parametrize("form", FORMS)
def test_rows_are_recognised_in_another_format_and_order(site, form):
    site.run()
    site.save([row[::-1] for row in reversed(people())], form, NAMES[::-1])
    assert site.ask(formula="y ~ age + factor(ward)") == []
    site.save(people(62), form)
    assert site.ask() == differ(2)


def test_rows_are_recognised_in_single_precision(site):
    site.run()
    frame = pl.DataFrame(people(61), NAMES, orient="row")
    frame.with_columns(pl.col(pl.Float64).cast(pl.Float32)).write_parquet(site.path)
    assert site.ask() == differ(1)


def test_rows_are_recognised_in_libsvm(site):
    rng = random.Random(1)
    rows = [(rng.randrange(99), rng.choice([0, 0, 1.5]), rng.randrange(1, 99)) for _ in range(40)]
    options = {"columns": ("label", "1", "2"), "target": "label"}
    site.save(rows, names=options["columns"])
    site.run(**options)
    site.path.write_text("".join(f"{y} {f'1:{a} ' if a else ''}2:{b} 3:7\n" for y, a, b in rows[3:]))
    assert site.ask(**options) == differ(3)


def test_a_copy_of_a_row_is_another_row(site):
    site.run()
    site.save(people() + people()[:1] * 2)
    assert site.ask() == differ(2)


def test_a_hidden_column_does_not_tell_rows_apart(site):
    site.run(columns=("age", "y"))
    site.save([(age, 1.0, "x", seen, y) for age, _, _, seen, y in people(61)])
    assert site.ask(columns=("age", "y")) == differ(1)


def test_a_column_may_be_added_and_allowed(site):
    site.run(columns=("age", "y"))
    site.save([(*row, at * at % 7) for at, row in enumerate(people(63))], names=(*NAMES, "new"))
    assert site.ask(columns=(*NAMES, "new")) == differ(3)


def test_with_fewer_columns_allowed_rows_are_told_by_line_or_else_by_count(site):
    site.run()
    site.save(people(seed=0)[:0:-1])
    assert "its 59 rows may differ by only a few from the 60 of study s0" in site.ask(columns=("age", "y"))[0]
    site.save(people())
    assert site.ask(columns=("age", "y")) == []
    site.save(people(61))
    assert site.ask(columns=("age", "y")) == differ(1)


def test_counts_decide_when_a_column_has_changed_in_most_rows(site):
    site.run()
    for size, concerned in ((59, True), (60, False), (64, True), (65, False)):
        site.save([(age + 1, *rest) for age, *rest in people(size)])
        assert ["may differ" in text for text in site.ask()] == [True] * concerned


def test_counts_decide_when_only_the_study_can_read_the_file(site):
    options = {"columns": None, "target": "label", "missing": "gone"}
    lines = ["1 1:gone\n", *(f"{at % 7} 1:{at}\n" for at in range(40))]
    site.path.write_text("".join(lines))
    site.run(**options)
    assert site.ask(where="label >= 0", **options) == []
    site.path.write_text("".join(lines[:-1]))
    assert "its 39 rows may differ" in site.ask(**options)[0]


def test_tables_are_one_if_they_have_the_same_name_file_or_content(site, tmp_path):
    site.run()
    copy = tmp_path / "copy"
    copy.write_bytes(site.path.read_bytes())
    fewer = {"agents": SITES[:2]}
    assert site.ask(table="other", path=copy, **fewer) == [WITHOUT_EAST]
    copy.write_text(exports.text([NAMES, *people(61)]))
    assert site.ask(path=copy) == differ(1)
    assert site.ask(table="other", path=copy, **fewer) == []


def test_the_sheets_of_a_workbook_are_different_tables(site):
    site.path.write_bytes(exports.workbook(one=[NAMES, *people()], two=[NAMES, *people(61, seed=1)]))
    site.run()
    assert site.ask(table="other", own={"sheet": "two"}) == []
    assert site.ask(table="other", own={"sheet": "one"}, agents=SITES[:2])


def test_a_swapped_site_is_a_concern_whatever_the_rows(site):
    site.run(where="age > 50")
    assert site.ask(agents=("north", "south", "west")) == [
        "its sites differ by east and west from those of study s0, so the two totals would give away sums of "
        "east and west alone: ask east and west before you approve"
    ]
    assert site.ask(agents=(*SITES, "a", "b", "c")) == []


def test_an_approval_covers_the_columns_that_were_used_and_no_others(site):
    site.run()
    site.save(people(61))
    site.run()
    assert site.ask(formula="age ~ I(y^2)") == []
    assert site.ask(formula="y ~ age + factor(ward)") == differ(1)
    assert site.ask(formula="y ~ . - dose - seen", categorical="ward") == differ(1)
    site.run(formula="y ~ factor(ward)")
    assert site.ask(target="y", drop="dose,seen", categorical="ward") == []


def test_risks_are_few_and_name_the_latest_studies(site):
    site.save([(age, *row[1:]) for age, row in enumerate(people())])
    studies = [site.run(where=f"age != {age}") for age in range(10)]
    latest = [DifferencingRisk(study, *differ(1, study)) for study in studies[::-1][:MAX_RISKS]]
    assert site.guard.risks(site.coverage(), FEW) == latest


def test_a_concern_keeps_its_name_while_others_use_the_same_rows_and_sites(site):
    site.save([(age, *row[1:]) for age, row in enumerate(people())])
    earlier = [{"where": f"age != {age}", "agents": (*SITES, f"more{age}")} for age in range(5)]
    for options in earlier:
        site.run(**options)
    before = site.ask()
    for options in earlier[::-1]:
        site.run(formula="y ~ factor(ward)", **options)
    assert len(before) == 2 * MAX_RISKS
    assert site.ask() == before


def test_a_known_version_is_judged_while_another_process_writes(site):
    site.run()
    with closing(sqlite3.connect(site.state / "totals.sqlite")) as other:
        other.execute("BEGIN IMMEDIATE")
        site.guard = DifferencingGuard(site.state)
        assert site.ask(agents=SITES[:2]) == [WITHOUT_EAST]


def test_a_study_is_recorded_once_and_never_with_other_rows(site):
    study = site.run()
    site.guard = DifferencingGuard(site.state)
    assert site.guard.record(study, site.coverage())
    site.save(people()[::-1], "xlsx")
    assert site.guard.record(study, site.coverage())
    site.save([(99, *people()[0][1:]), *people()[1:]])
    assert not site.guard.record(study, site.coverage())
    assert site.stored("studies") == 1


@pytest.mark.parametrize("moment", ["before", "during", "removed"])
def test_a_file_that_changes_between_the_reads_is_refused(site, moment, monkeypatch):
    table, study = SiteTable(site.path, Policy()), Study.parse({"formula": "y ~ age"})
    dataset = table.prepare(study)[0].dataset
    if moment == "during":
        monkeypatch.setattr(module, "digests_of", lambda *given: site.save(people(61)) or digests_of(*given))
    elif moment == "before":
        site.save(people(61))
    else:
        site.path.unlink()
    with pytest.raises(InputError, match="changed while"):
        site.guard.coverage("heart", table, study, dataset)
    assert site.stored("digests") == 0


def test_equal_rows_and_versions_are_digested_and_stored_once_without_a_cell(site, monkeypatch):
    site.run()
    monkeypatch.delattr(module, "digests_of")
    site.save(people())
    site.run(where="age > 0")
    assert (site.stored("rowsets"), site.stored("digests")) == (1, 1)
    content = (site.state / "totals.sqlite").read_bytes()
    for cell in (b"Basel", b"2020-", repr(people()[0][4]).encode(), np.float64(people()[0][4]).tobytes()):
        assert cell not in content


def test_digests_are_the_same_in_every_release(site):
    """Those that sites have stored must stay comparable."""
    site.path.write_text("a,b\n1.5,Zürich\n0,NA\n")
    (digests,) = digests_of(site.path, Reading(), [frozenset("ab")], bytes(32)).values()
    assert digests.tolist() == [0, 0, 3280220413165768441, 8587943532744730389]


def test_a_record_that_was_moved_away_is_noticed(site):
    assert not site.guard.was_file_replaced()
    (site.state / "totals.sqlite").rename(site.state / "damaged.sqlite")
    assert site.guard.was_file_replaced()


def test_processes_that_start_together_share_one_record(tmp_path):
    script = """if True:
        import sys, pathlib, numpy
        from agent_service.standing.row_sets import RowSet
        from agent_service.standing.differencing import Coverage, DifferencingGuard
        print(flush=True), input()
        totals = DifferencingGuard(pathlib.Path(sys.argv[1]))
        for at in range(10):
            coverage = Coverage("t", RowSet.of("v", numpy.arange(9 + at)), frozenset("abc"), frozenset("x"))
            assert totals.record(f"{sys.argv[2]}{at}", coverage)
    """
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "bufsize": 0}
    others = [subprocess.Popen([sys.executable, "-c", script, tmp_path / "state", n], **pipes) for n in "ab"]
    for other in others:
        other.stdout.readline()
    for other in others:
        other.stdin.write(b"\n")
    for other in others:
        other.communicate()
    assert [other.returncode for other in others] == [0, 0]
    assert list(map(Site(tmp_path).stored, ("secret", "studies", "rowsets"))) == [1, 20, 10]
