"""Drawn formulas against R's `model.matrix`: the same columns, in the same order. It needs `Rscript`.

python -m benchmarks.formulas [COUNT]
"""

import random
import re
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from dnadmm.data import readers
from dnadmm.data.design.matrix import DesignMatrix
from dnadmm.data.design.model_spec import encode
from dnadmm.study import Study

VARIABLES = [
    *("x", "z", "factor(f)", "factor(g)", "factor(h)", "log(z)", "I(x^2)", "I(x > 0)"),
    "ns(x, knots = c(-0.3, 0.4), Boundary.knots = c(-1, 1))",
]
R = """
library(splines)
rows <- read.csv("rows.csv")
for (text in readLines("formulas.txt")) {
  design <- model.matrix(as.formula(text), rows)
  cat(sprintf("%.17g", design[, colnames(design) != "(Intercept)"]), "\n")
}
"""


def side(draw: random.Random, depth: int) -> str:
    if not depth or draw.random() < 0.2:
        return draw.choice(VARIABLES)
    left, right = (draw.choice(["{}", "({})"]).format(side(draw, depth - 1)) for _ in range(2))
    sign = draw.choice(["+", "+", "+", "*", ":", ":", "/", "-", "%in%", "^"])
    return f"({left} + {right})^2" if sign == "^" else f"{left} {sign} {right}"


def design(path: Path, formula: str) -> np.ndarray:
    study = Study.parse({"formula": formula})
    dataset = readers.load(path, study)
    levels = {name: getattr(column, "levels", None) for name, column in dataset.features.items()}
    encoding = encode(study, levels, list(dataset.targets))
    return np.asarray(DesignMatrix.of(encoding, dataset, intercept=False).columns)


def main(count: int) -> None:
    draw, rng = random.Random(0), np.random.default_rng(0)
    formulas = [f"y ~ {draw.choice(['', '', '0 + '])}{side(draw, 3)} + z" for _ in range(count)]
    rows = np.column_stack(
        [*rng.normal(size=(2, 24)), rng.uniform(1, 2, 24), *(rng.permutation(24) % n for n in (2, 3, 4))]
    )
    with tempfile.TemporaryDirectory() as name:
        path = Path(name, "rows.csv")
        np.savetxt(path, rows, "%.17g", ",", header="y,x,z,f,g,h", comments="")
        Path(name, "formulas.txt").write_text("\n".join(formulas) + "\n")
        Path(name, "design.R").write_text(R)
        lines = subprocess.run(["Rscript", "design.R"], cwd=name, capture_output=True, text=True, check=True)
        wrong = 0
        for formula, line in zip(formulas, lines.stdout.splitlines(), strict=True):
            theirs, ours = np.array(line.split(), float), design(path, formula).T.ravel()
            if theirs.shape != ours.shape or not np.allclose(ours, theirs, rtol=1e-12, atol=1e-12):
                wrong += 1
                print("differs:", re.sub(r", knots.*?1\)\)", ")", formula))
    print(f"{count - wrong:,} of {count:,} formulas give R's design matrix")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 1000)
