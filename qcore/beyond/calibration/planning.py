"""What to measure next, and the best durations under what has been measured."""

import numpy as np

from qcore._support.arrays import Array
from qcore.beyond.calibration.model import Belief, DeviceModel, variance
from qcore.beyond.drafts import Draft
from qcore.beyond.limits import Limits
from qcore.beyond.tune import tune
from qcore.evolution import Chain

_CANDIDATES = 4  # pairs of probes that are drawn, for each probe that is chosen
_RISE = (0.02, 0.3)  # by which a probe raises the objective: clear of the unknown error, and not yet saturated
_FARTHEST = 0.5  # radians by which a probe changes a segment, in a direction that hardly matters


class _Anchored(Chain):
    """A chain at shifted durations, plus a price on moving from `anchor`, since a fit says little about far away."""

    def __init__(self, chain: Chain, shifts: Array, anchor: Array, price: float) -> None:
        self._chain = chain
        self._shifts = shifts
        self._anchor = anchor
        self._price = price

    def value(self, durations: Array) -> float:
        return self._chain.value(durations + self._shifts) + self._price / 2 * ((durations - self._anchor) ** 2).sum()

    def derivatives(self, durations: Array) -> tuple[float, Array, Array]:
        value, gradient, hessian = self._chain.derivatives(durations + self._shifts)
        away = durations - self._anchor
        return (
            value + self._price / 2 * away @ away,
            gradient + self._price * away,
            hessian + self._price * np.eye(len(away)),
        )


class Planner:
    """Chooses durations that `limits` allow, by what a belief about the `model` says."""

    def __init__(
        self, model: DeviceModel, limits: Limits, patterns: list[int], rate: float, rng: np.random.Generator
    ) -> None:
        self._model = model
        self._limits = limits
        self._patterns = patterns
        self._polytope = limits.polytope(patterns)
        self._rate = rate  # at which the strongest control turns a state
        self._rng = rng

    def breach(self, durations: Array) -> str | None:
        """The limit that these durations break, if any."""
        return self._limits.breach(Draft(self._patterns, durations.tolist()).merged())

    def probes(self, belief: Belief, durations: Array, count: int, shots: int) -> Array:
        """Of many random probes around `durations`, those that most lower the error expected after tuning."""
        model = self._model
        axes, sizes, loss = self._sensitivity(belief, durations)
        whitened = self._rng.normal(size=(_CANDIDATES * count, len(sizes)))
        least = np.clip(4 * np.trace(loss @ belief.covariance), _RISE[0], _RISE[1] / 2)
        rises = np.exp(self._rng.uniform(np.log(least), np.log(_RISE[1]), (len(whitened), 1)))
        whitened *= np.sqrt(2 * rises) / np.linalg.norm(whitened, axis=1, keepdims=True)
        moves = model.radian_time * (whitened / np.sqrt(sizes + 2 * rises / len(sizes) / _FARTHEST**2)) @ axes.T
        moved = [self._limits.playable(durations + move, self._polytope) for move in np.vstack([moves, -moves])]
        candidates = np.array([durations if self.breach(each) else each for each in moved])
        predicted, jacobian = model.predict(belief.mean, candidates)
        noise = belief.dispersion * variance(predicted + least / 4) / shots
        covariance = belief.covariance + model.prior(0, 0.01, 0.003).covariance
        chosen = []
        for _ in range(count):
            gains = jacobian @ covariance
            spread = noise + (gains * jacobian).sum(axis=1)
            best = (((gains @ loss) * gains).sum(axis=1) / spread).argmax()
            chosen.append(best)
            covariance = covariance - np.outer(gains[best], gains[best]) / spread[best]
            noise[best] *= 4  # varied probes test the model as well
        return candidates[self._rng.permutation(chosen)]  # so that a drift during the job follows no pattern of theirs

    def tuned(self, belief: Belief, durations: Array) -> Array:
        """The best durations for the most probable device. They move the less, the less is known."""
        _, _, loss = self._sensitivity(belief, durations)
        doubt = np.trace(loss @ belief.covariance)
        chain = _Anchored(*self._model.chain(belief.mean), durations, doubt / self._model.radian_time**2)
        start = durations if self._polytope is None else self._limits.inside(durations, self._polytope)
        found = durations if start is None else tune(chain, start, self._limits, self._rate, self._rng, self._polytope)
        return durations if self.breach(found) else found

    def _sensitivity(self, belief: Belief, durations: Array) -> tuple[Array, Array, Array]:
        """The objective's axes and curvatures in the durations, and the form in the unknowns that mistuning costs."""
        shifts = self._model.shifts
        curvature = self._model.curvature(belief.mean, durations)
        balanced = np.linalg.svd(np.ones((1, len(durations))))[2][1:].T
        sizes, axes = np.linalg.eigh(balanced.T @ curvature[shifts, shifts] @ balanced)
        sizes = np.abs(sizes)
        axes = balanced @ axes
        coupling = curvature[:, shifts] @ axes
        return axes, sizes, (coupling / (sizes + 1e-3 * sizes.max() + 1e-12)) @ coupling.T / 2
