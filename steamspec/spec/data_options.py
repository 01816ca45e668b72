"""The `data:` section of a spec: how to read the readings."""

from __future__ import annotations

from typing import ClassVar, Literal

from pydantic import ConfigDict

from steamspec.spec.fields import Name, Options


class ConnectorChoice(Options):
    """A connector plugin. Its own options stand beside `connector`."""

    model_config = ConfigDict(extra="allow")
    shorthand: ClassVar[str] = "connector"

    connector: Name


class Counter(Options):
    """Marks an instrument as a totaliser, whose increase gives the flow."""


class DataOptions(Options):
    """How to read the readings. Every key is optional."""

    files: tuple[Name, ...] = ()
    """Files to read when a command names none, relative to the spec."""
    source: ConnectorChoice | None = None
    """A live source to read when a command names no file."""
    date_order: Literal["day_first", "month_first"] | None = None
    """How to read 01/02/2024, where no date in the file settles it."""
