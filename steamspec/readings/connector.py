"""The contract of a connector. `validate` loads this, so it imports nothing heavy."""

from __future__ import annotations

import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime, tzinfo
from pathlib import Path
from typing import Annotated, Any, ClassVar, TypeVar

from pydantic import Field

from steamspec.errors import ConnectorError
from steamspec.spec.fields import Duration, Name, Options, Quantity
from steamspec.spec.targets import Target

_T = TypeVar("_T")
_LONGEST_PAUSE = 60.0


@dataclass(frozen=True)
class Records:
    """A page of readings, in any order. Each sequence has a cell per reading."""

    #: One tag for all, or a tag for each.
    tags: str | Sequence[str]
    #: Datetimes, or whatever else a file's time column may hold.
    times: Sequence[Any]
    #: Numbers. None is no reading, and text is flagged as not a number.
    values: Sequence[Any]
    #: A `Quality` for each, if the source gives one.
    quality: Sequence[int] | None = None
    #: Instead of `quality`: raw codes under their column's name, translated as a file's are.
    codes: Mapping[str, Sequence[Any]] = field(default_factory=dict)
    #: The unit that the source states: one for all, or one for each.
    units: str | Sequence[str | None] | None = None


@dataclass(frozen=True)
class Rows:
    """A page of a table as the source holds it. It is read like the same table in a file."""

    #: The cells by column, in the table's order.
    columns: Mapping[str, Sequence[Any]]
    time_column: str
    #: None for a table with a column per tag.
    tag_column: str | None = None
    #: Where these are None, they are found by name and content.
    value_column: str | None = None
    quality_column: str | None = None
    unit_column: str | None = None
    #: Tags that the source has and that were not asked for, to tell a misspelt tag by.
    other_tags: Sequence[str] = ()


class _ConnectorOptions(Options):
    timeout: Duration = Quantity(30.0, "30 s")
    """How long to wait for each answer."""
    retries: Annotated[int, Field(ge=0, le=100)] = 3
    """How often a request that failed is tried again."""
    retry_pause: Duration = Quantity(1.0, "1 s")
    """The pause before the first retry. It doubles each time, up to a minute."""


class Connector(ABC):
    """A live source of readings. Only `read` is required.

    Derive its options from `Connector.Options`, which has `timeout`, `retries` and `retry_pause`.
    """

    Options: ClassVar[type[Any]] = _ConnectorOptions

    def __init__(self, options: Any, folder: Path, timezone: tzinfo) -> None:
        """Connect later, on first use."""
        self.options = options
        #: The spec's folder, for relative paths, and the zone of stamps that carry none.
        self.folder, self.timezone = folder, timezone

    @abstractmethod
    def read(
        self, tags: Sequence[str], start: datetime | None, end: datetime | None
    ) -> Iterable[Records | Rows]:
        """Every reading from `start` to `end`, both included. None is open.

        Readings outside the period and repeated ones do no harm. Raise ConnectorError rather
        than give less than all. A tag that the source does not have is left out, and is no error.
        """

    def last_before(self, tags: Sequence[str], moment: datetime) -> Iterable[Records | Rows]:
        """Each tag's last reading before `moment`, for tags that are stored on change."""
        return ()

    def write(self, site: str, tables: Mapping[str, Mapping[str, Sequence[Any]]]) -> None:
        """Store tables, each given as columns by name, in place of the site's rows in their period.

        After a crash the same rows come again, and must then not be doubled.
        """
        raise ConnectorError("this connector cannot store results")

    def close(self) -> None:  # noqa: B027
        """Release the connection. The connector may be used again afterwards."""

    def retrying(self, request: Callable[[], _T]) -> _T:
        """The result of `request`, which is tried again after each transient ConnectorError."""
        usual = self.options if isinstance(self.options, _ConnectorOptions) else _ConnectorOptions()
        for attempt in range(usual.retries):
            try:
                return request()
            except ConnectorError as error:
                if not error.is_transient:
                    raise
            time.sleep(min(usual.retry_pause * 2**attempt, _LONGEST_PAUSE))
        return request()


@dataclass(frozen=True)
class Series:
    """What is to be written to one tag."""

    tag: str
    #: In UTC, and increasing. All the series of one call share them.
    times: Sequence[datetime]
    #: None is unknown, and must be stored as such, or a screen would hold the last number.
    values: Sequence[float | None]
    #: Whether they are codes, which a tag for whole numbers can take.
    is_code: bool = False


class _TagOptions(_ConnectorOptions):
    targets: dict[Name, Target] = {}
    """Under `write_back`: the tags to write, each with the result that it gets."""


class TagConnector(Connector):
    """A connector to a historian that takes results tag by tag.

    Derive its options from `TagConnector.Options`, which adds `targets`.
    """

    Options: ClassVar[type[Any]] = _TagOptions

    @classmethod
    def identity(cls, options: Any, tag: str) -> str:
        """The same for every way to name one tag, so that no tag that is read gets written."""
        return tag.casefold()

    def unit_of(self, tag: str) -> str | None:
        """The unit that the historian states for a tag, into which results are converted."""
        return None

    @abstractmethod
    def write_tags(self, series: Sequence[Series], is_past: bool) -> None:
        """Store these values. After a failure they come again, and must then not be doubled.

        With `is_past`, a later value that a tag holds must stay its current one.
        """
