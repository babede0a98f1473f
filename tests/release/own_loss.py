"""A site's script, as written for the release: `own_loss.py TABLE COORDINATOR OUT` fits a lasso."""

import csv
import sys
from pathlib import Path

import numpy as np

from agent_service import serve

COLUMNS, WEIGHT = ("dose", "pulse", "noise"), 15.0


class LeastSquares:
    size = len(COLUMNS)

    def __init__(self, table):
        rows = list(csv.DictReader(table.read_text().splitlines()))
        self.a = np.array([[float(row[name]) for name in COLUMNS] for row in rows])
        self.b = np.array([float(row["score"]) for row in rows])

    def value(self, x):
        return np.sum((self.a @ x - self.b) ** 2) / 2

    def gradient(self, x):
        return self.a.T @ (self.a @ x - self.b)

    def hessian(self, x):
        return self.a.T @ self.a


class L1:
    def prox(self, v, step):
        return np.sign(v) * np.maximum(np.abs(v) - WEIGHT * step, 0)


if __name__ == "__main__":
    table, coordinator, out = Path(sys.argv[1]), *sys.argv[2:]
    serve(LeastSquares(table), L1(), name=table.stem, coordinator=coordinator, out=out)
