"""Fills the templates, and puts the styles, scripts and data into the one file."""

from __future__ import annotations

from importlib.resources import files
from typing import Any

import jinja2
from markupsafe import Markup

from steamspec.report import headlines, tables, wording
from steamspec.report.chart_data import chart_data
from steamspec.report.findings import rank
from steamspec.report.gathered import Gathered
from steamspec.report.sentences import Narrator
from steamspec.report.stakes import Stakes
from steamspec.results.collector import Outcome
from steamspec.results.provenance import provenance
from steamspec.spec.uncertainty import Z95

_PACKAGE = "steamspec.report"
_FLUIDS = {"steam": "steam", "water": "water", "methane": "gas", "natural_gas": "gas"}


def render(report: Gathered, outcome: Outcome) -> str:
    network, timeline, summary = report.network, report.timeline, outcome.summary
    clock = wording.Clock(timeline, network.spec.site.timezone)
    narrator = Narrator(network, clock, report.count)
    stakes = Stakes(network, timeline, report.traces)
    faults, observations = rank(outcome, network, stakes, report.count)

    closure = headlines.closure_answer(report.closure, summary["counts"], bool(network.variables))
    meters = tables.meter_rows(outcome.tables["meters"], is_unexplained=closure.tone == "bad")
    verdicts = {row["instrument"]: row["verdict"] for row in meters}
    stages: set[str] = {method.stage for _, method in outcome.chain.methods}
    fluid = _FLUIDS.get(network.spec.fluid.name, "flow")
    answers = [
        closure,
        headlines.technician_answer(faults, narrator, verdicts, stages, closure.tone),
    ]
    if network.streams:
        answers.append(headlines.stake_answer(faults, timeline.unit.text, fluid, closure.tone))

    resistances, resistance_unit = tables.resistance_rows(outcome.tables.get("resistances"))
    substations, substation_units = tables.substation_rows(outcome.tables.get("substations"))
    template = _environment().get_template("page.html")
    return template.render(
        spec=network.spec,
        summary=summary,
        period=clock.period(0, report.count) if report.times is not None else None,
        timeline=timeline,
        answers=answers,
        faults=faults,
        observations=observations,
        narrator=narrator,
        instrument_index=network.instrument_index,
        meters=meters,
        calibration=tables.calibration_rows(meters, network),
        quality=report.closure.quality,
        flow_unit=network.units["flow"].text,
        imbalances=report.imbalances.rows(),
        accounts=tables.account_rows(outcome.tables.get("accounts"), timeline),
        energy_accounts=tables.account_rows(outcome.tables.get("energy_accounts"), timeline),
        energy_unit=network.units["energy"].text,
        power_unit=network.units["power"].text,
        efficiencies=report.efficiencies.rows(),
        sankey=report.energy_flows.diagram(),
        components=report.components,
        resistances=resistances,
        resistance_unit=resistance_unit,
        substations=substations,
        substation_units=substation_units,
        provenance=provenance(summary),
        data=chart_data(report, outcome, meters, faults, narrator),
    )


def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(_PACKAGE),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    words = ("number", "to_precision", "with_unit", "percent", "chance", "plural", "joined")
    environment.filters.update({name: getattr(wording, name) for name in words})
    environment.filters.update(unbroken=_unbroken, shortened=wording.shortened)
    environment.tests["known"] = wording.is_known
    shared: dict[str, Any] = {"own_file": _own_file, "Z95": Z95}
    environment.globals.update(shared)
    return environment


def _unbroken(text: str) -> Markup:
    """Escaped, and kept from wrapping at the hyphen of a tag such as FT-101."""
    whole = Markup('<span class="word">{}</span>')
    return Markup(" ").join(whole.format(word) if "-" in word else word for word in text.split(" "))


def _own_file(path: str) -> str:
    return files(_PACKAGE).joinpath(path).read_text(encoding="utf-8")
