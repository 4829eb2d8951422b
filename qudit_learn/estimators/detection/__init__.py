"""Testing for a signal."""
