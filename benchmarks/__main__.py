import importlib
import logging
import sys

NAMES = [
    "aer_overhead",
    "estimation",
    "gate_counts",
    "short_gates",
    "noiseless_values",
    "extrapolation_peer",
    "devices",
    "sign_cost",
    "state_fit",
    "coverage",
    "observables",
    "error_bars",
    "defaults",
    "two_copies",
    "noiseless_entropies",
    "lab_data",
    "wide_placement",
    "tomography",
    "self_checks",
    "whose_noise",
    "detection",
    "advantage",
    "large_qudit",
    "chip",
    "wide_rehearsal",
    "deep_rehearsal",
    "loading",
]

if __name__ == "__main__":
    logging.getLogger("qudit_learn").setLevel(logging.ERROR)
    for name in sys.argv[1:] or NAMES:
        if name not in NAMES:
            sys.exit(f"Choose among {', '.join(NAMES)}.")
        module = importlib.import_module(f"benchmarks.{name}")
        print(f"\n## {name}: {module.__doc__}", flush=True)
        module.main()
