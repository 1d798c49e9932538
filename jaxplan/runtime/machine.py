"""Settings for a process that is jaxplan's own: a command, or a worker of a sweep."""

import atexit
import gc
import importlib.metadata
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from jaxplan.errors import InputError
from jaxplan.names import quote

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
# XLA's first code generator compiles our programs a third faster. Later releases retire it.
_FIRST_GENERATOR, _LAST_WITH_IT = "--xla_cpu_use_fusion_emitters=false", (0, 10)
_OBJECTS_BETWEEN_SEARCHES = 100_000
_in_force: set[str] = set()
_is_a_command = False


def set_xla_flags() -> None:
    """Add those that the user has not set. They count only if JAX has yet to compute anything."""
    if ours := _missing_flags():
        os.environ["XLA_FLAGS"] = " ".join([_users_flags(), *ours]).strip()


@contextmanager
def borrowed_xla_flags() -> Iterator[None]:
    """Our flags for a while, in a user's program whose XLA has yet to start.

    The environment is then put back, since the program's own children would inherit it.
    """
    ours, before = _missing_flags(), os.environ.get("XLA_FLAGS")
    if not ours or _has_started():
        yield
        return
    set_xla_flags()
    try:
        yield
    finally:
        _in_force.update(ours if _has_started() else ())
        os.environ.pop("XLA_FLAGS", None)
        os.environ.update({} if before is None else {"XLA_FLAGS": before})


def lacks_xla_flags() -> bool:
    """Whether XLA started in this process without some of our flags."""
    return _has_started() and not _in_force.issuperset(_missing_flags())


def _missing_flags() -> list[str]:
    version = tuple(map(int, importlib.metadata.version("jaxlib").split(".")[:2]))
    flags, known = _users_flags(), _XLA_FLAGS + (_FIRST_GENERATOR,) * (version <= _LAST_WITH_IT)
    return [f for f in known if version <= _NEWEST_TRIED and f.partition("=")[0] not in flags]


def _has_started() -> bool:
    """Whether XLA has read its flags. If JAX no longer tells, it is taken to have."""
    bridge = sys.modules.get("jax._src.xla_bridge")
    return "jax" in sys.modules and getattr(bridge, "backends_are_initialized", lambda: True)()


def _users_flags() -> str:
    """XLA takes a value that does not start with `--` for the name of a file of flags."""
    value = os.environ.get("XLA_FLAGS", "")
    if not value.strip() or value.lstrip().startswith("--"):
        return value
    try:
        return Path(value).read_text(encoding="utf-8")
    except (OSError, ValueError):
        cause = f"{quote(value)} is neither flags nor a file that can be read"
        remedy = "Start each flag with --, or unset this environment variable."
        raise InputError("XLA_FLAGS", cause, remedy) from None


def begin_command() -> None:
    """Say that only our own code runs here, so that our source tells what a function does."""
    global _is_a_command
    _is_a_command = "jax" not in sys.modules
    if _is_a_command:
        # Imports and traces make many objects that live to the end, and searching them is wasted.
        gc.set_threshold(_OBJECTS_BETWEEN_SEARCHES)
        atexit.register(gc.freeze)


def tune_process() -> None:
    """Set XLA's flags, and keep compiled programs for later runs. A command keeps traces too."""
    set_xla_flags()

    from jaxplan.runtime.compile_cache import keep_compiled_programs  # It imports JAX.

    keep_compiled_programs()
    if _is_a_command:
        from jaxplan.runtime.traced import keep_traced_programs

        keep_traced_programs()
