"""`State`, file loading, and ready-made families of states. docs/states.md gives each one's route to ρ*."""

from .families.chains import aklt_state, cluster_state, ghz_state
from .families.equilibrium import eigenstate_mixture, gibbs_state, grid_hamiltonian
from .families.evolution import time_evolved
from .families.oscillator import cat_state, coherent_state, fock_state, gkp_state, squeezed_state
from .families.random_states import random_state, stabilizer_state
from .families.sensors import mirrored_photon, sensor_photon
from .families.signals import maximally_mixed, noisy_signal, signal_sum
from .state import State as State
from .state import exact_amplitudes as exact_amplitudes

__all__ = [
    "aklt_state",
    "cat_state",
    "cluster_state",
    "coherent_state",
    "eigenstate_mixture",
    "fock_state",
    "ghz_state",
    "gibbs_state",
    "gkp_state",
    "grid_hamiltonian",
    "maximally_mixed",
    "mirrored_photon",
    "noisy_signal",
    "random_state",
    "sensor_photon",
    "signal_sum",
    "squeezed_state",
    "stabilizer_state",
    "time_evolved",
]
