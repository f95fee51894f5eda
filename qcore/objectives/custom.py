"""Any function of the final state as a goal."""

from collections.abc import Callable
from typing import Any

import numpy as np

from qcore._support import capacity, checks
from qcore._support.arrays import NOISE, Array, Block, StateLike
from qcore.interop.convert import as_dense, as_state
from qcore.interop.foreign import is_ket
from qcore.objectives import Objective, Reading, clipped
from qcore.objectives.differences import STEP, evolved_near, is_costate_of

_SECOND_STEP = 1e-4  # of a second difference, which loses more digits
_MOST_TANGENTS = 64  # for second differences, whose number grows with the square
_WORK = 60  # microseconds that the differences in one entry take, for a short function


class Custom(Objective):
    """A goal of your own: F = function(final), where final = U · initial.

    Parameters
    ----------
    function : callable
        It gets `final`, a complex d × m array, and returns a real number that is 0 at best. Rounding errors below 0
        are clipped, and a value below −1e-6 is refused. A smooth function is minimized far better than one with a
        kink, so prefer `abs(z)**2` to `abs(z)`. It works with every method and with ensembles, but not with decay.
    initial : vector, shape (d,), array, shape (d, m), or list of kets
        The states that evolve, as columns of the norm 1. A flat vector is one column, and the identity makes `final`
        the whole gate U.
    gradient : callable, optional
        It gets `final`, and returns the d × m array G with dF = Re tr(G† dx). That is ∂F/∂(Re x) + i ∂F/∂(Im x). It
        is checked once, against differences at a random block. Without it, each gradient calls `function` 4 d m times.

    Examples
    --------
    >>> half_way = Custom(lambda final: (abs(final[0, 0]) ** 2 - 0.5) ** 2, [1, 0])
    >>> half_way.value(half_way.initial)
    0.25
    """

    def __init__(self, function: Callable, initial: StateLike, *, gradient: Callable | None = None) -> None:
        if not callable(function) or not (gradient is None or callable(gradient)):
            raise ValueError(f"function and any gradient must be callable, but are {function!r} and {gradient!r}.")
        self.function = function
        self.gradient = gradient
        self.initial = _columns(initial)
        self.work = _WORK * (1 if gradient else self.initial.size)
        if gradient and not is_costate_of(self._number, self._costate, self.initial):
            raise ValueError(
                "gradient disagrees with differences of function at a random block. It must return the G with "
                "dF = Re tr(G† dx), which is 2 ∂F/∂x*: check the conjugate and the factor 2, or leave gradient out."
            )

    def reading(self) -> Reading:
        """It has none. Saying so here lets `has_own_value` notice a subclass that changes the value."""
        return Reading()

    def value(self, final: Block) -> float:
        value = self._number(final)
        if value < -NOISE:
            raise ValueError(f"function must never be negative, but returned {value}. Subtract its least value.")
        return clipped(value)

    def value_and_costate(self, final: Block) -> tuple[float, Block]:
        return self.value(final), self._costate(final)

    def curvature(self, final: Block, tangents: Array) -> Array:
        if self.gradient or len(tangents) > _MOST_TANGENTS:
            return super().curvature(final, tangents)
        # With C for the curvature, the second difference along t_r + t_s is C_rr + 2 C_rs + C_ss.
        step = _SECOND_STEP / (np.abs(tangents).max() or 1.0)
        r, s = np.triu_indices(len(tangents))
        after, before = self._either_side(final, step * (tangents[r] + tangents[s]))
        seconds = np.empty((len(tangents), len(tangents)))
        seconds[r, s] = seconds[s, r] = (after + before - 2 * self._number(final)) / step**2
        diagonal = seconds.diagonal() / 4
        return (seconds - np.add.outer(diagonal, diagonal)) / 2

    def _costate(self, final: Block) -> Block:
        if self.gradient is None:
            capacity.require_memory("Custom without its gradient", 300 * final.size**2)
            steps = STEP * np.eye(2 * final.size).view(complex).reshape(-1, *final.shape)
            after, before = self._either_side(final, steps)
            return (after - before).view(complex).reshape(final.shape) / (2 * STEP)
        costate = np.array(self.gradient(final.copy()), complex, order="C")
        if costate.size != final.size or not np.isfinite(costate).all():
            raise ValueError(f"gradient must return a finite array of shape {final.shape}, but returned {costate}.")
        return costate.reshape(final.shape)

    def _either_side(self, final: Block, steps: Array) -> Array:
        blocks = evolved_near(final + np.concatenate([steps, -steps]), self.initial)
        return np.reshape([*map(self._number, blocks)], (2, -1))

    def _number(self, final: Block) -> float:
        """The function's value, not clipped. It gets a copy, which it may change."""
        number = self.function(final.copy())
        if not isinstance(number, float):
            number = np.real_if_close(np.squeeze(number), NOISE)
        return checks.real("The result of function, one real scalar,", number)


def _columns(initial: Any) -> Block:
    if np.ndim(initial) == 1 and not any(map(is_ket, initial)):
        return as_state("initial", initial)
    return np.hstack([as_state("Each column of initial", column) for column in as_dense("initial", initial).T])
