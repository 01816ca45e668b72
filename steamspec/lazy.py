"""Lets a module export names without importing them until they are used."""

from __future__ import annotations

from collections.abc import Callable
from importlib import import_module
from typing import Any


def exporter(module: str, sources: dict[str, str]) -> tuple[list[str], Callable[[str], Any]]:
    """`__all__` and `__getattr__` for a module, from the names that each source module gives."""
    homes = {name: source for source, names in sources.items() for name in names.split()}

    def find(name: str) -> Any:
        if name not in homes:
            raise AttributeError(f"module {module!r} has no attribute {name!r}")
        value = getattr(import_module(f"steamspec.{homes[name]}"), name)
        setattr(import_module(module), name, value)
        return value

    return sorted(homes), find
