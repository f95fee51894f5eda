import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import qcore
import twins

segments = st.lists(st.tuples(st.tuples(st.booleans(), st.booleans()), st.floats(0.01, 5)), min_size=1, max_size=12)


def build(pairs):
    values, durations = map(np.array, zip(*pairs, strict=True))
    return qcore.Schedule(values, 2 * durations / durations.sum())


@given(segments)
def test_merging_changes_nothing_but_the_segments(pairs):
    schedule, problem = build(pairs), qcore.instance("NOT2").problem
    merged = schedule.merged()
    assert merged.tv == schedule.tv and merged.merged() == merged
    assert np.diff(merged.values, axis=0).any(axis=1).all()
    assert qcore.evaluate(problem, merged) == pytest.approx(twins.replay(problem, schedule), abs=1e-12)


@given(segments, st.integers(1, 30))
def test_resampling_keeps_each_area(pairs, steps):
    schedule = build(pairs)
    resampled = schedule.resampled(steps)
    np.testing.assert_allclose(resampled.durations @ resampled.values, schedule.durations @ schedule.values, atol=1e-12)


def test_merging_joins_across_an_empty_segment():
    assert qcore.Schedule([1, 0, 1], [1, 0, 2]).merged() == qcore.Schedule([1], [3])
