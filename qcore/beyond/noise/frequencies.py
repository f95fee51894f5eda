"""The few frequencies that stand for a whole spectrum: Gauss's quadrature, with the density as its weight.

The filter function F of any schedule of the duration T holds no wave faster than exp(iωT). So its n-th derivative is at
most Tⁿ max F (Bernstein's inequality), and the rule can be chosen, and its error bounded, before a schedule is known.
"""

from itertools import pairwise

import numpy as np
from scipy.linalg import eigh_tridiagonal

from qcore._support.arrays import Array
from qcore._support.interrupts import polled

_TOLERANCE = 1e-14  # of the signal's variance times max F
_PANEL = 64  # radians of ωT that one rule covers, with at most about 35 frequencies
_WIDEST = 1e6  # radians of ωT in all
_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(8)  # exact to rounding over one radian


def quadrature(omega: Array, density: Array, duration: float) -> tuple[Array, Array]:
    """Frequencies ω_k and variances v_k ≥ 0, with Σ v_k cos(ω_k t) = ⟨b(t) b(0)⟩ for all t up to `duration`."""
    span = np.ptp(omega) * duration
    if span > _WIDEST:
        raise ValueError(
            f"The range of omega times the duration must be at most {_WIDEST:g}, but is {span:.3g}. Are both in "
            "matching units? If so, leave out the highest frequencies, at which a filter function falls as 1 / ω²."
        )
    edges = np.linspace(omega[0], omega[-1], int(span / _PANEL) + 2)
    rules = []
    for low, high in polled(pairwise(edges)):
        cuts = np.union1d(np.linspace(low, high, _PANEL + 1), omega[(low < omega) & (omega < high)])
        widths = np.diff(cuts)[:, None]
        points = (cuts[:-1, None] + widths * (1 + _POINTS) / 2).ravel()
        masses = np.interp(points, omega, density) * (widths * _WEIGHTS).ravel() / (2 * np.pi)
        if masses.any():
            angles, shares = _gauss(duration * (points - low), masses / masses.sum())
            rules.append([low + angles / duration, masses.sum() * shares])
    frequencies, variances = np.hstack([np.empty((2, 0)), *rules])
    return frequencies, variances


def _gauss(angles: Array, shares: Array) -> tuple[Array, Array]:
    """The rule for a distribution of ωT, by Lanczos's recurrence. With n points, it errs by at most Π β² / (2n)!."""
    basis = np.sqrt(shares)[None]
    diagonal = []
    betas: list[float] = []
    error = 1.0
    while True:
        following = angles * basis[-1]
        diagonal.append(following @ basis[-1])
        for _ in range(2):  # once leaves the rounding errors of what was taken away
            following -= basis @ following @ basis
        beta = float(np.linalg.norm(following))
        error *= beta**2 / (2 * len(basis) * (2 * len(basis) - 1))
        if error < _TOLERANCE:
            nodes, vectors = eigh_tridiagonal(np.array(diagonal), np.array(betas))
            return nodes, vectors[0] ** 2
        betas.append(beta)
        basis = np.vstack([basis, following / beta])
