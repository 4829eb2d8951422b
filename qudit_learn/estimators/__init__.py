"""Outcomes → numbers with error bounds, and the shots that a bound costs. Nothing here sees a state."""

from .amplitudes.multiplicative_weights import Hypothesis, find_hypothesis
from .bounds import epsilon_from_shots, shots_from_epsilon
from .estimate import Estimate, Estimates
from .squares import estimate_squares as estimate_squares

__all__ = [
    "Estimate",
    "Estimates",
    "Hypothesis",
    "epsilon_from_shots",
    "find_hypothesis",
    "shots_from_epsilon",
]
