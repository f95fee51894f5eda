"""File formats, and what they share: bounded reads and atomic writes."""

import os
import uuid
from pathlib import Path

from .. import limits

PathName = str | os.PathLike[str]


def read_bytes(path: PathName) -> bytes:
    size = os.stat(path).st_size
    limits.require_at_most(f"The size of {path} in bytes", size, limits.MAX_FILE_BYTES, 30 * size)
    limits.require_memory(f"Reading {path}", 30 * size)
    return Path(path).read_bytes()


def write_atomically(path: PathName, content: bytes) -> None:
    """Leave either the old file or the whole new one. Missing folders are made."""
    target = Path(path).resolve()
    target.parent.mkdir(parents=True, exist_ok=True)
    draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with open(draft, "xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if target.is_file():
            draft.chmod(target.stat().st_mode)
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)
