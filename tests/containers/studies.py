"""Three made-up hospitals, and a project's worth of studies on them."""

import asyncio

import numpy as np
import pandas as pd

from dnadmm.privacy.policy import Policy
from dnadmm.study import Study
from dnadmm_cli.local.simulated import SimulatedRun
from dnadmm_cli.local.sites import assign_files

SITES, TABLE = ["north", "south", "east"], "trial"
COLUMNS = "age,sex,bmi,dose,stage,family,weight,score,pain,sick,grade,visits,cost,time,died"

_USUAL = "age + sex + bmi + dose + factor(stage)"
_NUMBERS = ["age", "sex", "bmi", "dose"]

# Each of these has a part of its own in the test.
LOSES_A_SITE = {"formula": f"sick ~ {_USUAL}", "loss": "logistic", "pace": 0.5}
LOSES_THE_COORDINATOR = {"formula": f"visits ~ {_USUAL}", "loss": "poisson", "pace": 0.5}
LACKS_TWO_ROWS = {"formula": "score ~ age + dose", "where": "age < 95"}
OPEN = {"formula": f"score ~ {_USUAL}", "masked": False, "l1": 0.02}
BY_COMMAND = {"formula": "sick ~ age * sex + dose", "loss": "logistic"}
FROM_PYTHON = {"formula": "pain ~ dose + I(dose^2) + log(bmi)"}

OTHERS = [
    {"describe": True, "features": ["age", "bmi", "stage"], "categorical": ["stage"], "by": "sex"},
    {"formula": f"score ~ {_USUAL}"},
    {"formula": f"score ~ {_USUAL}", "l1": "auto", "standardize": True, "folds": 3, "path_points": 8},
    {"formula": f"score ~ {_USUAL}", "l2": 0.5, "unpenalised": ["dose"]},
    {"formula": f"score ~ {_USUAL}", "group_lasso": 0.1, "standardize": True},
    {"formula": "score ~ age + dose", "site_effects": "fixed"},
    {"formula": "score ~ age + bmi", "site_effects": "random"},
    {"formula": "score ~ age + dose", "cluster": "family"},
    {"formula": "score ~ age + sex:dose", "weights": "weight", "errors": "robust"},
    {"formula": "score ~ bmi + dose", "where": "age >= 55 and sex == 1"},
    {"target": "score", "features": _NUMBERS, "loss": "huber", "huber_delta": 1.5},
    {"target": "pain", "features": _NUMBERS, "nonnegative": True},
    {"target": ["score", "pain"], "features": _NUMBERS, "nuclear": 0.1},
    {"formula": f"sick ~ {_USUAL}", "loss": "logistic", "l1": 0.01, "l2": 0.01, "standardize": True},
    {"formula": "sick ~ age + dose", "loss": "logistic", "where": "stage != 'c'"},
    {"formula": "sick ~ bmi + dose", "loss": "logistic", "site_effects": "fixed"},
    {"formula": "grade ~ age + dose", "loss": "multinomial"},
    {"formula": "visits ~ sex + dose + offset(log(time))", "loss": "poisson", "errors": "robust"},
    {"formula": "visits ~ age + dose", "loss": "negbin"},
    {"formula": "cost ~ age + factor(stage)", "loss": "gamma"},
    {"formula": "Surv(time, died) ~ age + dose + factor(stage)", "loss": "cox"},
    {"formula": "Surv(time, died) ~ age + bmi + strata(sex)", "loss": "cox", "l2": 0.05},
    {"formula": "log(cost) ~ age + dose", "upper": {"dose": 0.05}, "topology": "ring"},
    {"describe": True, "features": ["score", "visits", "cost"], "where": "dose > 1"},
]
ALL = [LOSES_A_SITE, LOSES_THE_COORDINATOR, LACKS_TWO_ROWS, OPEN, BY_COMMAND, FROM_PYTHON, *OTHERS]


def write_sites(folder):
    """Only the first site has anyone of 95 or more, and it has two. No site offers `patient`."""
    random, files = np.random.default_rng(19), [folder / f"{site}.csv" for site in SITES]
    for at, file in enumerate(files):
        n = 240 + 30 * at
        age, sex = random.integers(30, 85, n), random.integers(0, 2, n)
        age[:2] = (96, 98) if at == 0 else age[:2]
        bmi, dose, stage = random.normal(27, 4, n), random.uniform(0, 3, n), random.integers(0, 3, n)
        risk = 0.02 * (age - 55) + 0.3 * sex - 0.4 * dose + 0.25 * stage + 0.3 * at
        life, follow_up = random.exponential(4 * np.exp(-risk)), random.uniform(1, 8, n)
        columns = {
            **{"age": age, "sex": sex, "bmi": bmi, "dose": dose, "stage": np.array([*"abc"])[stage]},
            "family": np.arange(n) // 3,
            "weight": random.uniform(0.5, 2, n),
            "score": 3 * risk + random.normal(size=n),
            "pain": 0.1 * bmi - dose + random.normal(size=n),
            "sick": (risk > random.logistic(size=n)).astype(int),
            "grade": np.array(["low", "mid", "high"])[
                np.digitize(risk + random.logistic(size=n), [-0.5, 0.8])
            ],
            "visits": random.poisson(random.gamma(3, np.exp(risk))),
            "cost": random.gamma(4, 50 * np.exp(-risk / 2)),
            "time": np.minimum(life, follow_up) + 0.1,
            "died": (life < follow_up).astype(int),
            "patient": [f"{file.stem}-{row}" for row in range(n)],
        }
        pd.DataFrame(columns).round(4).to_csv(file, index=False)
    return files


def in_process(keys, files):
    """The model or first table, as `dnadmm run --in-process` makes it."""
    study, sites = assign_files(
        Study.parse({"agents": SITES, "masked": True} | keys), files, Policy(local=True)
    )
    outcome = asyncio.run(SimulatedRun(study, None, sites).run())
    assert outcome.answer, outcome.ending
    return outcome.answer
