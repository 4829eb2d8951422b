"""Outcomes → numbers with error bounds, and the shots that a bound costs. Nothing here sees a state."""

from .bounds import epsilon_from_shots, shots_from_epsilon
from .squares import Estimates, estimate_squares

__all__ = ["Estimates", "epsilon_from_shots", "estimate_squares", "shots_from_epsilon"]
