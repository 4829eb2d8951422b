"""Displacement amplitudes, and what follows from them."""
