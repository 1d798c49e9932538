"""One writer to a folder at a time."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import filelock

from jaxplan.errors import InputError
from jaxplan.runtime.storage import unwritable


@contextmanager
def locked(folder: Path, writer: str, patience: float = 0) -> Iterator[None]:
    """Keep out other writers of this kind, after waiting up to `patience` seconds for them.

    The lock is the operating system's, so it ends with the process, however that ends.
    """
    file = folder / f".{writer}.lock"
    lock = filelock.FileLock(file, timeout=patience)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except filelock.Timeout:
        remedy = "Wait until it ends, or choose another folder with --out."
        raise InputError(str(folder), f"another {writer} is writing here", remedy) from None
    except OSError as error:
        raise unwritable(folder, error) from None
    try:
        yield
    finally:
        with suppress(OSError):  # Windows refuses, and there filelock removes the file itself.
            file.unlink()
        lock.release()
