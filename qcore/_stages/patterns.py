"""A pattern says which controls are on: a row of N zeros and ones."""

from itertools import product

import numpy as np

from qcore._support.arrays import Array


def all_patterns(control_count: int, exclusive: bool) -> Array:
    """The paper's set 𝒰, a pattern to a row: N of them for exclusive controls, and 2^N for free ones."""
    if exclusive:
        return np.eye(control_count)
    return np.array(list(product((0.0, 1.0), repeat=control_count)))
