"""What `beyond.search` exported before there was `Limits`. Nothing in qcore uses it."""

from dataclasses import dataclass

import numpy as np

from qcore._support.arrays import Array
from qcore.beyond import tune as tuning
from qcore.beyond.drafts import Draft
from qcore.beyond.limits import Limits
from qcore.evolution import Chain, dynamics_of
from qcore.problem import Problem


@dataclass(frozen=True)
class Timing:
    """The limits on the durations, under their released names."""

    duration: float
    dwell: float = 0.0
    clock: float | None = None
    fastest_rate: float = 0.0
    is_free: bool = False
    segment_limit: int | None = None

    @classmethod
    def checked(cls, problem: Problem, min_dwell: float, clock: float | None) -> "Timing":
        limits = Limits(min_dwell=min_dwell, clock=clock).on(problem)
        return cls(limits.duration, limits.min_dwell, limits.clock, dynamics_of(problem).rates[1:].max())

    @property
    def limits(self) -> Limits:
        limits = Limits(min_dwell=self.dwell, clock=self.clock, free_time=self.is_free, max_segments=self.segment_limit)
        return limits.lasting(self.duration)

    def allows(self, durations: Array) -> bool:
        return not self.limits.breach(Draft([0] * len(durations), list(durations)))

    def with_idle(self, durations: list[float]) -> list[float]:
        return [*durations, self.dwell + max(0.0, self.duration - sum(durations))]

    def without_idle(self, durations: list[float]) -> list[float]:
        return durations[:-1] if any(durations[:-1]) else [1e-12 * self.duration, *durations[1:-1]]

    def __getattr__(self, name: str) -> object:
        if name not in ("shortest", "max_segments", "least_ticks", "fitted", "playable"):
            raise AttributeError(name)
        return getattr(self.limits, name.replace("max_segments", "most_segments"))


def tune(chain: Chain, durations: Array, timing: Timing, rng: np.random.Generator) -> Array:
    return tuning.tune(chain, durations, timing.limits, timing.fastest_rate, rng)
