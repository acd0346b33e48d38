"""Writes a file whole, or not at all."""

import os
import shutil
import uuid
from pathlib import Path

from fitsolvers.errors import InputError


def write_atomically(path: str | os.PathLike[str], content: bytes) -> None:
    """Through a neighbouring file, so that a failure leaves any earlier content as it was."""
    try:
        if os.path.exists(path) and not os.path.isfile(path):  # a pipe or a device
            Path(path).write_bytes(content)
            return
        target = Path(path).resolve()
        draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
        try:
            with draft.open("xb") as file:
                if target.exists():
                    shutil.copymode(target, draft)
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            os.replace(draft, target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from None
