"""A time limit for database drivers, few of which have one that covers a silent server."""

import queue
import threading
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

from steamspec.plugin import ConnectorError

_T = TypeVar("_T")
_DONE = object()


def gathered(work: Callable[[], Iterable[_T]], timeout: float) -> list[_T]:
    """All that `work` yields, which may take up to `timeout` seconds for each item."""
    results: queue.SimpleQueue[Any] = queue.SimpleQueue()
    is_abandoned = threading.Event()

    def run() -> None:
        try:
            for item in work():
                if is_abandoned.is_set():
                    return
                results.put(item)
            results.put(_DONE)
        except BaseException as error:
            results.put(error)

    threading.Thread(target=run, daemon=True).start()
    items = []
    try:
        while (item := results.get(timeout=timeout)) is not _DONE:
            if isinstance(item, BaseException):
                raise item
            items.append(item)
    except queue.Empty:
        raise ConnectorError(f"no answer within {timeout:g} s", is_transient=True) from None
    finally:
        is_abandoned.set()
    return items
