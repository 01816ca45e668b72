"""Hands results to the spec's `write_back`: as long tables, or tag by tag."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import ExitStack, closing
from typing import Any, NamedTuple

import polars as pl

from steamspec.errors import ConnectorError, InputError, Mistake
from steamspec.network.network import Network
from steamspec.network.scales import Scale
from steamspec.pipeline.flags import Flag
from steamspec.readings.connector import Connector, Series, TagConnector
from steamspec.readings.live import blaming, connect
from steamspec.results.paging import Pages, pages_of
from steamspec.results.result import Result
from steamspec.results.wide import header
from steamspec.spec.targets import Target
from steamspec.spec.units import parse_unit

TABLES = ("values", "sigmas", "flags", "checks")
_CELLS_AT_A_TIME = 1_000_000
_FLAG_CODES = {flag.label: int(flag) for flag in Flag}


class _Origin(NamedTuple):
    """A target's column, and what takes it to the target's unit."""

    table: str
    column: str
    factor: float = 1.0
    offset: float = 0.0


class WriteBack:
    def __init__(self, network: Network) -> None:
        spec, self._network = network.spec, network
        if spec.data.write_back is None:
            raise InputError("the spec does not say where to write back. Add data.write_back.")
        self._connector = connector = connect(spec, spec.data.write_back, "write_back")
        self._targets: dict[str, Target] = {}
        if isinstance(connector, TagConnector):
            self._targets = connector.options.targets
        elif type(connector).write is Connector.write:
            name = spec.data.write_back.connector
            raise InputError(f"data.write_back: {name} cannot store results")
        self._reported = {network.variables[row]: row for row in network.reported}
        self._origins: dict[str, _Origin] = {}
        for tag, target in self._targets.items():
            variable = target.value or target.sigma
            if variable and variable not in self._reported:
                raise InputError(
                    f"data.write_back: {tag} is to get {variable}, which the results lack, since "
                    "no law or instrument needs it."
                )
            if target.unit or target.flag:
                self._origins[tag] = self._origin(tag, target.unit)

    def write_past(self, result: Result) -> None:
        with ExitStack() as files:
            tables = {name: pages_of(result, name, files) for name in TABLES}
            self.write(tables, range(len(tables["values"])), is_past=True)

    def write(self, tables: Mapping[str, Pages], rows: range, is_past: bool) -> None:
        with blaming("write_back"), closing(self._connector) as connector:
            if isinstance(connector, TagConnector):
                for series in self._series(connector, tables, rows):
                    connector.write_tags(series, is_past)
                return
            size = max(1, _CELLS_AT_A_TIME // len(tables["values"].columns))
            for part in (rows[first : first + size] for first in range(0, len(rows), size)):
                frames = {name: table.read(part, table.columns) for name, table in tables.items()}
                connector.write(self._network.spec.name, _long_tables(self._network, frames))

    def _series(
        self, connector: TagConnector, tables: Mapping[str, Pages], rows: range
    ) -> Iterator[list[Series]]:
        """Each tag whole, and as many tags at a time as memory allows."""
        # All tags are looked at before any is written.
        for tag in self._targets:
            if tag not in self._origins:
                self._origins[tag] = self._origin(tag, connector.unit_of(tag))
        tags = list(self._targets)
        times = tables["checks"].read(rows, ["time"])["time"].dt.convert_time_zone("UTC").to_list()
        size = max(1, _CELLS_AT_A_TIME // len(rows))
        for first in range(0, len(tags), size):
            origins = {tag: self._origins[tag] for tag in tags[first : first + size]}
            frames = {
                name: tables[name].read(rows, sorted(columns))
                for name in TABLES
                if (columns := {own.column for own in origins.values() if own.table == name})
            }
            yield [
                Series(tag, times, _cells(frames[own.table][own.column], own), own.table == "flags")
                for tag, own in origins.items()
            ]

    def _origin(self, tag: str, unit: str | None) -> _Origin:
        target, network = self._targets[tag], self._network
        if target.flag:
            return _Origin("flags", target.flag)
        variable = target.value or target.sigma or ""
        own = network.variable_units[self._reported[variable]]
        try:
            factor, offset = _conversion(network, own, unit, network.is_difference(variable))
        except Mistake as mistake:
            raise ConnectorError(
                f'{tag} is in "{unit}" and {variable} in {own.text}, but {mistake.cause}. '
                "Give the target the unit that is meant."
            ) from None
        if target.sigma:
            return _Origin("sigmas", header(variable, own), factor)
        return _Origin("values", header(variable, own), factor, offset)


def _conversion(
    network: Network, own: Scale, text: str | None, is_difference: bool
) -> tuple[float, float]:
    """The factor and the offset that take a result to this unit."""
    spec = network.spec
    if not text or (text := spec.data.unit_names.get(text, text)) == own.text:
        return 1.0, 0.0
    unit, source = parse_unit(text), parse_unit(own.text or "1")
    if unit.kind != source.kind or unit.kind == "other":
        raise Mistake("one cannot be converted to the other")
    factor = source.factor / unit.factor
    if is_difference:
        return factor, 0.0
    wanted = network.scales.of(unit)
    if unit.kind == "pressure" and not (unit.basis or spec.site.pressure_basis):
        raise Mistake("that could be gauge or absolute")
    atmosphere = spec.site.atmosphere
    if wanted.is_gauge != own.is_gauge and (atmosphere is None or isinstance(atmosphere, str)):
        raise Mistake("gauge and absolute convert only where site.atmosphere is a constant")
    zero = own.to_si(0.0, network.scales.atmosphere)
    return factor, wanted.from_si(zero, network.scales.atmosphere)


def _cells(column: pl.Series, origin: _Origin) -> list[float | None]:
    if origin.table == "flags":
        return [_FLAG_CODES[label] for label in column.cast(pl.String)]
    return (column * origin.factor + origin.offset).to_list()


def _long_tables(
    network: Network, tables: Mapping[str, pl.DataFrame]
) -> dict[str, dict[str, list[Any]]]:
    """Their columns stay the same when a site gains a meter."""
    times = tables["values"]["time"].dt.convert_time_zone("UTC").to_list()

    def stacked(table: str, count: int) -> list[Any]:
        return [cell for column in tables[table].get_columns()[1 : count + 1] for cell in column]

    def repeated(names: Any) -> list[str]:
        return [name for name in names for _ in times]

    variables = [network.variables[row] for row in network.reported]
    instruments, checks = network.instruments, tables["checks"]
    return {
        "values": {
            "time": times * len(variables),
            "variable": repeated(variables),
            "value": stacked("values", len(variables)),
            "sigma": stacked("sigmas", len(variables)),
            "unit": repeated(network.variable_units[row].text for row in network.reported),
        },
        "flags": {
            "time": times * len(instruments),
            "instrument": repeated(instruments),
            "flag": stacked("flags", len(instruments)),
        },
        "checks": {
            "time": times,
            **{name: checks[name].to_list() for name in ("chi2", "dof", "passed", "converged")},
        },
    }
