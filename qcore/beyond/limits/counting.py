"""Whether the limits on the controls leave any schedule, by counting pulses.

A small integer program chooses each control's number of pulses and its time on. Every schedule gives a solution, so
limits without one contradict each other. A solution in turn mostly gives a schedule, of evenly spread pulses.
"""

import math
from dataclasses import replace
from itertools import accumulate
from operator import xor

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

from qcore._support.arrays import Array
from qcore.beyond.drafts import Draft
from qcore.beyond.limits import INSTANT, MOST_SWITCHES, TIME_NOISE, Limits
from qcore.beyond.limits.controls import NAMES
from qcore.problem import Problem

_MOST_WHOLE_TICKS = 1e5  # a finer clock counts as none
_INFEASIBLE = 2  # the status of `milp`
_NODES = 2000  # of its search, which bound its time


def require_consistent(given: Limits, problem: Problem) -> None:
    """Refuse limits that contradict each other for a single pulse."""
    limits = given.on(problem)
    each = limits.each
    if each is None:
        return
    shortest = each.min_on.clip(max(limits.shortest, INSTANT * limits.duration))
    faults = {
        "min_on must be at most the duration": each.min_on > limits.duration * (1 + TIME_NOISE),
        "max_on must be positive and reach min_on and min_dwell, on a clock in whole ticks": each.max_on
        < shortest * (1 - TIME_NOISE),
        "max_on needs a min_off, a min_dwell or a clock, or a gap of no length evades it": (each.max_on < math.inf)
        & (each.min_off == 0),
    }
    for rule, is_broken in faults.items():
        if is_broken.any():
            raise ValueError(f"For the control {problem.names[is_broken.argmax()]}, {rule}. {_in_words(limits)}")


def require_possible(limits: Limits, problem: Problem) -> tuple[int, list[Draft]]:
    """`fewest_switches`, unless the limits leave no schedule."""
    tv, drafts = fewest_switches(limits)
    if tv == math.inf:
        names = [*NAMES, "max_tv", "max_segments", "min_dwell", "clock"]
        lifted = {name: replace(limits, **{name: getattr(Limits, name)}).on(problem) for name in names}
        causes = " or ".join(name for name in names if fewest_switches(lifted[name])[0] < math.inf) or "several"
        raise ValueError(
            f"No schedule of up to {MOST_SWITCHES:,} switches obeys the limits. Loosen {causes}. {_in_words(limits)}"
        )
    return int(tv), drafts


def fewest_switches(limits: Limits) -> tuple[float, list[Draft]]:
    """A TV below which no schedule obeys `limits`, or infinity. If there is one, also a draft that mostly does."""
    each = limits.each
    if each is None:
        return 0, []
    count = limits.controls
    is_whole = 0 < limits.ticks < _MOST_WHOLE_TICKS
    longest = limits.ticks if is_whole else _MOST_WHOLE_TICKS**0.5
    unit = limits.duration / longest
    # Each name holds the rows that pick its unknowns out of all.
    pulses, starts_on, ends_on, on_time, total = np.split(np.eye(4 * count + 1), count * np.arange(1, 5))
    one = np.ones(count)
    min_on, min_off = np.maximum([each.min_on, each.min_off], limits.shortest) / unit
    max_on = np.minimum(each.max_on / unit, longest)
    switches = 2 * pulses - starts_on - ends_on
    pauses = switches - pulses  # one less than the stretches in which the control is off
    rows = [
        LinearConstraint(np.vstack([pulses - starts_on, pulses - ends_on, total - on_time]), 0),
        LinearConstraint(switches, 0, each.max_switches.clip(0, limits.most_segments - 1)),
        LinearConstraint(one @ switches, 0, min(limits.most_tv, MOST_SWITCHES)),
        LinearConstraint(on_time - np.diag(min_on) @ pulses, 0),
        LinearConstraint(np.diag(max_on) @ pulses - on_time, 0),
        LinearConstraint(total - on_time - np.diag(min_off) @ pulses, -min_off),
        LinearConstraint(longest * pauses + on_time - total, -longest),
        LinearConstraint(each.on_time.matrix @ on_time, each.on_time.lower / unit, each.on_time.upper / unit),
        LinearConstraint(total, limits.shortest / unit if limits.free_time else longest, longest),
    ]
    if limits.exclusive:
        rows.append(LinearConstraint([one @ starts_on, one @ ends_on], 1, 1))
        rows.append(LinearConstraint(one @ on_time - total, 0, 0))
        rows.append(LinearConstraint(one @ pulses - switches, 1))  # the others fill each pause
    found = milp(
        one @ switches,
        integrality=np.repeat([True, is_whole], [3 * count, count + 1]),
        bounds=Bounds(0, np.repeat([math.inf, 1, math.inf], [count, 2 * count, count + 1])),
        constraints=rows,
        options={"node_limit": _NODES, "mip_rel_gap": 0},
    )
    if not found.success:
        return math.inf if found.status == _INFEASIBLE else 0, []
    counts = found.x[: 3 * count].round().astype(int).reshape(3, count)
    shares = on_time @ found.x / max(found.x[-1], INSTANT)
    return round(found.fun), [_spread_out(limits, counts, shares)]


def _spread_out(limits: Limits, counts: Array, shares: Array) -> Draft:
    """The order of even pulses that fill each control's share of the time, with durations that the limits allow."""
    pulses, starts_on, ends_on = counts.tolist()
    events = []
    for control, (count, first, last, share) in enumerate(zip(pulses, starts_on, ends_on, shares, strict=True)):
        is_on = np.arange(2 * count + 1 - first - last) % 2 != first  # in each of its stretches
        lengths = np.where(is_on, share, 1 - share) / np.where(is_on, count, len(is_on) - count)
        ends = lengths.cumsum()
        times = (ends - lengths / 2)[is_on] if limits.exclusive else ends[:-1]
        events += [(time, 1 << control) for time in times]
    patterns = [bit for _, bit in sorted(events)]
    if not limits.exclusive:
        patterns = list(accumulate(patterns, xor, initial=sum(on << j for j, on in enumerate(starts_on))))
    patterns, durations = limits.repaired(Draft(patterns, [1.0] * len(patterns)))
    return Draft(patterns, limits.playable(np.array(durations)).tolist()).merged()


def _in_words(limits: Limits) -> str:
    return f"The duration is {limits.duration:g}, and the limits are {limits.in_words()}."
