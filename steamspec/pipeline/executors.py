"""Runs one task over many pieces: here, on threads, or on a Dask cluster. Order is kept."""

from __future__ import annotations

import os
import pickle
import uuid
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, Protocol

from steamspec.errors import InputError

Task = Callable[[Any], Any]
# Each piece in flight holds its memory, so more cores are used only on request.
_DEFAULT_WORKERS = 2


class Executor(Protocol):
    def __call__(self, task: Task, pieces: Iterable[Any], /) -> Iterator[Any]: ...


@contextmanager
def open_executor(workers: int | None = None, scheduler: str | None = None) -> Iterator[Executor]:
    if workers is not None and workers < 1:
        raise InputError(f"workers is {workers}, but must be at least 1")
    if scheduler is not None:
        if workers is not None:
            raise InputError("give workers or scheduler, not both: a cluster has its own workers")
        with _connect(scheduler) as client:
            yield lambda task, pieces: _on_cluster(client, task, pieces)
        return
    count = workers or min(_DEFAULT_WORKERS, os.cpu_count() or 1)
    if count == 1:
        yield map
        return
    pool = ThreadPoolExecutor(count)
    try:
        yield lambda task, pieces: _in_order((pool.submit(task, p) for p in pieces), count)
    finally:
        pool.shutdown(cancel_futures=True)


def _in_order(futures: Iterable[Any], ahead: int) -> Iterator[Any]:
    waiting: deque[Any] = deque()
    for future in futures:
        waiting.append(future)
        if len(waiting) > ahead:
            yield waiting.popleft().result()
    while waiting:
        yield waiting.popleft().result()


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            'a scheduler needs Dask: run pip install ".[dask]" in the checkout'
        ) from None
    try:
        return Client(address, timeout="15s", set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach the Dask scheduler at {address}: {error}") from None


def _on_cluster(client: Any, task: Task, pieces: Iterable[Any]) -> Iterator[Any]:
    import cloudpickle

    # Submitted, not scattered: the scheduler can then rebuild whatever a dying worker held.
    run = uuid.uuid4().hex
    shared = client.submit(pickle.loads, cloudpickle.dumps(task), key=f"steamspec-chain-{run}")
    futures = (
        client.submit(_call, shared, piece, key=f"steamspec-block-{run}-{number}")
        for number, piece in enumerate(pieces)
    )
    return _in_order(futures, 2 * max(1, sum(client.nthreads().values())))


def _call(task: Task, piece: Any) -> Any:
    return task(piece)
