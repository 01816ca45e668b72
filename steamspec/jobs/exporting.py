"""Writes a spec's network for another tool."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

import numpy as np

from steamspec.errors import DataError, InputError, listing
from steamspec.exporting.operating_point import OperatingPoint
from steamspec.exporting.pandapipes import write_pandapipes
from steamspec.exporting.resistances import identified_resistances
from steamspec.exporting.tables import Exported, Tables
from steamspec.files import refuse_existing, write_whole
from steamspec.jobs.running import PathLike, run
from steamspec.jobs.simulating import simulate
from steamspec.network.network import Network
from steamspec.pipeline.chain import prepare
from steamspec.pipeline.model import Model
from steamspec.readings.opening import DataSource, open_readings
from steamspec.readings.table import Readings
from steamspec.spec.fields import read_amount
from steamspec.spec.loading import SpecSource, load, load_changed
from steamspec.spec.models import PluginChoice, Spec


def export_network(
    spec: SpecSource,
    out: PathLike | None = None,
    *,
    to: str = "pandapipes",
    model: Model | PathLike | None = None,
    data: DataSource = None,
) -> Exported:
    """The network as JSON for `pandapipes.from_json`. With `out`, it is written there.

    The result has the `text`, and the lists `left_out` and `assumed`. The resistances that a
    fitted `model` has identified replace the spec's. Demands and supply are those of the last
    reconciled sample of `data`, or without it the spec's fixed values.
    """
    if to != "pandapipes":
        raise InputError(f'cannot export to "{to}". The only format is pandapipes.')
    site, tables = load(spec), Tables()
    if not site.nodes:
        raise InputError("the spec has no nodes, so there is no network to export.")
    places = {**site.nodes, **site.streams}
    if others := [name for name, place in places.items() if place.fluid not in (None, site.fluid)]:
        raise InputError(
            f"a pandapipes network has one fluid, but there is another at {listing(others)}. "
            "Export a spec without that part."
        )
    if out is not None:
        refuse_existing(Path(out))
    stored = model if model is None or isinstance(model, Model) else Model.load(model)
    identified: dict[str, float] = {}
    if stored is not None:
        stored.check_against(site)
        identified = identified_resistances(stored, tables)
    identified_site = _with_resistances(site, identified)
    network = Network(identified_site)
    if data is None:
        point = _stated_point(network, identified_site, tables)
    else:
        point = _measured_point(network, site, stored, data, tables)
    types = {name: unit.type for name, unit in site.equipment.items()}
    exported = write_pandapipes(network, types, point, tables)
    if out is not None:
        write_whole(Path(out), exported.text.encode())
    return exported


def _with_resistances(spec: Spec, identified: Mapping[str, float]) -> Spec:
    streams = dict(spec.streams)
    for name, resistance in identified.items():
        stated = read_amount(f"{resistance!r} 1/m4", "resistance")
        changes = {"resistance": stated, "law": PluginChoice(name="resistance")}
        streams[name] = streams[name].model_copy(update=changes)
    return load_changed(spec, streams=streams, chain=({"method": "reconcile"},))


def _stated_point(network: Network, site: Spec, tables: Tables) -> OperatingPoint:
    """What follows from the spec's fixed values, if they are enough. Else those values alone."""
    row: dict[str, Any] = {}
    with suppress(InputError):
        result = simulate(site)
        row = result.values.row(0, named=True) if result.checks["converged"][0] else {}
    if not row:
        tables.assumed[
            "The spec's fixed values do not give an operating point. Readings would: give DATA."
        ] = []
    return _point(network, row, Readings.unread(len(network.instruments)), 0)


def _measured_point(
    network: Network, site: Spec, model: Model | None, data: DataSource, tables: Tables
) -> OperatingPoint:
    result = run(site, data, model=model)
    if "values" not in result or not (solved := result.checks["converged"].to_numpy()).any():
        raise DataError("the chain reconciles no sample of the data, so there is none to export")
    at = int(np.flatnonzero(solved)[-1])
    row = result.values.row(at, named=True)
    tables.assumed[
        f"The set values are those reconciled for {row.get('time', 'the last row')}."
    ] = []
    return _point(network, row, open_readings(network.spec, data), at)


def _point(network: Network, row: dict[str, Any], readings: Readings, at: int) -> OperatingPoint:
    with closing(readings):
        conditions = prepare(network, readings).history.read(at, at + 1).conditions
    return OperatingPoint(network, row, conditions)
