import os
from pathlib import Path

import pytest

from jaxplan.runtime.machine import tune_process

# Compiling dominates, so the tests and the commands that they start share one cache.
os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", str(Path(__file__).parents[1] / ".jax_cache"))
# The tests keep every core busy, so compiling a program in parts would only add work.
os.environ.setdefault("XLA_FLAGS", "--xla_cpu_parallel_codegen_split_count=1")
tune_process()


def pytest_configure():
    import jax

    jax.config.update("jax_numpy_rank_promotion", "raise")


@pytest.fixture(scope="module", autouse=True)
def room_to_compile():
    """Each program keeps memory mappings, and XLA crashes at the 65,530 that Linux allows."""
    import jax

    maps = Path("/proc/self/maps")
    if maps.exists() and maps.read_bytes().count(b"\n") > 35_000:
        jax.clear_caches()


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("JAXPLAN_NO_SKIPS"):
        report.outcome, report.longrepr = "failed", f"No test may skip here: {report.longrepr[2]}"
    return report


@pytest.fixture(scope="session")
def real_data():
    """The folder that holds `data/` and `studies/`."""
    if not os.environ.get("JAXPLAN_DATA"):
        pytest.skip("needs the published counts: set JAXPLAN_DATA (see docs/validation.md)")
    folder = Path(os.environ["JAXPLAN_DATA"]).resolve()
    return folder if (folder / "studies").is_dir() else folder.parent
