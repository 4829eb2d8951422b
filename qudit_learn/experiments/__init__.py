"""Protocols that join states, backends and estimators, and their results."""
