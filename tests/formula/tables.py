"""A made-up cohort, and fits on files of it."""

import numpy as np
import pandas as pd

from agent_service.table import SiteTable
from dnadmm.analyses.simulator import Simulator
from dnadmm.privacy.policy import Policy
from dnadmm.study import Study

TRUSTING = Policy(min_rows=1, min_count=1)


def cohort(seed=0, rows=300):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(
        {
            "id": np.arange(rows),
            "age": rng.normal(55, 9, rows).round(1),
            "dose": rng.gamma(4, 0.5, rows),
            "score": rng.normal(size=rows),
            "sex": rng.integers(0, 2, rows),
            "arm": rng.choice(["low", "high", "none"], rows),
            "stage": rng.choice([1, 2, 10], rows),
            "years": rng.uniform(0.5, 4, rows),
            "w": rng.integers(1, 5, rows),
            "fold": rng.choice(["train", "test"], rows, p=[0.8, 0.2]),
        }
    )
    eta = 0.03 * (table.age - 55) + 0.4 * (table.arm == "high") - 0.3 * table.sex + 0.3 * table.score
    risk = 1 / (1 + np.exp(-eta))
    table["y"], table["events"] = eta + rng.normal(size=rows), rng.poisson(table.years * np.exp(eta))
    table["ill"], table["cases"] = rng.binomial(1, risk), rng.binomial(table.w, risk)
    return table


def write(folder, table, sites=3):
    """`sites` is their number, or each row's."""
    labels = np.arange(len(table)) * sites // len(table) if isinstance(sites, int) else sites
    parts = {folder / f"s{label}.csv": part for label, part in table.groupby(labels)}
    for path, part in parts.items():
        part.to_csv(path, index=False)
    return list(parts)


def fit(files, policy=TRUSTING, **options):
    study = Study.parse({"agents": [file.stem for file in files], **options})
    return Simulator(
        study, {file.stem: SiteTable(file, policy).prepare(study)[0] for file in files}, None
    ).run()
