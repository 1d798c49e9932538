"""Where a table comes from."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

from jaxplan.names import printable
from jaxplan.tables.file import File


@dataclass(frozen=True)
class Origin:
    """A file as the study names it under `key`, and the notices that reading it gives.

    `when_read` holds what to do once the file has proved usable, such as caching a download.
    """

    key: str
    file: File
    folder: Path
    notices: list[str] = field(default_factory=list)
    when_read: list[Callable[[], None]] = field(default_factory=list)

    @property
    def name(self) -> str:
        source = self.file.file
        return printable(source if isinstance(source, str) else f"{self.key} (a DataFrame)")

    @property
    def path(self) -> Path:
        """A study written on Windows has to run elsewhere too."""
        return self.folder / str(self.file.file).replace("\\", "/")

    def notice(self, sentence: str) -> None:
        self.notices.append(f"{self.name}: {sentence}")

    def setting(self, assignment: str) -> str:
        """Where to write a key that settles how this file is read, for use in a remedy."""
        if self.key.startswith("data."):
            return f"{assignment} in its [[data]] block"
        if self.key == "forecast":
            return f"{assignment} in [forecast]"
        return f"{self.key.rpartition('.')[2]} = {{ file = ..., {assignment} }}"
