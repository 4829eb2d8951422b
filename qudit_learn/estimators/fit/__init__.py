"""The whole state by maximum likelihood. docs/methods.md has the method."""
