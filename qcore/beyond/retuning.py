"""Which limits hold when `add_ramps` or `calibrate` moves the switches of a schedule that was found before."""

from qcore.beyond.limits import Limits
from qcore.result import Result
from qcore.schedule import Schedule


def kept_limits(limits: Limits | None, given: Schedule | Result) -> Limits | None:
    """The argument `limits`, or else those with which `given` was found, with its dwell and its clock."""
    if limits is not None:
        return Limits.checked(limits)
    options = getattr(given, "options", {})
    if "limits" not in options:
        return None
    return Limits(**options["limits"], min_dwell=options.get("min_dwell", 0), clock=options.get("clock"))


def note_on_ignored(given: Schedule | Result, **imposed: float | None) -> str:
    """A sentence on the dwell and the clock with which `given` was found, if they are not `imposed` now."""
    options = getattr(given, "options", {})
    names = [name for name in ("min_dwell", "clock") if options.get(name) and not imposed.get(name)]
    limits = ", ".join(f"{name}={options[name]:g}" for name in names)
    return f" The tuning ignored the search's {limits}; pass limits=Limits({limits}) to keep that." if names else ""
