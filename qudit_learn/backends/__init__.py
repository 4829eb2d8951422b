"""Measurement requests → outcomes."""
