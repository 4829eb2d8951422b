"""Displacement amplitudes with proven bounds."""
