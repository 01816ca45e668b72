"""Puts a draft together, and marks all that the data did not state."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from steamspec.drafting.balances import least_samples
from steamspec.drafting.duplicates import find_duplicates
from steamspec.drafting.flow_units import MOST_METERS, FlowGroup, search_flows
from steamspec.drafting.signals import Signal
from steamspec.drafting.spec_text import Section
from steamspec.drafting.survey import Survey
from steamspec.drafting.wiring import Wiring, wire
from steamspec.errors import listing
from steamspec.importing.draft import as_name, unused_name

_ACCURACIES = {"flow": "2 %", "pressure": "2 %", "temperature": "3 K"}
_LEGEND = (
    "GUESS marks what was inferred, with its evidence. ASSUMED marks a stand-in for what no export "
    "can tell, so that the draft runs. FILL IN marks what is left to you. Hold each against the "
    "plant before you act on a finding."
)


@dataclass(frozen=True)
class Drafted:
    """A valid spec as YAML text, and what was found for it."""

    text: str
    tags: list[str]
    #: Each as the tags that flow in and out, such as `FT-1 = FT-2 + FT-3`.
    balances: list[str]
    #: Groups of tags that seem to read the same thing.
    duplicates: list[tuple[str, ...]]
    #: What a person has to know first, such as why no balance was found.
    notes: list[str]


def compose(survey: Survey, name: str, files: list[str]) -> Drafted:
    """`files` are the export's paths as the spec is to give them."""
    groups = search_flows(survey.signals)
    wiring = wire(groups, find_duplicates(survey.signals))
    notes = _notes(survey, groups, wiring)
    period = np.datetime_as_string(np.array(survey.period or [], "datetime64[D]"))
    head = Section()
    head.comment(
        f"Drafted from {survey.count:,} samples of {len(survey.signals):,} tags"
        f"{' from ' * bool(len(period))}{' to '.join(period)}. {_LEGEND}"
    )
    for note in notes:
        head.comment(note)
    head.add("steamspec", 1)
    head.add("name", as_name(name) or "Unnamed site")
    _add_fluid(head, wiring)
    names = _instrument_names(survey.signals)
    if wiring.balances:
        wiring.nodes.introduction = (
            "GUESS: readings do not show which way a whole network flows. It was taken to have "
            "fewer feeds than consumers. Give the junctions and streams the plant's own names."
        )
    wiring.hints.introduction = "Left out, since the evidence or the spec does not reach further:"
    sections = [head, _site(survey, wiring, names), _data(survey, wiring, files)]
    sections += [wiring.nodes, wiring.streams, wiring.equations, wiring.hints]
    sections.append(_instruments(survey.signals, wiring, names))
    text = "\n".join(filter(None, (section.text() for section in sections)))
    return Drafted(text, list(names), wiring.balances, wiring.duplicates, notes)


def _notes(survey: Survey, groups: list[FlowGroup], wiring: Wiring) -> list[str]:
    notes = [f"data.{key} is a guess: {reason}." for key, reason in survey.reasons.items()]
    if not wiring.balances:
        notes.append(f"No balance is proposed: {_why_none(survey, groups)}.")
    elif any(group.search.is_undecided for group in groups) and any(
        own.kind == "flow" and own.tag not in wiring.measures for own in survey.signals
    ):
        notes.append("Some sums close, but the data cannot tell which meters are in them.")
    if wiring.assumed_units:
        tags = listing(sorted(wiring.assumed_units), 4)
        notes.append(f"The units of {tags} are not known, and were assumed.")
    if wiring.measures:
        notes.append("The accuracies are assumed, and decide which meters are called biased.")
    if survey.empty:
        notes.append(f"Left out, since they hold no readings: {listing(survey.empty)}.")
    return notes


def _why_none(survey: Survey, groups: list[FlowGroup]) -> str:
    meters = max((len(group.signals) for group in groups), default=0)
    if len(survey.signals[0].samples) < least_samples(meters):
        return (
            f"there is too little data. It has {survey.count:,} samples, and it takes at least "
            f"{least_samples(meters):,}. Export a week or two"
        )
    if meters < 2:
        return "fewer than two tags are flows that can be added, and that vary"
    if meters > MOST_METERS:
        return f"{meters:,} flows are more than the {MOST_METERS} that are searched. Export a part"
    if any(group.search.is_undecided for group in groups):
        return (
            "the loads never vary apart enough to tell which meters belong together. Export a "
            "period in which they change separately"
        )
    if any(group.search.near for group in groups):
        return "some sums nearly close, but none as well as the meters' noise allows"
    return (
        "no sum of the flows closes. Streams may have no meter, or the loads may never vary apart "
        "from each other and from the noise"
    )


def _add_fluid(head: Section, wiring: Wiring) -> None:
    if wiring.has_several_fluids:
        remark = "ASSUMED: each `fluid` below. Its density turns volumes into masses."
        head.add("units", {"flow": "t/h"}, remark)
    elif wiring.fluid:
        remark = "ASSUMED, as the flows are volumes. Only results by mass depend on its density."
        head.add("fluid", wiring.fluid, remark)
    else:
        head.comment("fluid: water  # FILL IN, unless it is steam")


def _site(survey: Survey, wiring: Wiring, names: dict[str, str]) -> Section:
    site = Section("site")
    site.comment("timezone: Europe/Berlin  # FILL IN. Until then, the results are in UTC.")
    gauges = [s for s in survey.signals if wiring.measures.get(s.tag, "").endswith(".pressure")]
    bare = [own for own in gauges if own.unit.basis is None]
    basis = "gauge" if any(np.nanmin(own.samples) <= 0 for own in bare) else "absolute"
    barometers = [
        own
        for own in survey.signals
        if re.search(r"(?i)baro|atmos", f"{own.tag} {own.description}") and own.kind == "pressure"
        if own.unit.kind == "pressure" and own.unit.basis != "gauge" and basis == "absolute"
    ]
    needs_air = basis == "gauge" or any(own.unit.basis == "gauge" for own in gauges)
    if bare or (needs_air and barometers):
        site.add("pressure_basis", basis, "ASSUMED for pressures whose unit does not say")
    if needs_air and barometers:
        site.add("atmosphere", names[barometers[0].tag], "GUESS from its name")
    elif needs_air:
        site.add("atmosphere", "1.013 bar", "ASSUMED: sea level. Gauge pressures need it.")
    return site


def _data(survey: Survey, wiring: Wiring, files: list[str]) -> Section:
    data, keys = Section("data"), dict(survey.keys)
    reasons = {key: f"GUESS: {reason}" for key, reason in survey.reasons.items()}
    if files:
        data.add("files", files, "read when a command names no data")
    spellings = {
        own.unit_text: unit.partition("/")[0] if own.is_counter else unit
        for own in survey.signals
        if own.is_unit_in_data and (unit := wiring.assumed_units.get(own.tag))
    }
    if spellings:
        keys["unit_names"] = spellings | keys.get("unit_names", {})
        reasons["unit_names"] = f"ASSUMED for {listing(list(spellings))}, which can mean several"
    for key, value in keys.items():
        data.add(key, value, reasons.get(key, ""))
    for note in survey.notes[:10]:
        data.comment(note)
    return data


def _instrument_names(signals: list[Signal]) -> dict[str, str]:
    names: dict[str, str] = {}
    taken = {"time", "sample"}
    for signal in signals:
        names[signal.tag] = unused_name(as_name(signal.tag) or "tag", taken)
        taken.add(names[signal.tag])
    return names


def _instruments(signals: list[Signal], wiring: Wiring, names: dict[str, str]) -> Section:
    section = Section("instruments")
    placed = [own for own in signals if own.tag in wiring.measures]
    others = [own for own in signals if own.tag not in wiring.measures]
    for group, introduction in (
        (placed, "FILL IN each accuracy from its data sheet."),
        (others, "These are only monitored. FILL IN `measures` and `accuracy` to place one."),
    ):
        if group:
            section.comment(introduction)
        for signal in group:
            section.add(names[signal.tag], *_instrument(signal, wiring, names[signal.tag]))
    return section


def _instrument(signal: Signal, wiring: Wiring, name: str) -> tuple[dict[str, Any], str]:
    """Its keys, and the remark on them."""
    measures, assumed = wiring.measures.get(signal.tag), wiring.assumed_units.get(signal.tag)
    unit = assumed or signal.unit.text
    entry = {
        "measures": measures,
        "tag": signal.tag if signal.tag != name else None,
        "unit": unit,
        "counter": signal.is_counter and bool(assumed or signal.unit.is_a("flow")),
        "accuracy": measures and _ACCURACIES[measures.rpartition(".")[2]],
        "description": signal.description,
    }
    remarks = [f"ASSUMED: {'unit and ' * bool(assumed)}accuracy"] if measures else []
    if signal.is_counter or (signal.kind_evidence not in ("", "its unit") and not measures):
        kind = "counter" if signal.is_counter else signal.kind.replace("other", "control signal")
        remarks.append(f"GUESS: a {kind}, by {signal.kind_evidence}")
    elif not measures and signal.kind not in ("", "other"):
        remarks.append(f"A {signal.kind}")
    if assumed and signal.unit_text:
        remarks.append(f"Its unit is given as {signal.unit_text}")
    if not unit:
        remarks.append("FILL IN its unit")
    return {key: value for key, value in entry.items() if value}, ". ".join(remarks)
