"""Compiles the hot loops with numba.

The first run after an install waits for this, so the loops keep to what compiles fast: they index
single elements and allocate nothing, which also spares all reference counting.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

_Function = TypeVar("_Function", bound=Callable[..., Any])
_SETTINGS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract"},
    "no_cfunc_wrapper": True,
    "_nrt": False,
}


def compiled(function: _Function) -> _Function:
    """Compile a loop over arrays on first use, and keep the machine code on disk if possible."""
    try:
        return cast(_Function, numba.njit(cache=True, **_SETTINGS)(function))
    except RuntimeError:  # No writable folder for the cache.
        return cast(_Function, numba.njit(**_SETTINGS)(function))


def compiled_part(function: _Function) -> _Function:
    """Compile a function that only other compiled functions call."""
    return cast(_Function, numba.njit(no_cpython_wrapper=True, **_SETTINGS)(function))
