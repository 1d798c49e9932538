"""Settings for a process that is jaxplan's own: a command, or a worker of a sweep."""

import importlib.metadata
import os
import tempfile
from contextlib import suppress

import platformdirs

_XLA_FLAGS = (
    "--xla_cpu_prefer_vector_width=512",
    # These two keep fewer arrays alive, and copy fewer, so more of a batch stays in the cache.
    "--xla_cpu_enable_concurrency_optimized_scheduler=false",
    "--xla_cpu_copy_insertion_use_region_analysis=true",
    # Compiles a whole loop over days into one kernel, where the runtime would dispatch each day.
    "--xla_backend_extra_options=xla_cpu_small_while_loop_byte_threshold=100000000"
    # Unrolled early, a short loop over a batch is never vectorised.
    ",xla_cpu_disable_loop_unrolling=true",
)
# XLA aborts on a flag that it does not know, so they are set only on releases that were tried.
_NEWEST_TRIED = (0, 12)


def set_xla_flags() -> None:
    """Add those that the user has not set. They count only if JAX has yet to compute anything."""
    version = tuple(map(int, importlib.metadata.version("jaxlib").split(".")[:2]))
    flags = os.environ.get("XLA_FLAGS", "")
    if version <= _NEWEST_TRIED:
        ours = [flag for flag in _XLA_FLAGS if flag.partition("=")[0] not in flags]
        os.environ["XLA_FLAGS"] = " ".join([flags, *ours]).strip()


def tune_process() -> None:
    """Set XLA's flags, and a compile cache unless the user has."""
    set_xla_flags()

    import jax

    if jax.config.values["jax_compilation_cache_dir"] is None:
        with suppress(OSError):  # A home that cannot be written to only makes runs slower.
            folder = platformdirs.user_cache_path("jaxplan") / "compiled"
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
