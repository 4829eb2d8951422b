"""The Clifford group of one qudit, written out."""

import itertools
from functools import cache

import numpy as np

import qudit_learn as ql


@cache
def whole_group(d):
    matrices = (np.reshape(entries, (2, 2)) for entries in itertools.product(range(d), repeat=4))
    symplectic = [matrix for matrix in matrices if round(np.linalg.det(matrix)) % d == 1]
    return [
        ql.Clifford.from_symplectic(d, matrix, shift) for matrix in symplectic for shift in np.ndindex(d, d)
    ]
