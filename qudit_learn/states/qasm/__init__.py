"""From OpenQASM text to a circuit."""

from .dialects import parse
from .problems import PHYSICAL

__all__ = ["PHYSICAL", "parse"]
