"""A run of moves on a small problem in one native call, which is the same `Climb` with another tuner."""

from typing import NamedTuple

from qcore._support.native import LightNative
from qcore.beyond.search.climb import Climb, Position
from qcore.beyond.search.drafts import Candidate, Draft
from qcore.beyond.search.draws import Draws
from qcore.beyond.search.guidance import Gain, gains_by_chain
from qcore.beyond.search.moves import Moves
from qcore.beyond.search.native_tuner import Atlas, NativeTuner

_BRIEF_HESSIANS = 25  # the length of a run, after which Python looks at the time and at Ctrl-C again


# Each of these two replaces an attribute by one with the same methods, which native code has a type for.
class _NativeMoves(Moves):
    rng: Draws  # type: ignore[assignment]


class _NativeClimb(Climb):
    tuner: NativeTuner  # type: ignore[assignment]
    moves: _NativeMoves

    def insertion_gains(self, draft: Draft) -> list[Gain]:
        return gains_by_chain(self.tuner, self.moves, draft)


class _Run(NamedTuple):
    position: Position
    moves: int
    work: float
    evaluations: int
    found: list[Candidate]


def climb_natively(climb: Climb, atlas: Atlas, position: Position, patience: int, until: float) -> tuple[Position, int]:
    """Make moves, and return the new position and their number.

    It ends after more than `patience` failures, when the work reaches `until`, at a goal, or after some 50 ms.
    """
    tuner = climb.tuner
    moves = _NativeMoves(tuner.space, Draws(tuner.rng.getrandbits(63)))  # type: ignore[arg-type]
    twin = _NativeClimb(NativeTuner(tuner, atlas), moves, climb.budget)  # type: ignore[arg-type]
    evaluations = _BRIEF_HESSIANS * (atlas.longest_brief / tuner.space.segments(climb.budget)) ** 2
    run = _run(twin, position, patience, until, tuner.account.evaluations + evaluations)
    tuner.account.work = run.work
    tuner.account.evaluations = run.evaluations
    for candidate in run.found:
        tuner.archive.add(candidate)
    return run.position, run.moves


@LightNative
def _run(climb: _NativeClimb, position: Position, patience: int, work: float, evaluations: float) -> _Run:
    tuner = climb.tuner
    account = tuner.account
    moves = 0
    while account.work < work and account.evaluations < evaluations:
        position = climb.step(position)
        moves += 1
        if position.failures > patience or tuner.has_reached_a_goal:
            break
    return _Run(position, moves, account.work, account.evaluations, tuner.found)
