"""Makes up the tables of a practice consortium.

Each function takes a site's number, from 0, and returns that site's columns by name, the same every time. The
first column is an identifier, which no site offers.
"""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

Columns: TypeAlias = dict[str, list[Any]]

_LONGEST_FOLLOW_UP = 60.0  # months


def heart(site: int) -> Columns:
    """Make up patients who were followed after a heart attack.

    A tenth lack `bmi`. That is so many that a study with it and one without give nobody away.
    """
    random = np.random.default_rng([1, site])
    rows = 300 + 60 * site
    age = random.normal(62 + 2 * site, 10, rows).clip(35, 90).round()
    male = random.random(rows) < 0.6
    smoker = random.choice(3, rows, p=[0.45, 0.35, 0.2])
    treated = random.random(rows) < 0.5
    bmi = random.normal(27, 4, rows).clip(17, 40).round(1)
    pressure = 130 + 0.5 * (age - 62) + 0.9 * (bmi - 27) - 6 * treated + random.normal(0, 12, rows)
    risk = 0.04 * (age - 62) + 0.25 * male + 0.35 * smoker + 0.03 * (bmi - 27) - 0.5 * treated
    death = random.exponential(90 * np.exp(-risk))
    last_seen = random.uniform(12, _LONGEST_FOLLOW_UP, rows)
    return {
        "patient_id": [f"H{site + 1}{row:04}" for row in range(rows)],
        "age": age.astype(int).tolist(),
        "sex": np.where(male, "male", "female").tolist(),
        "smoker": np.array(["never", "former", "current"])[smoker].tolist(),
        "bmi": ["" if row % 10 == 9 else value for row, value in enumerate(bmi.tolist())],
        "systolic": pressure.round().astype(int).tolist(),
        "treatment": np.where(treated, "new", "control").tolist(),
        "readmitted": (random.logistic(size=rows) < risk - 1).astype(int).tolist(),
        "visits": random.poisson(np.exp(0.8 + 0.4 * risk)).tolist(),
        "months": np.minimum(death, last_seen).clip(0.1).round(1).tolist(),
        "died": (death <= last_seen).astype(int).tolist(),
    }


def biobank(site: int) -> Columns:
    """Make up donors, with their LDL cholesterol in mmol/L and whether they carry a variant of a gene."""
    random = np.random.default_rng([2, site])
    rows = 150 + 30 * site
    age = random.normal(55, 12, rows).clip(25, 85).round()
    male = random.random(rows) < 0.5
    carrier = random.random(rows) < 0.25
    ldl = 3.2 + 0.01 * (age - 55) + 0.1 * male + 0.6 * carrier + random.normal(0, 0.6, rows)
    return {
        "sample_id": [f"B{site + 1}{row:04}" for row in range(rows)],
        "age": age.astype(int).tolist(),
        "sex": np.where(male, "male", "female").tolist(),
        "carrier": np.where(carrier, "yes", "no").tolist(),
        "ldl": ldl.clip(1).round(2).tolist(),
    }


TABLES: dict[str, Callable[[int], Columns]] = {"heart": heart, "biobank": biobank}
