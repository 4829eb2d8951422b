"""What limits each value of `estimate`, and how those parts add up."""

import numpy as np


class ErrorBudget:
    """The arrays are indexed by (state, observable).

    `noise` is a standard deviation, and `spread` is its part of the `bounds`. More runs would average both down. They
    would leave the `bias` from terms that were not read, and that from `correlated` errors, which `bounds` omits.
    """

    def __init__(self, values: np.ndarray) -> None:
        self.values, self.leaked = values, np.zeros(len(values), dtype=int)
        self.noise, self.spread, self.bounds, self.bias, self.correlated = np.zeros((5, *values.shape))
        self.notes: list[str] = []
        self.findings: list[str] = []

    def totals(self, ranges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The values, standard errors and bounds, and the scatter in the last two. No error passes the `ranges`."""
        widest = np.abs(self.values - ranges[:, None]).max(axis=0)
        errors, bounds = np.hypot(self.noise, self.bias + self.correlated), self.bounds + self.correlated
        rounding = 1e-12 * np.abs(self.values)
        return (
            np.array([self.values, np.minimum(errors, widest), np.minimum(bounds, widest) + rounding]),
            np.array([np.minimum(self.noise, widest), np.where(bounds > widest, 0, self.spread)]),
        )
