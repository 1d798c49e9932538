import os
from pathlib import Path

import jax
import pytest

import jaxplan  # noqa: F401  (turns on float64)

jax.config.update("jax_numpy_rank_promotion", "raise")


@pytest.fixture(scope="session")
def real_data():
    """The folder that holds `data/` and `studies/`."""
    if not os.environ.get("JAXPLAN_DATA"):
        pytest.skip("needs the published counts: set JAXPLAN_DATA (see docs/validation.md)")
    folder = Path(os.environ["JAXPLAN_DATA"]).resolve()
    return folder if (folder / "studies").is_dir() else folder.parent
