"""The ready-made states, which `ql.states` offers."""
