"""Validation without a run."""

from __future__ import annotations

from contextlib import closing
from typing import TYPE_CHECKING, Any

from steamspec.errors import DataError, Diagnostic, SpecError, listing
from steamspec.spec.equipment import expanded
from steamspec.spec.loading import SpecSource, load
from steamspec.spec.models import SPEC_CHECK, Spec, Step, document_of, units_of

if TYPE_CHECKING:
    from steamspec.readings.table import Readings


def validate(spec: SpecSource, data: Any = None) -> list[Diagnostic]:
    """Every error and warning in the spec.

    With `data`, also those in reading that data under it, and the mistakes that the data shows.
    """
    try:
        loaded = load(spec)
    except SpecError as error:
        return error.diagnostics
    found = list(document_of(loaded).diagnostics)
    if loaded.equipment and "energy" in loaded.balances:
        found += _too_many_values(loaded)
    if data is not None:
        from steamspec.readings.opening import open_readings

        name = document_of(loaded).name
        try:
            readings = open_readings(loaded, data)
        except DataError as error:
            return [*found, Diagnostic(name, 1, 1, str(error))]
        with closing(readings):
            mistakes = _mistakes(loaded, readings)
        for instrument, column in zip(loaded.instruments, readings.values):
            tag = loaded.instruments[instrument].tag or instrument
            if column is None and tag not in loaded.data.absent_tags:
                line, position, _ = document_of(loaded).locate(("instruments", instrument))
                cause = f'the data has no tag "{tag}"'
                found.append(
                    Diagnostic(name, line, position, cause, "Check the name, or set `tag`.")
                )
        found += mistakes
        found += [Diagnostic(name, 1, 1, note, severity="warning") for note in readings.notes]
    return found


def _mistakes(spec: Spec, readings: Readings) -> list[Diagnostic]:
    """With the options that the spec's chain gives the check, if it has it."""
    from steamspec.network.network import Network
    from steamspec.pipeline.chain import survey_alone

    step = next((step for step in spec.chain if step.method == SPEC_CHECK), Step(method=SPEC_CHECK))
    return survey_alone(Network(spec), readings, step).mistakes


def _too_many_values(spec: Spec) -> list[Diagnostic]:
    """Only the engine can tell, so it is loaded only if a unit has an exact value."""
    units = units_of(expanded(spec)).values()
    exact = [(u.name, key) for u in units for key, one in u.stated.items() if one.sigma == 0]
    if not exact:
        return []
    from steamspec.jobs.boundaries import contradicting_values
    from steamspec.network.network import Network
    from steamspec.pipeline.chain import prepare
    from steamspec.readings.table import Readings

    network = Network(spec)
    nothing = prepare(network, Readings.unread(len(network.instruments))).history.sample(1)
    if (names := contradicting_values(nothing)) is None:
        return []
    places = {name.rpartition(".")[0] for name in names}
    near = [u.name for u in units if any(places.intersection(s) for s in u.streams.values())]
    exact = [one for one in exact if one[0] in near] or exact
    line, position, _ = document_of(spec).locate(("equipment", *exact[-1]))
    stated = listing([f"{unit}.{key}" for unit, key in exact] + names, 12)
    cause = f"too many values are stated: {stated} determine each other, and disagree"
    mend = "Take one out, or give it as {value: ..., sigma: ...}."
    return [Diagnostic(document_of(spec).name, line, position, cause, mend)]
