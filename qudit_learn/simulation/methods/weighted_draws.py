"""Drawing outcomes in proportion to their weights."""

import numpy as np


def draw(cumulative: np.ndarray, shots: int, rng: np.random.Generator) -> np.ndarray:
    return np.searchsorted(cumulative, rng.random(shots) * cumulative[-1], side="right")


def draw_from_rows(weights: np.ndarray, rows: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """For each entry of `rows`, a column drawn in proportion to that row of `weights`."""
    cumulative = np.cumsum(weights, dtype=float)
    width = weights.shape[1]
    edges = np.concatenate([[0], cumulative[width - 1 :: width]])
    targets = edges[rows] + rng.random(len(rows)) * np.diff(edges)[rows]
    return np.clip(np.searchsorted(cumulative, targets, side="right") - rows * width, 0, width - 1)
