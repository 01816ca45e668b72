"""Reads a table or view of any database that SQLAlchemy knows, and writes results back."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any, Literal

from pydantic import model_validator

from steamspec.plugin import (
    Connector,
    ConnectorError,
    LoginError,
    Mistake,
    Name,
    Rows,
    Secret,
    address_or_secret,
    checked_url,
    is_loopback,
    missing_extra,
)
from steamspec_plugins.connectors._deadline import gathered

_HOPELESS = re.compile(
    r"(?i)no such|syntax|does(n't| not) exist|unknown (column|database)|certificate|readonly"
    r"|SSL, but"
)
# By code where the driver gives one, since a server may speak any language: SQLSTATE 28000, then
# the numbers of SQL Server, MariaDB and MySQL, and Oracle.
_REFUSED_LOGIN = re.compile(
    r"(?i)[(\[']+(28000|28P01|18452|18456|1848[678]|104[45]|1698|3118|4151)[)\]',]"
    r"|ORA-(01017|2800[01])|login failed|access denied for user|passwor[dt]|authenti[cf]"
    r"|pg_hba|role .* (does not exist|is not permitted)|account .*locked"
)


_Url: Any = address_or_secret(
    lambda url: checked_url(url, "postgresql+psycopg://reader@historian/plant")
)


class SqlOptions(Connector.Options):
    url: _Url
    """A SQLAlchemy address without a password, or `{env: NAME}` for one in the environment."""
    password: Secret | None = None
    table: Name | None = None
    """The table or view to read."""
    db_schema: Name | None = None
    """The schema of the tables, if not the default one."""
    layout: Literal["long", "wide", "ignition"] = "long"
    """A row per reading, a column per tag, or the tables of Ignition's tag history."""
    time_column: Name = "time"
    """If left out and not there: the column with another usual name, such as `DateTime`."""
    tag_column: Name = "tag"
    """Likewise, such as `TagName`."""
    value_column: Name = "value"
    """Likewise, such as `VarValue`."""
    quality_column: Name | None = None
    """A name, or `none`. If left out: found by name and content, as in a file."""
    unit_column: Name | None = None
    """If left out: found by name, as in a file."""
    prefix: Name = "steamspec_"
    """Of the tables that results are written back to."""

    @model_validator(mode="after")
    def _check(self) -> "SqlOptions":
        if self.layout == "wide" and self.unit_column is not None:
            raise Mistake("a wide table has no unit for each reading", "Remove unit_column.")
        if self.layout == "ignition" and self.table is not None:
            raise Mistake("Ignition lists its own tables", "Remove table.")
        return self


class Sql(Connector):
    """A table or view in any SQL database, with write-back."""

    Options = SqlOptions
    options: SqlOptions
    _engine: Any = None

    def read(
        self, tags: Sequence[str], start: datetime | None, end: datetime | None
    ) -> Iterable[Rows]:
        return self._in_transaction(lambda link: self._source(link, tags).read(start, end))

    def last_before(self, tags: Sequence[str], moment: datetime) -> Iterable[Rows]:
        return self._in_transaction(lambda link: self._source(link, tags).last_before(moment))

    def _source(self, connection: Any, tags: Sequence[str]) -> Any:
        from steamspec_plugins.connectors._sql_ignition import IgnitionHistory
        from steamspec_plugins.connectors._sql_table import Table

        if self.options.layout == "ignition":
            return IgnitionHistory(connection, self.options.db_schema, tags)
        return Table(connection, self.options, self.timezone, tags)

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
            is_logged_in = False
            try:
                with engine.begin() as connection:
                    is_logged_in = True
                    yield from work(connection)
            except sa.exc.DBAPIError as error:
                cause = str(error.orig).strip().partition("\n")[0]
                if not is_logged_in and _REFUSED_LOGIN.search(str(error.orig)):
                    raise LoginError(cause) from None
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
