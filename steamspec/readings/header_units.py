"""Converts from the unit that the data states to the unit that the spec gives the instrument."""

from __future__ import annotations

import re

from steamspec.errors import DataError, Mistake
from steamspec.spec.models import Instrument, Spec
from steamspec.spec.units import Unit, parse_unit

_NO_UNIT = ("", "-", "--", "n/a", "none", "unit", "units")


def bare(text: str) -> str:
    """A unit without the brackets around it."""
    text = text.strip()
    return text[1:-1].strip() if text[:1] + text[-1:] in ("[]", "()", "{}") else text


def stated_unit(text: str) -> str:
    """Without brackets, and empty for what says that there is no unit."""
    return "" if bare(text).lower() in _NO_UNIT else bare(text)


def looks_like_unit(text: str) -> bool:
    if text.isdecimal():
        return False
    try:
        unit = parse_unit(bare(text))
    except Mistake as mistake:
        return "ambiguous" in mistake.cause
    # The tag FT-2 is no reciprocal square foot.
    return unit.kind != "other" or not re.fullmatch(r"[A-Za-z]+[- ]?\d+", unit.text)


def conversion(spec: Spec, instrument: Instrument, stated: str, place: str) -> tuple[float, float]:
    """The factor and offset that take a reading in the `stated` unit to the instrument's own."""
    stated, own = bare(stated), instrument.unit
    if instrument.counter is not None:
        own = instrument.counter.scale(own)[0]
    meant = spec.data.unit_names.get(stated, stated)
    if spec.data.header_units == "ignore" or own is None or meant.lower() in _NO_UNIT:
        return 1.0, 0.0
    if meant == own:
        return 1.0, 0.0
    try:
        source, target = parse_unit(meant), parse_unit(own)
        if source.kind != target.kind or source.kind == "other":
            raise Mistake("one cannot be converted to the other")
        shift = source.offset - target.offset + _basis_shift(spec, source, target)
    except Mistake as mistake:
        if meant.casefold() == own.casefold():
            return 1.0, 0.0
        # Offering the instrument's own unit as the meaning would hide a difference in size.
        choices = f" {mistake.mend}" if "ambiguous" in mistake.cause else ""
        raise DataError(
            f'{place}: the data is in "{stated}" and the spec says {own}, but {mistake.cause}.'
            f"{choices} Correct the instrument's unit, or say what the data's unit means in "
            "data.unit_names. If it is no unit at all, set data.header_units: ignore."
        ) from None
    factor = source.factor / target.factor
    return 1.0 if abs(factor - 1) < 1e-14 else factor, shift / target.factor


def _basis_shift(spec: Spec, source: Unit, target: Unit) -> float:
    """A header that does not say gauge or absolute is taken to agree with the instrument."""
    basis = target.basis or spec.site.pressure_basis
    if source.basis is None or basis is None or source.basis == basis:
        return 0.0
    atmosphere = spec.site.atmosphere
    if atmosphere is None or isinstance(atmosphere, str):
        raise Mistake("gauge and absolute convert only where site.atmosphere is a constant")
    return (1 if source.basis == "gauge" else -1) * atmosphere.number * atmosphere.unit.factor
