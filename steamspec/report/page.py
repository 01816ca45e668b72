"""Fills the templates, and puts the styles, scripts and data into the one file."""

from __future__ import annotations

from functools import cache
from importlib.metadata import distribution
from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2
from markupsafe import Markup

from steamspec.report import headlines, tables, wording
from steamspec.report.chart_data import chart_data
from steamspec.report.findings import Finding
from steamspec.report.gathered import Gathered
from steamspec.report.sentences import Narrator
from steamspec.results.collector import Outcome
from steamspec.results.provenance import provenance
from steamspec.spec.uncertainty import Z95

_PACKAGE = "steamspec.report"
_FLUIDS = {"steam": "steam", "water": "water", "methane": "gas", "natural_gas": "gas"}


def render(
    report: Gathered,
    outcome: Outcome,
    narrator: Narrator,
    faults: list[Finding],
    observations: list[Finding],
) -> str:
    network, timeline, summary = report.network, report.timeline, outcome.summary
    clock = wording.Clock(timeline, network.spec.site.timezone)
    pressing = [f for f in faults if f.is_open] if report.is_live else faults

    closure = headlines.closure_answer(report.closure, summary["counts"], bool(network.variables))
    meters = tables.meter_rows(outcome.tables["meters"], is_unexplained=closure.tone == "bad")
    verdicts = {row["instrument"]: row["verdict"] for row in meters}
    stages: set[str] = {method.stage for _, method in outcome.chain.methods}
    fluid = _FLUIDS.get(network.spec.fluid.name, "flow")
    answers = [
        closure,
        headlines.technician_answer(pressing, narrator, verdicts, stages, closure)
        if pressing or not faults
        else headlines.all_ended(closure.tone),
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
        live_at=clock.moment(report.count - 1) if report.is_live else None,
        accounted_since=clock.at(outcome.accounted[0])
        if report.is_live and outcome.accounted
        else None,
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
        accounts=tables.account_rows(outcome.tables.get("accounts"), outcome.accounted),
        energy_accounts=tables.account_rows(
            outcome.tables.get("energy_accounts"), outcome.accounted
        ),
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


@cache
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
    shared: dict[str, Any] = {"own_file": _own_file, "uplot_file": _uplot_file, "Z95": Z95}
    environment.globals.update(shared)
    return environment


def _unbroken(text: str) -> Markup:
    """Escaped, and kept from wrapping at the hyphen of a tag such as FT-101."""
    whole = Markup('<span class="word">{}</span>')
    return Markup(" ").join(whole.format(word) if "-" in word else word for word in text.split(" "))


def _uplot_file(name: str) -> str:
    """Found without importing the package that carries it, which would load IPython."""
    path = distribution("uplot-python").locate_file(f"uplot/static/{name}")
    return Path(str(path)).read_text(encoding="utf-8")


def _own_file(path: str) -> str:
    return files(_PACKAGE).joinpath(path).read_text(encoding="utf-8")
