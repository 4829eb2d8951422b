"""Purities, magic and stabilisers of a wide state, from Bell outcomes alone."""
