"""The tables with a row per sample."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
from scipy.special import chdtri

from steamspec.arrays import Floats
from steamspec.network.network import Network
from steamspec.pipeline.block import Block, ledger_of, raw_chi2, total_variances
from steamspec.pipeline.flags import Flag

_FLAG_LABELS = pa.array([flag.label for flag in Flag])


def header(name: str, unit: Any) -> str:
    """A column's name with its unit."""
    return f"{name} [{unit.text}]" if unit.text else name


def time_column(network: Network, times: Any, positions: Any) -> tuple[str, pa.Array]:
    """The header and cells that say when these samples were taken. Samples count from 0."""
    if times is None:
        return "sample", pa.array(positions, pa.int64())
    return "time", pa.array(times.astype(np.int64), pa.timestamp("us", network.spec.site.timezone))


def add_checks(block: Block, local_failures: Any) -> None:
    """Record the global test and the VDI 2048 criteria, while the block can still be solved."""
    estimate = block.estimate
    assert estimate is not None
    degrees, of_sample = np.unique(estimate.dof, return_inverse=True)
    limit = np.where(degrees > 0, chdtri(np.maximum(degrees, 1), 0.05), np.nan)[of_sample]
    converged = estimate.status == 0
    is_tested = converged & (estimate.dof > 0)
    own = ledger_of(block).tables.pop("checks", {})
    ledger_of(block).tables["checks"] = {
        "chi2": estimate.chi2,
        "dof": np.ma.array(estimate.dof, mask=~converged),
        "passed": np.ma.array(estimate.chi2 <= limit, mask=~is_tested),
        "converged": converged,
        "chi2_raw": raw_chi2(block),
        "vdi_quality": estimate.chi2 / limit,
        "vdi_local_failures": np.ma.array(local_failures, mask=~is_tested),
        "redundant": estimate.redundant.sum(axis=0),
        "unobservable": np.isnan(_reported(block.network, estimate.values)).sum(axis=0),
        "reason": estimate.reasons,
        **own,
    }


def headers(network: Network) -> list[str]:
    """Of the columns of values.csv, after the first."""
    return [header(network.variables[row], network.variable_units[row]) for row in network.reported]


def _reported(network: Network, cells: Floats) -> Floats:
    return cells if len(network.reported) == len(cells) else cells[network.reported]


def in_result_units(block: Block, values: Floats, sigmas: Floats) -> None:
    """Write the block's reported estimates and their sigmas into these arrays."""
    network = block.network
    assert block.estimate is not None
    units = [network.variable_units[row] for row in network.reported]
    estimates = _reported(network, block.estimate.values)
    factors = np.array([unit.factor for unit in units]).reshape(-1, 1)
    np.divide(estimates, factors, out=values)
    np.divide(np.sqrt(_reported(network, total_variances(block))), factors, out=sigmas)
    for row, unit in enumerate(units):
        if unit.offset or unit.is_gauge:
            values[row] = unit.from_si(estimates[row], block.conditions.atmosphere)


def readings_in_result_units(block: Block) -> Floats:
    """Before any correction, and in the unit of the variable that each instrument measures."""
    readings = np.empty_like(block.measured)
    for row, unit in enumerate(block.network.instrument_units):
        readings[row] = unit.from_si(block.measured[row], block.conditions.atmosphere)
    return readings


def wide_tables(block: Block, loses_at: Sequence[str], with_readings: bool) -> dict[str, pa.Table]:
    network, estimate = block.network, block.estimate
    assert estimate is not None
    names = headers(network)
    values, sigmas = np.empty((2, len(names), len(block)))
    in_result_units(block, values, sigmas)
    flags = np.ascontiguousarray(block.flags).view(np.int8)
    tables = {
        "values": dict(zip(names, _float_arrays(values))),
        "sigmas": dict(zip(names, _float_arrays(sigmas))),
        "flags": {
            name: pa.DictionaryArray.from_arrays(_wrap(pa.int8(), codes), _FLAG_LABELS, safe=False)
            for name, codes in zip(network.instruments, flags)
        },
        "redundant": {
            name: _wrap(pa.bool_(), bits, len(block))
            for name, bits in zip(network.instruments, _bits(estimate.redundant))
        },
    }
    if with_readings:
        instruments = map(header, network.instruments, network.instrument_units)
        readings = _without_rounding_errors(readings_in_result_units(block))
        tables["readings"] = dict(zip(instruments, _float_arrays(readings)))
    if loses_at:
        tables["losses"] = _junction_flows(block, loses_at, "loss")
    scattering = [
        name
        for row, name in enumerate(network.junctions)
        if row in ledger_of(block).scattering and name not in loses_at
    ]
    if scattering:
        tables["unexplained"] = _junction_flows(block, scattering, "unexplained")
    for name, columns in ledger_of(block).tables.items():
        tables.setdefault(name, {}).update({key: as_array(cells) for key, cells in columns.items()})
    first, times = time_column(network, block.times, block.positions)
    return {name: _table({first: times, **columns}, name) for name, columns in tables.items()}


def _without_rounding_errors(readings: Floats) -> Floats:
    """The way through SI units turns 61.2 into 61.199999999999996, which triples a CSV file."""
    short = np.round(readings.clip(-1e9, 1e9), 6)
    return np.where(np.abs(short - readings) <= 1e-13 * np.abs(readings), short, readings)


def _table(columns: dict[str, pa.Array], name: str) -> pa.Table:
    # Columns that cannot be empty are written faster.
    is_nullable = name not in ("flags", "redundant")
    fields = [pa.field(header, cells.type, is_nullable) for header, cells in columns.items()]
    return pa.Table.from_arrays(list(columns.values()), schema=pa.schema(fields))


def _junction_flows(block: Block, junctions: Sequence[str], kind: str) -> dict[str, pa.Array]:
    """What the reconciled flows leave over at these junctions."""
    estimate, unit, columns = block.estimate, block.network.units["flow"], {}
    assert estimate is not None
    for name in junctions:
        row, none = block.network.junctions.index(name), np.where(estimate.status == 0, 0.0, np.nan)
        loss = estimate.losses[row] if len(estimate.losses) else none
        variance = estimate.loss_variances[row] if len(estimate.losses) else none
        variance = variance + ledger_of(block).lasting[1][row]
        columns[header(f"{name}.{kind}", unit)] = as_array(loss / unit.factor)
        columns[header(f"{name}.{kind}_sigma", unit)] = as_array(np.sqrt(variance) / unit.factor)
    return columns


def as_array(cells: Any) -> pa.Array:
    """NaN, None and masked cells become empty ones."""
    if isinstance(cells, np.ndarray) and cells.dtype.kind in "OU":
        return pa.array(cells, pa.string(), from_pandas=True)
    array = pa.array(cells, from_pandas=True)
    return array.cast(pa.float64()) if array.type == pa.null() else array


def _bits(mask: Any) -> Any:
    return np.packbits(mask, axis=1, bitorder="little")


def _wrap(kind: pa.DataType, data: Any, length: int | None = None, valid: Any = None) -> pa.Array:
    buffers = [None if valid is None else pa.py_buffer(valid), pa.py_buffer(data)]
    return pa.Array.from_buffers(kind, len(data) if length is None else length, buffers)


def _float_arrays(rows: Floats) -> Iterable[pa.Array]:
    rows = np.ascontiguousarray(rows)
    is_known = np.isfinite(rows)
    for row, valid, is_whole in zip(rows, _bits(is_known), np.all(is_known, axis=1)):
        yield _wrap(pa.float64(), row, valid=None if is_whole else valid)
