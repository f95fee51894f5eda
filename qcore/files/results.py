"""A saved Result, read back."""

from ..result import Result
from ..schedule import Schedule
from . import PathName, records

save = Result.save


def load(path: PathName) -> Result:
    """Read a file of `Result.save`. A damaged file, or one from a newer qcore, raises ValueError."""
    record = records.read(path)
    try:
        schedule = Schedule(record.pop("values"), record.pop("durations"), names=record.pop("names"))
    except ValueError as error:
        raise ValueError(f"{path} is damaged: {error}") from None
    return Result(schedule, **record)
