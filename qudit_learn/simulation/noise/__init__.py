"""A device's record, or a user's noise model, as channels."""
