"""One rule for what is on a clock, and messages for a clock in the wrong unit."""

import numpy as np
import pytest

from qcore.beyond import clocks


@pytest.mark.parametrize(
    ("clock", "duration", "ticks"),
    [(0.1, 5, 50), (1e-9, 3e-7, 300), (1e-9, 1, 10**9), (1 / 3, 100, 300), (1 / 2.4e9, 1e-5, 24_000), (0.25, 2, 8)],
)
@pytest.mark.parametrize("stored", [float, np.float32, lambda number: float(np.float32(number))])
def test_a_clock_divides_what_it_should_in_any_precision(clock, duration, ticks, stored):
    assert clocks.checked_clock(stored(clock), duration) == pytest.approx(duration / ticks, rel=1e-14)


def test_lengths_in_single_precision_are_on_the_clock():
    lengths = np.array([2.3, 0.7], np.float32).astype(float)
    assert clocks.ticks_of(lengths, 0.001).tolist() == [2300, 700]
    assert clocks.checked_clock(0.001, lengths[0]) == 0.001


@pytest.mark.parametrize(
    ("clock", "duration", "words"),
    [
        (1e9, 3e-7, r"longer than the duration.*clock=1 / 1000000000"),
        (1, 3e-7, "longer than the duration.*unit"),
        (1e-12, 300, "at most 1e12 ticks.*unit"),
        (0.7, 6, r"with_duration\(t\) with t = 5.6 or 6.3\.$"),
        (2.4, 100, r"If 2.4 is a rate"),
        (1, 8_000_000.5, "must divide"),
        (np.float32(0.1), 5.00001, "must divide"),
    ],
)
def test_a_clock_that_does_not_fit_gets_the_likely_cause(clock, duration, words):
    with pytest.raises(ValueError, match=words):
        clocks.checked_clock(clock, duration)


def test_lengths_round_to_whole_ticks_only_beyond_floating_point_error():
    assert [clocks.ticks_within(length, 0.1) for length in (0.3, 0.39, 0.05)] == [3, 3, 0]
    assert [clocks.ticks_covering(length, 0.1) for length in (0, 1e-9, 0.1 + 0.2, 0.31)] == [0, 1, 3, 4]


def test_a_short_segment_late_in_a_long_schedule_is_on_the_clock():
    assert clocks.is_on_clock(np.diff([0, 1000 - 3e-9, 1000]), 1e-9)
    assert not clocks.is_on_clock(np.array([0.10001, 0.19999]), 0.1)
    assert not clocks.is_on_clock(np.array([1e-12, 0.3]), 0.1)
