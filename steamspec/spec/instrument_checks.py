"""Checks of a spec's instruments and their correlations."""

from __future__ import annotations

from typing import Any

import numpy as np

from steamspec.errors import Mistake, listing, suggest
from steamspec.graphs import connected_groups
from steamspec.model.kinds import KINDS
from steamspec.spec.document import Key
from steamspec.spec.expressions import Linear
from steamspec.spec.formulas import Formula
from steamspec.spec.inspection import Inspection
from steamspec.spec.models import Instrument
from steamspec.spec.stated_values import unit_for
from steamspec.spec.topology import STATE_KINDS, Topology
from steamspec.spec.units import Unit, label_or_unit, parse_unit


def check_instruments(
    inspection: Inspection, topology: Topology, variables: dict[str, str], totals: dict[str, Any]
) -> None:
    """`variables` has the kind of each."""
    owners: dict[str, str] = {}
    for name, instrument in inspection.spec.instruments.items():
        key: Key = ("instruments", name)
        owner = owners.setdefault(instrument.tag or name, name)
        if owner != name:
            cause = f'{owner} and {name} both read the tag "{instrument.tag or name}"'
            inspection.error((*key, "tag"), cause, "One signal can count only once.")
        if name in ("time", "sample"):
            cause = f'"{name}" is the first column of the results'
            inspection.error(key, cause, f"Rename the instrument, and add tag: {name}.")
        unit = _check_unit(inspection, name, topology, variables, totals)
        _check_uncertainty(inspection, name, instrument, unit)
        with inspection.at(*key, "derived_from"):
            _check_sources(inspection.spec.instruments, name)
        if instrument.counter is not None and unit is not None:
            with inspection.at(*key, "counter"):
                instrument.counter.scale(instrument.unit)
        if instrument.range is not None and unit is not None:
            with inspection.at(*key, "range"):
                low, high = (
                    end.number * end.unit.factor + end.unit.offset for end in instrument.range
                )
                for end in instrument.range:
                    _check_same_kind(name, unit, end.unit)
                    if unit.kind == "pressure" and end.unit.basis not in (None, unit.basis):
                        inspection.pressure_level(end.unit, (*key, "range"))
                if low >= high and len({end.unit.basis for end in instrument.range}) == 1:
                    raise Mistake("the range is empty", "Write the lower end first.")


def _check_sources(instruments: dict[str, Instrument], name: str) -> None:
    if instruments[name].derived_from and not instruments[name].measures:
        raise Mistake(f"{name} measures nothing in the network", "Add measures, or remove this.")
    waiting, seen = list(instruments[name].derived_from), set()
    while waiting:
        if (source := waiting.pop()) == name:
            raise Mistake(f"{name} is derived from itself", "Name only what it is calculated from.")
        if source not in seen and source in instruments:
            seen.add(source)
            waiting += instruments[source].derived_from


def _check_unit(
    inspection: Inspection,
    name: str,
    topology: Topology,
    variables: dict[str, str],
    totals: dict[str, Any],
) -> Unit | None:
    key: Key = ("instruments", name)
    instrument = inspection.spec.instruments[name]
    if instrument.measures is None:
        return None if key in inspection.damaged else label_or_unit(instrument.unit)
    subject, _, family = instrument.measures.rpartition(".")
    kind, total = variables.get(instrument.measures, family), totals.get(instrument.measures)
    if instrument.measures in inspection.names.get("totals", ()):
        kind = total.kind if isinstance(total, Linear) else ""
        if isinstance(total, Formula):
            cause = f"{instrument.measures} is not linear, so it cannot be measured"
            inspection.error((*key, "measures"), cause, "Measure its parts instead.")
    elif instrument.measures not in variables and inspection.names.keys() >= {"nodes", "streams"}:
        mend = suggest(instrument.measures, variables, "variables")
        if family == "flow" and subject in inspection.spec.nodes:
            mend = f"{subject} is a node, and a flow belongs to a stream."
        elif family in STATE_KINDS and subject in inspection.spec.streams:
            node = inspection.spec.streams[subject].start
            mend = f"{subject} is a stream, and has the {family} of the node {node} that it leaves."
        cause = f'there is no variable "{instrument.measures}"'
        inspection.error((*key, "measures"), cause, mend)
    if instrument.unit is None:
        inspection.lacks(key, f"{name} has no unit", "Add the unit of its readings.")
    elif kind in KINDS:
        with inspection.at(*key, "unit"):
            own = next(total.names()) if isinstance(total, Linear) else instrument.measures
            if variable := topology.variable_of_unit(own):
                return unit_for(variable, instrument.unit, f"{name} measures")
            unit = parse_unit(instrument.unit, KINDS[kind].family, f"{name} measures")
            if kind == "pressure" and not (total and total.is_difference):
                inspection.pressure_level(unit, (*key, "unit"))
            if total and unit.kind == "volume_flow":
                raise Mistake(
                    f"the total {instrument.measures} has no one density", "Use a mass flow."
                )
            return unit
    return None


def _check_uncertainty(
    inspection: Inspection, name: str, instrument: Instrument, unit: Unit | None
) -> None:
    key: Key = ("instruments", name)
    if instrument.sigma and instrument.accuracy:
        cause = f"{name} has both sigma and accuracy"
        inspection.error((*key, "accuracy"), cause, "Keep one: accuracy is 1.96 sigma.")
    if instrument.measures and not (instrument.sigma or instrument.accuracy):
        mend = "Add accuracy from the data sheet, or sigma, or sigma: estimate."
        inspection.lacks(key, f"{name} has no uncertainty", mend)
    for field in ("sigma", "accuracy"):
        for term in getattr(instrument, field) or ():
            if term.of == "span" and instrument.range is None:
                cause = f'"{term}" needs the range of {name}'
                inspection.lacks((*key, field), cause, "Add range: [lowest, highest].")
            if term.of == "class" and field == "sigma":
                cause = "a class of EN 1434 is a limit of error, and no sigma"
                inspection.error((*key, field), cause, "Write it as accuracy.")
            if term.of == "class" and unit and not (unit.is_a("flow") or unit.is_a("power")):
                cause = "a class of EN 1434 is for a flow or a duty"
                inspection.error((*key, field), cause, "Give a thermometer's in K, such as 0.3 K.")
            if term.of == "fixed" and unit is not None:
                with inspection.at(*key, field):
                    _check_same_kind(name, unit, term.amount.unit)


def _check_same_kind(name: str, unit: Unit, other: Unit) -> None:
    if other.kind != unit.kind:
        cause = f'{name} reads in {unit}, and "{other}" is another kind of unit'
        raise Mistake(cause, f"Give this in {unit}.")


def check_correlations(inspection: Inspection) -> None:
    pairs: dict[frozenset[str], tuple[Key, float]] = {}
    for key, correlation in inspection.items("correlations"):
        pair = frozenset(correlation.between)
        instruments = inspection.spec.instruments
        idle = [
            name for name in sorted(pair) if name in instruments and not instruments[name].measures
        ]
        with inspection.at(*key, "between"):
            if len(pair) == 1:
                raise Mistake("an instrument cannot be correlated with itself", "Name two.")
            if pair in pairs:
                raise Mistake("this pair is already correlated above", "Remove one of the two.")
            if idle and ("instruments", idle[0]) not in inspection.damaged:
                raise Mistake(f"{idle[0]} measures nothing in the network", "Remove this pair.")
            pairs[pair] = key, correlation.coefficient
    for group in connected_groups(map(sorted, pairs)):
        index = {name: position for position, name in enumerate(group)}
        matrix, last = np.eye(len(group)), ()
        for pair, (key, coefficient) in pairs.items():
            if pair <= index.keys():
                first, second = (index[name] for name in pair)
                matrix[first, second] = matrix[second, first] = coefficient
                last = key  # type: ignore[assignment]
        if np.linalg.eigvalsh(matrix)[0] < 1e-9:
            inspection.error(
                last,
                f"the correlations of {listing(group)} contradict each other",
                "Their matrix must be positive definite: weaken them, or add the missing pairs.",
            )
