"""Compiling for a chip's lattice and error rates."""
