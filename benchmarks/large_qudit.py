"""Detection in one large qudit on fake_boston: pairs against adaptive single copies. The noise is simulated."""

import qudit_learn as ql


def main() -> None:
    for d in (16, 64, 256):
        print(
            ql.advantage(d, backends=["ideal", "fake_boston"], max_circuit_d=d, seed=0, workers=1), flush=True
        )
