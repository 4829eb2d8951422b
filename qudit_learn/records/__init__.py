"""Measurement outcomes, counts files and the run folder."""

from .bell import BellRecord
from .counts_file import read_counts
from .decoder import Decoder

__all__ = ["BellRecord", "Decoder", "read_counts"]
