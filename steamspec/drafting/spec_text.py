"""Writes YAML line by line, with a comment wherever one is wanted."""

from __future__ import annotations

import json
import re
import textwrap
from dataclasses import dataclass, field
from typing import Any

_PLAIN = re.compile(r"[^\W_][\w./%-]*(?: [\w./%=+-]+)*")
_WORDS = ("null", "true", "false", "yes", "no", "on", "off", "y", "n")
_WIDTH = 100


@dataclass
class Section:
    """The lines under one top-level key, or with no key, at the top level."""

    key: str = ""
    introduction: str = ""
    lines: list[str] = field(default_factory=list)
    has_entries: bool = False

    def comment(self, text: str) -> None:
        self.lines += _comment(text, self._indent)

    def add(self, key: str | None, value: Any, remark: str = "") -> None:
        """Without a key, it is an item of a list."""
        line = f"{self._indent}{'-' if key is None else _yaml(key) + ':'} {_yaml(value)}"
        self.lines.append(f"{line}  # {_printable(remark)}" if remark else line)
        self.has_entries = True

    @property
    def _indent(self) -> str:
        return "  " if self.key else ""

    def text(self) -> str:
        if not self.lines:
            return ""
        head = [f"{'' if self.has_entries else '# '}{self.key}:"] if self.key else []
        return "\n".join([*_comment(self.introduction, ""), *head, *self.lines, ""])


def _printable(text: str) -> str:
    return "".join(c if c.isprintable() else " " for c in text)


def _comment(text: str, indent: str) -> list[str]:
    start = f"{indent}# "
    wrapper = textwrap.TextWrapper(
        _WIDTH, start, start, break_long_words=False, break_on_hyphens=False
    )
    return wrapper.wrap(_printable(text))


def _yaml(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_yaml(k)}: {_yaml(own)}" for k, own in value.items()) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_yaml, value)) + "]"
    if not isinstance(value, str):
        return json.dumps(value)
    is_numeric = re.fullmatch(r"\d[\w.+-]*", value) is not None
    if _PLAIN.fullmatch(value) and not is_numeric and value.lower() not in _WORDS:
        return value
    escaped = (
        c if c.isprintable() else f"\\U{ord(c):08x}" for c in re.sub(r'["\\]', r"\\\g<0>", value)
    )
    return f'"{"".join(escaped)}"'
