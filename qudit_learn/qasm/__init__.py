"""From OpenQASM text to a circuit."""

from .dialects import parse
from .problems import PHYSICAL, SCRATCH

__all__ = ["PHYSICAL", "SCRATCH", "parse"]
