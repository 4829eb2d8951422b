"""Sampling a circuit on this computer, part by part, by whichever method suits each part."""
