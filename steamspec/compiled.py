"""Compiles the hot loops with numba.

The first run after an install waits for this, so the loops keep to what compiles fast: they index
single elements and allocate nothing, which also spares all reference counting.
"""

import logging
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numpy.lib.stride_tricks import as_strided

_Function = TypeVar("_Function", bound=Callable[..., Any])
_SETTINGS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract"},
    "no_cfunc_wrapper": True,
    "_nrt": False,
}


class _Notice(event.Listener):
    """Logs once that machine code is being made, and not just loaded."""

    _is_given = False

    def on_start(self, compiling: Any) -> None:
        if not self._is_given and compiling.data["dispatcher"].targetoptions.get("_nrt") is False:
            self._is_given = True
            logging.getLogger("steamspec").info(
                "compiling the engine for this machine. That takes a while, but only once."
            )

    def on_end(self, compiling: Any) -> None:
        """There is nothing to add."""


event.register("numba:compile", _Notice())


def compiled(function: _Function) -> _Function:
    """Compile a loop over arrays on first use, and keep the machine code on disk if possible.

    The function may neither create arrays nor return one.
    """
    return _cached(function, _SETTINGS)


def compiled_sums(function: _Function) -> _Function:
    """The same, with leave to add in any order, and so with vector instructions."""
    return _cached(function, {**_SETTINGS, "fastmath": {"contract", "reassoc"}})


def compiled_whole(function: _Function) -> _Function:
    """The same, for a function that calls `compiled_part`s in the files beside its own.

    numba would keep its old machine code when only those change.
    """
    files = sorted(Path(function.__code__.co_filename).parent.glob("*.py"))
    function.__qualname__ += f"_{zlib.crc32(b''.join(file.read_bytes() for file in files)):08x}"
    return _cached(function, _SETTINGS)


def _cached(function: _Function, settings: dict[str, Any]) -> _Function:
    try:
        return cast(_Function, numba.njit(cache=True, **settings)(function))
    except RuntimeError:  # No writable folder for the cache.
        return cast(_Function, numba.njit(**settings)(function))


def compiled_part(function: _Function) -> _Function:
    """Compile a function that only other compiled functions call."""
    settings: dict[str, Any] = {**_SETTINGS, "no_cpython_wrapper": True}
    return cast(_Function, numba.njit(**settings)(function))


def inlined(function: _Function) -> _Function:
    """Like `compiled_part`, but written into its caller: each level of calls is optimised anew."""
    return cast(_Function, numba.njit(inline="always", **_SETTINGS)(function))


class Rows(NamedTuple):
    """Chosen rows in one flat array, which tells the compiler that samples lie side by side."""

    cells: Any
    starts: Any


def flat_rows(array: Any, rows: Any) -> Rows:
    """Without a copy, though a block is usually a slice of wider arrays."""
    if array.strides[1] != array.itemsize or array.strides[0] < 0:
        array = array.copy(order="C")
    stride = array.strides[0] // array.itemsize
    length = (len(array) - 1) * stride + array.shape[1] if array.size else 0
    cells = as_strided(array, (length,), (array.itemsize,), writeable=False)
    return Rows(cells, (np.asarray(rows, int) * stride).astype(np.uint64))
