"""`estimate`: expectation values of a model's observables."""
