"""`State`, file loading, and ready-made families of states."""

from .random import random_state
from .state import State, exact_amplitudes

__all__ = ["State", "exact_amplitudes", "random_state"]
