"""`stored`: a jitted function that a command traces once, and finds on disk in later runs.

JAX's own cache is keyed on the lowered program, so it saves compiling and not tracing.
`runtime/traced.py` has the store. Outside a command, `stored` is just `equinox.filter_jit`.
"""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import wraps
from threading import Event
from typing import Any, ParamSpec, TypeVar

import equinox as eqx
import jax

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

# Is given the function's name, the jitted function, and its arguments and keywords.
through: Callable[[str, Callable, tuple, dict], Any] | None = None
# For work that was set aside: whether each of those who wait for it has left.
_callers: ContextVar[tuple[Event, ...]] = ContextVar("callers", default=())


def stored(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Arrays are traced, and every other argument is static.

    The function is known by its name, so it must stand at the top of its module, and depend on
    nothing but its arguments and the package's source.
    """
    name, jitted = f"{function.__module__}.{function.__qualname__}", eqx.filter_jit(function)

    @wraps(function)
    def call(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        if any(ended.is_set() for ended in _callers.get()):
            raise CancelledError
        if through is None or "<" in name:  # A lambda or a closure has no name of its own.
            return jitted(*arguments, **keywords)
        return through(name, jitted, arguments, keywords)

    call.lower = jitted.lower  # type: ignore[attr-defined]
    return call


def side_by_side(function: Callable[[Any], Result], arguments: Sequence[Any]) -> list[Result]:
    """The function of each argument, two at a time: compiling a program keeps one core busy."""
    if len(arguments) < 2:
        return [function(each) for each in arguments]
    with aside(2) as start:
        return [each.result() for each in [start(function, each) for each in arguments]]


@contextmanager
def aside(threads: int = 1) -> Iterator[Callable[..., Future]]:
    """Gives `start(function, *arguments)`, whose work is done while the caller goes on.

    If the caller leaves first, as on an error or Ctrl-C, the work stops at its next program.
    """
    callers = (*_callers.get(), Event())
    precise = jax.dtypes.canonicalize_dtype(float) == "float64"  # Each thread has its own.

    def run(function: Callable, *arguments: Any) -> Any:
        _callers.set(callers)
        with jax.enable_x64(precise):
            return jax.block_until_ready(function(*arguments))

    pool = ThreadPoolExecutor(threads)
    try:
        yield lambda *work: pool.submit(run, *work)
    finally:
        callers[-1].set()
        pool.shutdown(wait=False, cancel_futures=True)
