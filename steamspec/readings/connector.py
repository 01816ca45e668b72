"""The contract of a connector."""

from __future__ import annotations

from abc import ABC
from typing import Any, ClassVar

from steamspec.spec.fields import Options


class Connector(ABC):  # noqa: B024
    """A live source of readings."""

    Options: ClassVar[type[Any]] = Options
