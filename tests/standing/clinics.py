"""The practice consortium's patients, at standing sites that the harness runs."""

from contextlib import contextmanager

import pandas as pd

from dnadmm_cli.practice.patients import heart
from harness.standing import Standing

SITES = ["north", "south", "east"]
MARKUP = "<b>ward</b>"  # a level, which a page must show as text
ASKED = "asked"  # the same rows, of which north approves each study


def rows_at(number):
    rows = pd.DataFrame(heart(number)).drop(columns="bmi")
    return rows.assign(ward=["a" if row % 2 else MARKUP for row in range(len(rows))])


POOLED = pd.concat(map(rows_at, range(len(SITES))), ignore_index=True)


@contextmanager
def clinics(folder, **options):
    with Standing(folder, SITES, POOLED.columns[1:], **options) as standing:
        for number, name in enumerate(SITES):
            rows_at(number).to_csv(folder / f"{name}.csv", index=False)
            own = {
                "approve": "ask" if name == "north" else "auto",
                "analysts": ["ana"],
                "expires": "2999-01-01",
            }
            standing.terms(name, table={"require_masked": False}, tables={ASKED: own})
        yield standing.up()
