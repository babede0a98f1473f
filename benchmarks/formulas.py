"""Check that random formulas give the same columns as R's `model.matrix`, in the same order.

It needs `Rscript`.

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
OPERATORS = ["+", "+", "+", "*", ":", ":", "/", "-", "%in%", "^"]  # a repeated one is drawn more often
ROWS = 24
R_SCRIPT = """
library(splines)
rows <- read.csv("rows.csv")
for (text in readLines("formulas.txt")) {
  design <- model.matrix(as.formula(text), rows)
  cat(sprintf("%.17g", design[, colnames(design) != "(Intercept)"]), "\n")
}
"""


def draw_terms(draw: random.Random, depth: int) -> str:
    """Draw the right side of a formula, with operators nested at most `depth` deep."""
    if not depth or draw.random() < 0.2:
        return draw.choice(VARIABLES)
    left = _draw_operand(draw, depth - 1)
    right = _draw_operand(draw, depth - 1)
    operator = draw.choice(OPERATORS)
    return f"({left} + {right})^2" if operator == "^" else f"{left} {operator} {right}"


def _draw_operand(draw: random.Random, depth: int) -> str:
    """Draw terms, and put them in brackets half of the time."""
    template = draw.choice(["{}", "({})"])
    return template.format(draw_terms(draw, depth))


def draw_formula(draw: random.Random) -> str:
    """Draw a whole formula. One in three has no intercept."""
    no_intercept = draw.choice(["", "", "0 + "])
    return f"y ~ {no_intercept}{draw_terms(draw, depth=3)} + z"


def write_rows(path: Path) -> None:
    """Write a table of the numbers y, x and z, of which z is positive, and the factors f, g and h."""
    rng = np.random.default_rng(0)
    y, x = rng.normal(size=(2, ROWS))
    z = rng.uniform(1, 2, ROWS)
    factors = [rng.permutation(ROWS) % levels for levels in (2, 3, 4)]
    rows = np.column_stack([y, x, z, *factors])
    np.savetxt(path, rows, fmt="%.17g", delimiter=",", header="y,x,z,f,g,h", comments="")


def designs_by_r(folder: Path, formulas: list[str]) -> list[np.ndarray]:
    """Return R's design matrix for each formula on `rows.csv`, flattened column by column."""
    (folder / "formulas.txt").write_text("\n".join(formulas) + "\n")
    (folder / "design.R").write_text(R_SCRIPT)
    done = subprocess.run(["Rscript", "design.R"], cwd=folder, capture_output=True, text=True, check=True)
    return [np.array(line.split(), float) for line in done.stdout.splitlines()]


def design(path: Path, formula: str) -> np.ndarray:
    """Return dn-admm's design matrix for the file, shape (rows, columns), with no column for an intercept."""
    study = Study.parse({"formula": formula})
    dataset = readers.load(path, study)
    levels = {name: getattr(column, "levels", None) for name, column in dataset.features.items()}
    encoding = encode(study, levels, list(dataset.targets))
    return np.asarray(DesignMatrix.of(encoding, dataset, intercept=False).columns)


def main(count: int) -> None:
    draw = random.Random(0)
    formulas = [draw_formula(draw) for _ in range(count)]
    wrong = 0
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "rows.csv")
        write_rows(path)
        for formula, theirs in zip(formulas, designs_by_r(Path(folder), formulas), strict=True):
            ours = design(path, formula).T.ravel()
            if theirs.shape != ours.shape or not np.allclose(ours, theirs, rtol=1e-12, atol=1e-12):
                wrong += 1
                without_knots = re.sub(r", knots.*?1\)\)", ")", formula)
                print("differs:", without_knots)
    print(f"{count - wrong:,} of {count:,} formulas give R's design matrix")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 1000)
