"""The bytes of a file."""

from pathlib import Path

from jaxplan.errors import InputError
from jaxplan.study.limits import Limit


def read_bytes(name: str, path: Path, limit: Limit) -> bytes:
    try:
        limit.check(name, path.stat().st_size)
        return path.read_bytes()
    except OSError as error:
        raise InputError(name, f"{error.strerror}", "Check the path.") from None
