"""Sixteen sensors on a grid map how much of the ground is wet. Each talks only to the sensors beside it.

The field is a weighted mean of 25 values at fixed knots, so bounding those from 0 to 1 bounds the field.
"""

from dataclasses import dataclass

import networkx as nx
import numpy as np
from numpy.typing import NDArray

import dnadmm

Floats = NDArray[np.float64]

KNOTS = np.mgrid[0:4:5j, 0:4:5j].reshape(2, -1).T  # the corners of the grid's squares, shape (25, 2)
NOISE = 0.05  # the standard deviation of an ordinary reading's error
READINGS = 40  # of each sensor
WILD_SHARE = 0.05  # one reading in twenty is wild
WILD_ERROR = 5


@dataclass
class Readings:
    """One sensor's loss, Σ √(NOISE² + error²). It grows only linearly, so a wild reading does little harm."""

    weights: Floats  # of the knots at each place read, shape (readings, knots)
    values: Floats

    def value(self, x: Floats) -> float:
        return float(np.hypot(NOISE, self.weights @ x - self.values).sum())

    def gradient(self, x: Floats) -> Floats:
        error = self.weights @ x - self.values
        return self.weights.T @ (error / np.hypot(NOISE, error))

    def hessian(self, x: Floats) -> Floats:
        error = self.weights @ x - self.values
        return self.weights.T * (NOISE**2 / np.hypot(NOISE, error) ** 3) @ self.weights


class UnitBox:
    """The constraint that every value lies from 0 to 1. Its proximal step is the nearest such point."""

    def prox(self, v: Floats, step: float) -> Floats:
        return np.clip(v, 0.0, 1.0)


def take_readings(square: tuple[int, int], truth: Floats, rng: np.random.Generator) -> Readings:
    """Read the true field, with noise, at random places in one square of the grid."""
    places = np.add(square, rng.random((READINGS, 2)))
    # Bilinear interpolation: a knot's weight falls from 1 at the knot to 0 at the knots beside it.
    weights = np.maximum(0, 1 - np.abs(places[:, None] - KNOTS)).prod(axis=2)
    noise = rng.normal(0, NOISE, READINGS)
    is_wild = rng.random(READINGS) < WILD_SHARE
    return Readings(weights, values=weights @ truth + noise + WILD_ERROR * is_wild)


def main() -> tuple[dnadmm.Result, Floats]:
    """Map a made-up field and print the map. Return the result, and the true values at the knots."""
    rng = np.random.default_rng(0)
    grid = nx.grid_2d_graph(4, 4)
    truth = np.clip(1.6 - 0.6 * np.linalg.norm(KNOTS - [1, 1], axis=1), 0, 1)  # a puddle around (1, 1)
    sensors = [take_readings(square, truth, rng) for square in grid]

    result = dnadmm.solve(sensors, UnitBox(), grid, size=len(KNOTS))

    print(f"{result.status} in {result.rounds} rounds, at most {np.abs(result.x - truth).max():.3f} off")
    print(result.x.reshape(5, 5).round(2))
    return result, truth


if __name__ == "__main__":
    main()
