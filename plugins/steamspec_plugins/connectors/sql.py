"""Reads a table or view of any database that SQLAlchemy knows, and writes results back."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from functools import partial
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import PlainSerializer, PlainValidator, WithJsonSchema, model_validator

from steamspec.plugin import (
    Connector,
    ConnectorError,
    Mistake,
    Name,
    Records,
    Secret,
    missing_extra,
    suggest,
)
from steamspec_plugins.connectors._addresses import checked_url, is_loopback
from steamspec_plugins.connectors._deadline import gathered

_ROWS_PER_PAGE = 10_000
# Stamps without an offset repeat an hour in autumn, which must be read whole to be told apart.
_CLOCK_SLACK = timedelta(hours=2)
_HOPELESS = re.compile(
    r"(?i)no such|syntax|authentication|does not exist|certificate|readonly|SSL, but"
)


def _url(value: Any) -> Secret | str:
    if isinstance(value, str):
        return checked_url(value, "postgresql+psycopg://reader@historian/plant")
    if not isinstance(value, dict) or list(value) != ["env"]:
        raise Mistake("expected an address", "Write one, or {env: NAME} if it holds a password.")
    return Secret.model_validate(value)


_Url = Annotated[
    Any,
    PlainValidator(_url),
    PlainSerializer(lambda url: url if isinstance(url, str) else url.model_dump()),
    WithJsonSchema({"type": ["string", "object"]}),
]


class SqlOptions(Connector.Options):
    url: _Url
    """A SQLAlchemy address without a password, or `{env: NAME}` for one in the environment."""
    password: Secret | None = None
    table: Name | None = None
    """The table or view to read."""
    db_schema: Name | None = None
    """The schema of the tables, if not the default one."""
    layout: Literal["long", "wide"] = "long"
    """A row per reading, or a column per tag."""
    time_column: Name = "time"
    tag_column: Name = "tag"
    value_column: Name = "value"
    quality_column: Name | None = None
    """If left out: `quality`, where a long table has it."""
    unit_column: Name | None = None
    """If left out: `unit`, where a long table has it."""
    prefix: Name = "steamspec_"
    """Of the tables that results are written back to."""

    @model_validator(mode="after")
    def _units_need_rows(self) -> "SqlOptions":
        if self.layout == "wide" and self.unit_column is not None:
            raise Mistake("a wide table has no unit for each reading", "Remove unit_column.")
        return self


class Sql(Connector):
    """A table or view in any SQL database, with write-back."""

    Options = SqlOptions
    options: SqlOptions
    _engine: Any = None

    def read(
        self, tags: Sequence[str], start: datetime | None, end: datetime | None
    ) -> Iterable[Records]:
        def pages(connection: Any) -> Iterator[Records]:
            source = _Source(self, connection, tags)
            yield from source.pages(source.select().where(*source.between(start, end)))

        return self._in_transaction(pages)

    def last_before(self, tags: Sequence[str], moment: datetime) -> Iterable[Records]:
        def pages(connection: Any) -> Iterator[Records]:
            for tag in tags:
                yield from _Source(self, connection, [tag]).last_before(moment)

        return self._in_transaction(pages)

    def write(self, site: str, tables: Mapping[str, Mapping[str, Sequence[Any]]]) -> None:
        def statements(connection: Any) -> Iterator[None]:
            from steamspec_plugins.connectors._sql_results import replace_rows

            for name, columns in tables.items():
                table = self.options.prefix + name
                yield from replace_rows(connection, table, self.options.db_schema, site, columns)

        self._in_transaction(statements, is_writing=True)

    def close(self) -> None:
        if self._engine is not None:
            self._engine.dispose()
            self._engine = None

    def _in_transaction(
        self, work: Callable[[Any], Iterator[Any]], is_writing: bool = False
    ) -> list[Any]:
        """Nothing of an attempt that breaks off is kept."""
        try:
            import sqlalchemy as sa
        except ImportError:
            raise missing_extra("SQLAlchemy", "sql") from None

        def attempt(engine: Any) -> Iterator[Any]:
            try:
                with engine.begin() as connection:
                    yield from work(connection)
            except sa.exc.DBAPIError as error:
                cause = str(error.orig).strip().partition("\n")[0]
                is_lost = isinstance(error, sa.exc.OperationalError | sa.exc.InterfaceError)
                # A writer that was killed may still hold its rows for a moment.
                is_lost |= error.connection_invalidated or isinstance(error, sa.exc.IntegrityError)
                raise ConnectorError(cause, is_lost and not _HOPELESS.search(cause)) from None

        return self.retrying(
            lambda: gathered(partial(attempt, self._open(is_writing)), self.options.timeout)
        )

    def _open(self, is_writing: bool) -> Any:
        import sqlalchemy as sa

        stated = self.options.url
        try:
            url = sa.make_url(stated if isinstance(stated, str) else stated.reveal())
        except (sa.exc.ArgumentError, ValueError):
            raise ConnectorError(
                "the url is not of the form dialect://user@host/database"
            ) from None
        if self.options.password is not None:
            url = url.set(password=self.options.password.reveal())
        if url.get_backend_name() == "sqlite" and url.database and "uri" not in url.query:
            path = Path(self.folder, url.database)
            # SQLite would create an empty database in its place.
            if not is_writing and not path.is_file():
                raise ConnectorError(f"there is no database {path}", is_transient=True)
            url = url.set(database=str(path))
        if self._engine is None:
            try:
                self._engine = sa.create_engine(
                    verified(url), poolclass=sa.NullPool, hide_parameters=True
                )
            except ImportError as error:
                package = "psycopg[binary]" if error.name == "psycopg" else error.name
                cause = f'the database driver is missing: run pip install "{package}"'
                raise ConnectorError(cause) from None
        return self._engine


def verified(url: Any) -> Any:
    """PostgreSQL's own default neither demands TLS nor checks the server's certificate."""
    host = url.host or url.query.get("host")
    is_local = not host or is_loopback(host) or str(host).startswith("/")
    if url.get_driver_name().startswith("psycopg") and not is_local and "sslmode" not in url.query:
        return url.update_query_dict({"sslmode": "verify-full"})
    return url


class _Source:
    """The table, as seen through one connection. Names are quoted and values bound."""

    def __init__(self, connector: Sql, connection: Any, tags: Sequence[str]) -> None:
        import sqlalchemy as sa

        self._options = options = connector.options
        self._connection, self._zone = connection, connector.timezone
        if options.table is None:
            raise ConnectorError("the source names no table. Add `table`.")
        self._table = sa.table(options.table, schema=options.db_schema)
        everything: Any = sa.select(sa.text("*")).select_from(self._table)
        self._names = list(connection.execute(everything.where(sa.false())).keys())
        self._time = self._column(options.time_column, "time_column")
        self._columns, self._filters = {"time": self._time}, []
        if options.quality_column or self._find("quality"):
            self._quality = options.quality_column or "quality"
            self._columns["quality"] = self._column(self._quality, "quality_column")
        if options.layout == "wide":
            self._tags = [tag for tag in tags if self._find(tag)]
            self._columns |= {f"={tag}": self._column(tag, "") for tag in self._tags}
            return
        tag = self._columns["tag"] = self._column(options.tag_column, "tag_column")
        self._columns["value"] = self._column(options.value_column, "value_column")
        if options.unit_column or self._find("unit"):
            self._columns["unit"] = self._column(options.unit_column or "unit", "unit_column")
        is_numbered = isinstance(self._example(tag), int)
        wanted = [int(name) for name in tags if name.isdecimal()] if is_numbered else list(tags)
        self._filters.append(tag.in_(wanted))

    def _find(self, name: str) -> str | None:
        alike = [own for own in self._names if own.casefold() == name.casefold()]
        return name if name in alike else next(iter(alike), None)

    def _column(self, name: str, key: str) -> Any:
        import sqlalchemy as sa

        if (found := self._find(name)) is None:
            mend = suggest(name, self._names, "columns")
            raise ConnectorError(f'{self._options.table} has no column "{name}" ({key}). {mend}')
        return sa.column(found)

    def _example(self, column: Any) -> Any:
        import sqlalchemy as sa

        first = sa.select(column).select_from(self._table).where(column.is_not(None)).limit(1)
        return self._connection.execute(first).scalar()

    def select(self) -> Any:
        import sqlalchemy as sa

        return sa.select(*self._columns.values()).select_from(self._table).where(*self._filters)

    def between(self, start: datetime | None, end: datetime | None) -> list[Any]:
        """Conditions that hold for at least this period, in the time column's own type."""
        example = self._example(self._time)
        low = start and self._bound(start, example, -1)
        high = end and self._bound(end, example, 1)
        return [*([self._time >= low] if low else []), *([self._time <= high] if high else [])]

    def _bound(self, moment: datetime, example: Any, outwards: int) -> Any:
        if isinstance(example, datetime) and example.tzinfo is not None:
            return moment.astimezone(UTC)
        if isinstance(example, date):
            return moment.astimezone(self._zone).replace(tzinfo=None) + outwards * _CLOCK_SLACK
        if isinstance(example, str) and re.match(r"\d{4}-\d\d-\d\d", example):
            # Text compares soundly only by its date, whatever offset follows.
            return (moment + timedelta(days=2 if outwards > 0 else -1)).date().isoformat()
        if isinstance(example, int | float | Decimal):
            for per_second in (1, 10**3, 10**6, 10**9):
                if 3e8 < example / per_second < 5e9:
                    return (int(moment.timestamp()) + outwards) * per_second
        return None

    def last_before(self, moment: datetime) -> Iterator[Records]:
        """From the last reading that is surely earlier, up to the moment."""
        import sqlalchemy as sa

        low = self._bound(moment, self._example(self._time), -1)
        values = [column for key, column in self._columns.items() if key.startswith("=")]
        if low is not None:
            latest = sa.select(sa.func.max(self._time)).select_from(self._table)
            latest = latest.where(self._time < low, *self._filters)
            latest = latest.where(*(value.is_not(None) for value in values))
            found = self._connection.execute(latest).scalar()
            if found is not None:
                yield from self.pages(self.select().where(self._time == found))

    def pages(self, query: Any) -> Iterator[Records]:
        result = self._connection.execute(query, execution_options={"yield_per": _ROWS_PER_PAGE})
        for rows in result.partitions():
            cells = dict(zip(self._columns, map(list, zip(*rows))))
            codes = {_quality_name(self._quality): cells["quality"]} if "quality" in cells else {}
            if self._options.layout == "wide":
                for tag in self._tags:
                    yield Records(tag, cells["time"], _plain(cells[f"={tag}"]), codes=codes)
            else:
                values, units = _plain(cells["value"]), cells.get("unit")
                yield Records(cells["tag"], cells["time"], values, codes=codes, units=units)


def _quality_name(column: str) -> str:
    """A historian's own name for the column says what its codes mean."""
    telling = "opcquality|qualitydetail|validity|dataintegrity|ip_trend_qlevel|status_?code|good"
    return column if re.fullmatch(telling, column.lower()) else "quality"


def _plain(cells: list[Any]) -> list[Any]:
    return [float(cell) if isinstance(cell, Decimal | bool) else cell for cell in cells]
