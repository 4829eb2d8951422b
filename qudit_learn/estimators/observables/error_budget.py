"""What limits each value of `estimate`, and how those parts add up."""

from typing import NamedTuple

import numpy as np

from ..drift_and_range import range_finding
from .setting_readers import Leaks


class ObservableEstimates(NamedTuple):
    """The last two axes of `numbers` and `scatter` are (state, observable)."""

    numbers: np.ndarray  # the values, the standard errors and the bounds
    scatter: np.ndarray  # the parts of the errors and of the bounds that more runs would average down
    leaked: np.ndarray  # shots, for each state
    notes: tuple[str, ...]
    findings: tuple[str, ...]  # ways in which the data contradict the model
    leaks: Leaks


class ErrorBudget:
    """The values and the parts of their errors, indexed by (state, observable).

    Attributes:
        noise, spread: The standard deviation, and its part of the `bounds`. More runs would average both down.
        bias: What terms that were not read add to the standard error. The `bounds` have their own allowance for them.
        correlated: What errors that strike several qudits together add to both the standard error and the bound.
    """

    def __init__(self, values: np.ndarray) -> None:
        self.values, self.leaked = values, np.zeros(len(values), dtype=int)
        self.noise, self.spread, self.bounds, self.bias, self.correlated = np.zeros((5, *values.shape))
        self.leaks = Leaks.ALL_TERMS
        self.notes: list[str] = []
        self.findings: list[str] = []

    def totals(self, ranges: np.ndarray) -> ObservableEstimates:
        """Add up the parts. No error reaches past the `ranges`, the least and most that any state could give."""
        widest = np.abs(self.values - ranges[:, None]).max(axis=0)
        errors, bounds = np.hypot(self.noise, self.bias + self.correlated), self.bounds + self.correlated
        rounding = 1e-12 * np.abs(self.values)
        outside = range_finding(self.values, np.hypot(self.noise, self.bias), *ranges)
        return ObservableEstimates(
            np.array([self.values, np.minimum(errors, widest), np.minimum(bounds, widest) + rounding]),
            np.array([np.minimum(self.noise, widest), np.where(bounds > widest, 0, self.spread)]),
            self.leaked,
            tuple(self.notes),
            (*outside, *self.findings),
            self.leaks,
        )
