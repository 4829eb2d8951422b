"""Testing for a signal at an unknown point."""
