"""The whole state by maximum likelihood. docs/methods/whole_state.md has the method."""
