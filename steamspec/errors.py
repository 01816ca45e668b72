"""The errors that blame the input. The command line turns each into exit status 2."""

from __future__ import annotations

import difflib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import PurePath
from typing import Literal

_secrets: set[str] = set()


class InputError(ValueError):
    """A spec, a data source, a stored model or an argument cannot be used."""


class DataError(InputError):
    """The readings cannot be read, or do not suffice for a method."""


class ConnectorError(DataError):
    """A source cannot be read or written. What `is_transient` may work if it is tried again."""

    def __init__(self, message: str, is_transient: bool = False) -> None:
        super().__init__(without_secrets(message))
        self.is_transient = is_transient


class LoginError(ConnectorError):
    """The source refused the login. It is never tried again, since that locks the account."""

    def __init__(self, message: str) -> None:
        super().__init__(message)


class ModelError(InputError):
    """A fitted model cannot be read, or does not match the spec."""


class PluginError(InputError):
    """A plugin is missing, broken, or shares its name with another."""


class Mistake(InputError):
    """One wrong value. Raise it in a validator, and the spec reader adds the place."""

    def __init__(self, cause: str, mend: str = "") -> None:
        super().__init__(f"{cause}. {mend}" if mend else cause)
        self.cause = cause
        self.mend = mend

    def __reduce__(self) -> tuple[type, tuple[str, str]]:
        return type(self), (self.cause, self.mend)


@dataclass(frozen=True)
class Diagnostic:
    """One problem in a spec. Lines and columns count from 1."""

    file: str
    line: int
    column: int
    cause: str
    mend: str = ""
    severity: Literal["error", "warning"] = "error"
    source_line: str = ""
    width: int = 1

    @property
    def place(self) -> str:
        """Such as `site.yaml:41`. Empty for a spec that has no text."""
        return f"{PurePath(self.file).name}:{self.line}" if self.source_line else ""

    def in_one_line(self) -> str:
        """Without the spec's text, for a table or a log."""
        return f"{self.place}: {self.cause}. {self.mend}".removeprefix(": ").strip()

    def __str__(self) -> str:
        label = "warning: " if self.severity == "warning" else ""
        lines = [f"{self.file}:{self.line}:{self.column}: {label}{self.cause}"]
        if self.source_line:
            # A generated spec can be one long line: show the part that matters.
            skipped = max(0, self.column - 100) if len(self.source_line) > 160 else 0
            shown = self.source_line[skipped : skipped + 160]
            indent = self.column - 1 - skipped
            carets = "^" * max(1, min(self.width, len(shown) - indent))
            lines += [f"{self.line:>5} | {shown}", f"      | {' ' * indent}{carets}"]
        if self.mend:
            lines.append(f"  {self.mend}")
        return "\n".join(lines)


class SpecError(InputError):
    """A spec is invalid. `diagnostics` holds every problem that was found."""

    def __init__(self, diagnostics: Sequence[Diagnostic]) -> None:
        super().__init__("\n".join(map(str, diagnostics)))
        self.diagnostics = list(diagnostics)

    def __reduce__(self) -> tuple[type, tuple[list[Diagnostic]]]:
        return type(self), (self.diagnostics,)


def missing_extra(package: str, extra: str) -> ConnectorError:
    """The error for a library that comes with one of steamspec's extras."""
    return ConnectorError(
        f'{package} is not installed: run pip install ".[{extra}]" in the checkout'
    )


def keep_secret(spellings: Iterable[str]) -> None:
    """From now on, these are blanked out of every ConnectorError."""
    _secrets.update(spellings)


def without_secrets(text: str) -> str:
    for secret in sorted(_secrets, key=len, reverse=True):
        text = text.replace(secret, "***")
    return text


def suggest(word: str, known: Iterable[str], plural: str = "names") -> str:
    """A mend for an unknown name: the nearest known one, or else the choices."""
    by_folded = {name.casefold(): name for name in known}
    nearest = difflib.get_close_matches(word[:100].casefold(), by_folded, n=1, cutoff=0.6)
    if nearest:
        return f'Did you mean "{by_folded[nearest[0]]}"?'
    if not by_folded:
        return f"There are no {plural}."
    return f"Known {plural}: {listing(sorted(by_folded.values()), most=20)}."


def listing(names: Sequence[str], most: int = 8) -> str:
    """Names joined for a message, cut short when there are many."""
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest
