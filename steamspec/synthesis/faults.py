"""The faults that a simulated history can have."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Any, Literal, get_args

import numpy as np

from steamspec.arrays import Floats
from steamspec.errors import InputError, Mistake, suggest
from steamspec.network.network import Network
from steamspec.spec.fields import read_amount, read_quantity
from steamspec.spec.units import parse_number, parse_unit

Kind = Literal["bias", "gain", "drift", "freeze", "spike", "leak", "degradation"]


@dataclass(frozen=True)
class Fault:
    """A fault of an instrument, or a leak at a junction, from sample `start` up to before `stop`.

    `size` is an amount such as "3 t/h", a share of the reading such as "5 %", or "8 sigma". A
    drift grows evenly to its size. A freeze has none. A spike lasts one sample unless given a stop.
    A degradation takes so many points, such as "4 %", from the efficiencies of a unit, or that
    share from its UA.
    """

    subject: str
    kind: Kind
    size: str | None = None
    start: int = 0
    stop: int | None = None

    def _wrong(self, cause: Any) -> InputError:
        return InputError(f"the {self.kind} of {self.subject}: {cause}")

    def _check(self, network: Network) -> None:
        if self.kind not in get_args(Kind):
            raise self._wrong(
                f"there is no such kind. {suggest(self.kind, get_args(Kind), 'kinds')}"
            )
        units = [*{rated.unit: None for rated in network.rated}]
        what, names = {
            "leak": ("junction", network.junctions),
            "degradation": ("rated unit", units),
        }.get(self.kind, ("instrument", network.instruments))
        if self.subject not in names:
            raise self._wrong(
                f"there is no such {what}. {suggest(self.subject, names, what + 's')}"
            )
        if self.size is None and self.kind != "freeze":
            raise self._wrong('it needs a size, such as "5 %" or "3 t/h"')


def span_of(fault: Fault, samples: int) -> slice:
    stop = (
        fault.stop
        if fault.stop is not None
        else fault.start + 1
        if fault.kind == "spike"
        else samples
    )
    if not 0 <= fault.start < min(stop, samples):
        raise fault._wrong(f"it must start before its end, within the {samples} samples")
    return slice(fault.start, min(stop, samples))


def leaks_of(faults: list[Fault], network: Network, samples: int) -> Floats:
    """A row per junction, in kg/s."""
    leaks = np.zeros((len(network.junctions), samples))
    for fault in faults:
        fault._check(network)
        if fault.kind == "leak":
            try:
                size = network.scales.si(read_amount(fault.size, "flow"))
            except Mistake as mistake:
                raise fault._wrong(mistake) from None
            leaks[network.junctions.index(fault.subject), span_of(fault, samples)] += size
    return leaks


def falls_of(faults: list[Fault], network: Network, samples: int) -> Floats:
    """A row for each of `network.rated`: how far it is below its usual value."""
    falls = np.zeros((len(network.rated), samples))
    for fault in (fault for fault in faults if fault.kind == "degradation"):
        try:
            size = read_quantity(fault.size, "fraction")
        except Mistake as mistake:
            raise fault._wrong(mistake) from None
        is_own = [rated.unit == fault.subject for rated in network.rated]
        falls[is_own, span_of(fault, samples)] += size
    return falls


def spoil(readings: Floats, clean: Floats, sigmas: Floats, fault: Fault, network: Network) -> None:
    """Add one instrument's fault to the readings. All three arrays are in its own unit."""
    row, span = network.instrument_index[fault.subject], span_of(fault, readings.shape[1])
    if fault.kind == "freeze":
        readings[row, span] = readings[row, span.start]
        return
    text, true = str(fault.size).strip(), clean[row, span]
    try:
        if in_sigmas := re.fullmatch(r"(.*?)\s*sigmas?", text):
            error = parse_number(in_sigmas[1]) * sigmas[row].mean()
        elif (amount := read_amount(text, None)).unit.kind == "fraction":
            error = (
                amount.number
                / 100
                * (true if fault.kind in ("gain", "drift") else clean[row].mean())
            )
        else:
            own = parse_unit(network.spec.instruments[fault.subject].unit or "")
            if amount.unit.kind != own.kind:
                raise Mistake(
                    f"{fault.subject} reads in {own}", f"Give the size in {own}, % or sigma."
                )
            error = amount.number * amount.unit.factor / own.factor
        if fault.kind == "gain" and np.ndim(error) == 0:
            raise Mistake("a gain error is a share of the reading", "Give it in %.")
    except Mistake as mistake:
        raise fault._wrong(mistake) from None
    readings[row, span] += error * (
        np.arange(1, len(true) + 1) / len(true) if fault.kind == "drift" else 1.0
    )
