"""Removing noise from measured values."""
