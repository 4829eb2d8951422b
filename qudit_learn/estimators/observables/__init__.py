"""Expectation values of sums of products: their settings, their calibration and their errors."""
