"""Feedback on the walkthrough's exercises."""

from typing import Any

import numpy as np


def check(attempt: Any, expected: Any) -> None:
    """Say whether a student's value is the expected one. An unwritten function returns None."""
    if attempt is None:
        print("Not attempted yet.")
    elif np.shape(attempt) == np.shape(expected) and np.allclose(attempt, expected, rtol=0, atol=1e-6):
        print("Correct.")
    else:
        print(f"Not yet: yours gives {np.round(attempt, 6)}, and it should give {np.round(expected, 6)}.")
