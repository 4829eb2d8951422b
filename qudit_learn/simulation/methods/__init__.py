"""The ways to sample one circuit, and the choice among them."""
