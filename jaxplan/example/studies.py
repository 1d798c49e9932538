"""The built-in study: the paper's three states, planned from a saved fit."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from jaxplan.study.load import load_study
from jaxplan.study.study import Study


def example_study(overrides: Mapping[str, Any] | None = None) -> Study:
    """New York, Florida and California in 2020. `overrides` is as in `load_study`."""
    return load_study(Path(__file__).with_name("study.toml"), overrides)
