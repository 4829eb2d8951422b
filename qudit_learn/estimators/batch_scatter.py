"""The variance of a sum over shots that ran in batches.

A coherent error moves all shots of one twirling frame alike, and so does a drift. Then the batches scatter by more
than their shots explain.
"""

import numpy as np


def batch_deviations(deviations: np.ndarray, batches: np.ndarray) -> np.ndarray:
    """A term for each batch, in place of each shot along the last axis. Their squares add up to the variance.

    `deviations` are what each shot adds to an estimate, less the mean of that. A lone batch shows no scatter.
    """
    order = np.argsort(batches, kind="stable")
    _, starts, sizes = np.unique(batches[order], return_index=True, return_counts=True)
    if len(sizes) < 2:
        return np.zeros((*deviations.shape[:-1], len(sizes)))
    # Taking away the mean has shrunk each batch's sum by its own share of the shots.
    return np.add.reduceat(deviations[..., order], starts, axis=-1) / np.sqrt(1 - sizes / len(batches))
