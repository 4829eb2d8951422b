"""Measurement outcomes, and in `folder` the run folder that stores them."""

from .bell_record import BellRecord, read_counts
from .decoder import Decoder

__all__ = ["BellRecord", "Decoder", "read_counts"]
