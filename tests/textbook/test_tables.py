"""Every data frame of R's installed packages, as `write.csv` saves it, is read whole and fitted as R fits it.

write.R makes the files and R's answers. A test goes through all its cases, and then lists every disagreement.
"""

import pytest

from dnadmm.analyses.model.document import INTERCEPT
from dnadmm.base.ending import Halt
from dnadmm.base.errors import InputError
from dnadmm.data import readers
from dnadmm.privacy.policy import Policy
from dnadmm.study import Study
from tests.formula.tables import fit

pytestmark = [pytest.mark.slow, pytest.mark.timeout(900)]

SITES = ("north", "south", "east")

# This is the policy of `dnadmm run --min-rows 1 --min-count 1`, since some tables have only a few rows.
POLICY = Policy(min_rows=1, min_count=1, local=True)

# Each way to run a study has its options, and reads the files of one style.
WAYS = {
    "open": ({}, "plain"),
    "shared-curvature": ({"share_curvature": True}, "row-names"),
    "masked": ({"masked": True}, "plain"),
}

# For a coefficient this is relative to its size or its standard error, whichever is larger.
TOLERANCE = 1e-6

# R with only its recommended packages and lme4 gives somewhat more than these.
LEAST_TABLES = 280
LEAST_FITS = {"squared": 265, "logistic": 95, "poisson": 200, "cox": 35}


@pytest.mark.parametrize("style", ["plain", "row-names"])
def test_every_row_of_every_table_is_read(textbook, style):
    faults = []
    for table in textbook:
        # Without numbers or row names, nothing shows that the first line is a header.
        study = Study(header=True) if style == "plain" and not table["has_numbers"] else Study()
        for part, rows in table["rows"].items():
            try:
                found = readers.inspect(table["folder"] / style / f"{part}.csv", study).rows
            except InputError as error:
                found = error
            if found != rows:
                faults.append(f"{table['name']}, {part}: {found}, where R has {rows} rows")
    assert not faults, "\n".join(faults)
    assert len(textbook) >= LEAST_TABLES


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("loss", LEAST_FITS)
def test_every_fit_is_that_of_r(textbook, loss, way):
    options, style = WAYS[way]
    faults = []
    compared = 0
    for table, case in cases_of(textbook, loss):
        files = [table["folder"] / style / f"{site}.csv" for site in SITES]
        found = disagreements(files, case, options)
        faults += [f"{table['name']}, {case['study']['formula']}: {fault}" for fault in found]
        compared += case["outcome"] == "fitted"
    assert not faults, "\n".join(faults)
    assert compared >= LEAST_FITS[loss]


def cases_of(textbook, loss):
    return [(table, case) for table in textbook for case in table["cases"] if case["study"]["loss"] == loss]


def disagreements(files, case, options):
    """Say how the product's answer differs from R's. Where R has no figures, the rest must still agree."""
    must_refuse = case["outcome"] == "a site has no complete row"
    try:
        model = fit(files, POLICY, **case["study"], **options)
    except (Halt, InputError) as error:
        is_expected = must_refuse and "is complete" in str(error)
        return [] if is_expected else [f"refused: {error}"]
    if must_refuse:
        return ["fitted, although a site has no complete row"]
    if model.rows != case["rows"]:
        return [f"{model.rows} rows, where R has {case['rows']}"]
    if model.status not in statuses_for(case, model.study):
        return [f"{model.status} ({model.reason}), where R's outcome is: {case['outcome']}"]
    if case["outcome"] != "fitted":
        return []
    faults = coefficient_faults(model, case)
    if model.study.masked or model.study.share_curvature:
        faults += error_faults(model, case)
    return faults


def statuses_for(case, study):
    if case["outcome"] != "no finite optimum":
        return {"converged"}
    # Far along a direction that runs off, masked sums can be too coarse to prove that it does.
    return {"diverged", "max_rounds"} if study.masked else {"diverged"}


def coefficient_faults(model, case):
    found = dict(model.coefficients)
    if model.study.loss != "cox":
        found[INTERCEPT] = model.intercept
    if found.keys() != case["estimates"].keys():
        return [f"the coefficients are {list(found)}, where R has {list(case['estimates'])}"]
    faults = []
    for name, expected in case["estimates"].items():
        if expected is None:
            agrees = found[name] == 0
        else:
            agrees = abs(found[name] - expected) <= TOLERANCE * max(abs(expected), case["errors"][name])
        if not agrees:
            faults.append(f"{name} is {found[name]}, where R has {expected}")
    return faults


def error_faults(model, case):
    if model.inference is None:
        return ["there are no standard errors"]
    uncertainties = model.inference.coefficients | {INTERCEPT: model.inference.intercept}
    found = {name: each.standard_error for name, each in uncertainties.items() if each}
    expected = {name: error for name, error in case["errors"].items() if error is not None}
    if found != pytest.approx(expected, rel=TOLERANCE, abs=0):
        return [f"the standard errors are {found}, where R has {expected}"]
    return []
