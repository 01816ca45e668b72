"""Turns pydantic's errors into a cause and a mend in the words of a spec."""

from __future__ import annotations

import re
import typing
from collections.abc import Mapping
from typing import Any

from pydantic import BaseModel, ValidationError

from steamspec.errors import Mistake, suggest
from steamspec.spec.document import Document, Key
from steamspec.spec.fields import Options

_SHAPES = {
    "model_type": ("keys and values", "Write key: value pairs, indented or in { }."),
    "dict_type": ("names and values", "Write name: value pairs, indented or in { }."),
    "tuple_type": ("a list", "Write it in [ ], or one item per line after a dash."),
    "list_type": ("a list", "Write it in [ ], or one item per line after a dash."),
}


def report_errors(
    error: ValidationError, model: type[BaseModel], document: Document, prefix: Key = ()
) -> list[tuple[Key, str]]:
    """Note each error in the document. Returns the key and the type of each."""
    errors = error.errors(include_url=False)
    # A list that lost a bad item is also called too short, which only repeats the problem.
    parents = {item["loc"][:-1] for item in errors}
    found = []
    for item in errors:
        key = tuple(part for part in item["loc"] if part != "[key]")
        if item["type"] == "too_short" and key in parents:
            continue
        cause, mend = _explain(item, key, model)
        at_key = item["type"] == "extra_forbidden" or "[key]" in item["loc"]
        document.report(prefix + key, cause, mend, at_key=at_key)
        found.append((key, item["type"]))
    return found


def _explain(item: Mapping[str, Any], key: Key, model: type[BaseModel]) -> tuple[str, str]:
    kind, context = item["type"], item.get("ctx", {})
    name = next((part for part in reversed(key) if isinstance(part, str)), "this")
    if isinstance(context.get("error"), Mistake):
        return context["error"].cause, context["error"].mend
    if kind == "extra_forbidden":
        if re.match(r"\d", name):
            return f'unknown key "{name}"', "Within { }, a comma ends a value: write 1.5, not 1,5."
        return f'unknown key "{name}"', suggest(name, _keys_at(model, key[:-1]), "keys here")
    if key == ("steamspec",):
        return "the format version is missing", 'Start the spec with "steamspec: 1".'
    if kind == "missing" and isinstance(key[-1], str):
        return f'"{name}" is missing', "Add it."
    if kind in ("missing", "too_long", "too_short"):
        return f'"{name}" has the wrong number of items', "See `steamspec schema` for its form."
    if kind in _SHAPES:
        return f"{name} takes {_SHAPES[kind][0]}", _SHAPES[kind][1]
    typed = f'"{item["input"]}"' if isinstance(item["input"], str | int | float) else "this"
    if kind == "literal_error":
        choices = re.findall(r"'([^']*)'", context["expected"])
        guess = suggest(typed.strip('"'), choices)
        mend = guess if guess.startswith("Did") else f"Use {context['expected']}."
        return f"{typed} is not a choice for {name}", mend
    demand = item["msg"].removeprefix("Value error, ").replace("Input should", "It should")
    return f"{name} cannot be {typed}", demand.rstrip(".") + "."


def _keys_at(annotation: Any, key: Key) -> list[str]:
    """The keys that the model found at `key` allows."""
    if isinstance(annotation, type) and issubclass(annotation, Options):
        keys = annotation.keys()
        return _keys_at(keys.get(str(key[0])), key[1:]) if key else list(keys)
    is_container = typing.get_origin(annotation) in (dict, tuple, list)
    inner = key[1:] if is_container else key
    return [name for part in typing.get_args(annotation) for name in _keys_at(part, inner)]
