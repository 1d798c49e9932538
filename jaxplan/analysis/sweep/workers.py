"""Where chunks run: on threads that drive this machine's cores or GPUs, or on a Dask cluster."""

import os
import queue
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from itertools import islice
from typing import NamedTuple

import jax
import pandas as pd

from jaxplan.analysis.sweep.design import Rows
from jaxplan.analysis.sweep.engine import Job, block_size, run_rows
from jaxplan.errors import ComputationError, InputError
from jaxplan.runtime.machine import tune_process

_CONNECT_SECONDS = 15


class Pool(NamedTuple):
    """`width` is asked again and again, because a cluster's workers come and go."""

    submit: Callable[[Rows], Future]
    width: Callable[[], int]


def chunk_size_for(job: Job, scenarios: int) -> int:
    """In whole blocks: a second or so of work, or less so that there are chunks to share out."""
    device = jax.local_devices()[0]
    block = block_size(job, device)
    most = 4_000_000 // job.cells if device.platform == "cpu" else 16
    return block * max(min(most, scenarios // (32 * block)), 4)


def run_chunks(
    job: Job, chunks: Iterable[tuple[int, Rows]], workers: int | None, scheduler: str | None
) -> Iterator[tuple[int, pd.DataFrame]]:
    """Each chunk's label and results, as they finish. Only a few chunks are ever in memory."""
    if workers is not None and (workers < 1 or scheduler is not None):
        remedy = "Give 1 or more, and leave it out with a scheduler: a cluster has its own workers."
        raise InputError("workers", f"{workers} cannot be used here", remedy)
    waiting, running = iter(chunks), dict[Future, int]()
    with _threads(job, workers) if scheduler is None else _cluster(job, scheduler) as pool:
        while True:
            for label, rows in islice(waiting, max(2 * pool.width() - len(running), 0)):
                running[pool.submit(rows)] = label
            if not running:
                return
            for future in wait(running, timeout=5, return_when=FIRST_COMPLETED).done:
                yield running.pop(future), future.result()


@contextmanager
def _threads(job: Job, workers: int | None) -> Iterator[Pool]:
    """XLA releases the interpreter's lock, so threads run side by side on one compilation."""
    devices = jax.local_devices()
    workers = workers or (_cores() if devices[0].platform == "cpu" else len(devices))
    idle: queue.SimpleQueue = queue.SimpleQueue()
    for index in range(workers):
        idle.put(devices[index % len(devices)])

    def run(rows: Rows) -> pd.DataFrame:
        device = idle.get()
        try:
            return run_rows(job, rows, device)
        finally:
            idle.put(device)

    executor = ThreadPoolExecutor(workers)
    try:
        yield Pool(lambda rows: executor.submit(run, rows), lambda: workers)
    finally:
        executor.shutdown(cancel_futures=True)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def _cluster(job: Job, address: str) -> Iterator[Pool]:
    try:
        from distributed import Client
    except ImportError:
        remedy = "Install jaxplan with its extra: pip install '.[cluster]'."
        raise InputError("scheduler", "Dask distributed is not installed", remedy) from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        remedy = "Start `dask scheduler`, and give the address that it prints."
        raise InputError("scheduler", f"cannot reach {address} ({error})", remedy) from None
    with client:
        executor = client.get_executor(pure=False)
        try:
            client.run(tune_process)
            # A task, where scattered data would be lost with the worker that held it.
            shared = client.submit(_hold, job, pure=False)
            yield Pool(
                lambda rows: executor.submit(run_rows, shared, rows),
                lambda: max(sum(client.nthreads().values()), 1),
            )
        except (InputError, ComputationError):
            raise
        except Exception as error:
            raise ComputationError(
                f"The cluster failed ({type(error).__name__}: {error}). Make sure that its workers "
                "have this release of jaxplan and enough memory, and run the same command again."
            ) from error


def _hold(job: Job) -> Job:
    return job
