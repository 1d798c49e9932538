"""The built-in studies, which are planned from saved fits."""

from enum import StrEnum
from pathlib import Path


class Demo(StrEnum):
    PAPER = "paper"
    WINTER = "winter"

    @property
    def file(self) -> Path:
        return Path(__file__).with_name("study.toml" if self is Demo.PAPER else "winter.toml")
