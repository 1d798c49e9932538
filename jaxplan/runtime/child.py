"""Threads in a process of our own, for a program whose JAX started without XLA's flags.

`multiprocessing` would run the user's script again in the child, or fork JAX's threads.
"""

import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from itertools import count
from typing import IO, Any

from jaxplan.errors import ComputationError
from jaxplan.runtime.machine import tune_process

_DIED = "The sweep's process ended early. Use fewer workers, in case memory ran out."


@contextmanager
def in_child(function: Callable[[Any], Any], threads: int) -> Iterator[Callable[[Any], Future]]:
    """Gives a way to submit the function's argument. Both must be fit to pickle."""
    command = [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"]
    settings = {
        "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path)),
        "JAX_PLATFORMS": "cpu",
    }
    pipes: Any = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    child: Any = subprocess.Popen(command, env=os.environ | settings, **pipes)
    waiting, labels, ended = dict[int, Future](), count(), threading.Event()

    def submit(argument: Any) -> Future:
        waiting[label := next(labels)] = future = Future[Any]()
        _send((label, argument), child.stdin)
        if ended.is_set():
            raise ComputationError(_DIED)
        return future

    def collect() -> None:
        for label, result, error in _received(child.stdout):
            future = waiting.pop(label)
            future.set_result(result) if error is None else future.set_exception(error)
        ended.set()
        for future in list(waiting.values()):
            future.set_exception(ComputationError(_DIED))

    (collector := threading.Thread(target=collect, daemon=True)).start()
    with suppress(BrokenPipeError), child:
        try:
            _send((function, threads), child.stdin)
            yield submit
        finally:
            child.kill()
            collector.join()


def serve() -> None:
    """The child's side. It ends when its input does, so it never outlives its parent."""
    answers, turn = os.fdopen(os.dup(1), "wb"), threading.Lock()
    os.dup2(2, 1)  # Nothing that is printed may fall among the answers.
    tune_process()
    messages = _received(sys.stdin.buffer)
    function, threads = next(messages)

    def answer(label: int, argument: Any) -> None:
        try:
            message: tuple = label, function(argument), None
        except Exception as error:
            message = label, None, ComputationError(f"{type(error).__name__}: {error}")
        with turn:
            _send(message, answers)

    executor = ThreadPoolExecutor(threads)
    for label, argument in messages:
        executor.submit(answer, label, argument)
    executor.shutdown(cancel_futures=True)


def _send(message: Any, pipe: IO[bytes]) -> None:
    with suppress(OSError):  # The other side has gone, which its reader will notice.
        pipe.write(pickle.dumps(message))
        pipe.flush()


def _received(pipe: IO[bytes]) -> Iterator[Any]:
    with suppress(EOFError, pickle.UnpicklingError):
        while True:
            yield pickle.load(pipe)
