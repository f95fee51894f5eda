"""Start long, and prune. With more segments than the target has parameters, almost any sequence can be made exact."""

from collections.abc import Iterator
from dataclasses import replace

from qcore.beyond.search import costs
from qcore.beyond.search.moves import Moves
from qcore.beyond.search.state import Strategy

_STARTING = 0.3  # of the work
_PRUNING = 0.7
_FIRST_LENGTH = 1.5  # segments for each parameter: fewer take more iterations, and more make each one dearer
_GROWTH = 1.3  # after a start that did not become exact
_STARTS = 4
_TRIES = 6  # failures to remove even one pulse, after which the walkers take over


class LongStart(Strategy):
    """Optimize random long sequences until one is exact."""

    def applies(self) -> bool:
        space = self.state.archive.space
        return space.dynamics.constraint_count is not None and self._longest() > min(space.parameters, costs.LONG)

    def run(self) -> Iterator[None]:
        tuner = self.state.tuner(_STARTING)
        moves = Moves(tuner.space, tuner.rng)
        length = min(_FIRST_LENGTH * tuner.space.parameters + 4, 1.15 * tuner.space.sensible_segments)
        for attempt in range(_STARTS):
            if tuner.archive.is_solved or tuner.archive.budget() < 0 or not tuner.may_go_on():
                return
            draft = moves.random(min(int(length), self._longest())).merged()
            # Steps that keep the order are cheaper, and with switches to spare they mostly suffice.
            tuner.optimize(draft, aims_at_exact=True, keeps_order=attempt == 0)
            length *= _GROWTH
            yield

    def _longest(self) -> int:
        """Segments that are held at the dwell tune nothing, so some time must stay spare."""
        space = self.state.archive.space
        fitting = replace(space.timing, segment_limit=None).max_segments
        return min(space.segments(space.max_tv), max(1, 4 * fitting // 5))


class Pruning(Strategy):
    """Take weak pulses out of an exact schedule, many at a time as long as it can be made exact again."""

    def applies(self) -> bool:
        archive = self.state.archive
        return archive.is_solved and archive.space.dynamics.constraint_count is not None

    def run(self) -> Iterator[None]:
        tuner = self.state.tuner(_PRUNING)
        archive = tuner.archive
        moves = Moves(tuner.space, tuner.rng)
        failures = 0
        stride = self._spare_switches() // 4
        while archive.budget() >= 0 and failures < _TRIES and tuner.may_go_on():
            best = archive.best
            draft = best.draft
            for _ in range(max(1, stride)):
                draft = next(iter(moves.removals(draft, 1)), draft)
            tuner.optimize(moves.staggered(draft), aims_at_exact=True)
            if archive.best.tv < best.tv:
                stride = min(stride, self._spare_switches() // 4)
                failures = 0
            else:
                failures += stride <= 1
                stride //= 2
            yield

    def _spare_switches(self) -> int:
        archive = self.state.archive
        return archive.best.tv // archive.space.switch_cost - archive.space.parameters
