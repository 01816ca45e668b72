"""What the report says of equipment and energy, against the simulated cases' true values."""

import json

import numpy as np
import polars as pl
import pytest
from CoolProp.CoolProp import PropsSI

import steamspec
from steamspec.plugin import Event, Findings
from steamspec.spec.document import read_document
from steamspec_plugins.methods.reconcile import Reconcile
from support import minutes
from support.report import EQUIPMENT_CASES, Page, town

PLANT = EQUIPMENT_CASES / "utility_plant"
TRUTHS = [
    {name: value for name, (value, _) in row["value_and_sigma"].items()}
    for row in json.loads((PLANT / "expected.json").read_text())["rows"]
]
EVENTS = [
    Event(2, 6, "boiler_1", "degradation", -3.0, 0.2, "%", probability=0.97),
    Event(0, 3, "condenser", "degradation", -12.0, 1.0, "%"),
    Event(4, 6, "tg1", "improvement", 2.0, 0.3, "%"),
    *(
        Event(0, 2, name, "ambiguous", size, 0.2, "%", (rival,), f"{kind}, if {name} is the cause")
        for name, rival, kind, size in (
            ("boiler_2", "FT-25", "degradation", -4.0),
            ("FT-25", "boiler_2", "gain", 4.5),
        )
    ),
]


def mean(name):
    return np.mean([truth.get(name) or 0.0 for truth in TRUTHS])


def plant_page(folder, **options):
    """An hour at each of the six load points."""
    spec = dict(read_document(PLANT / "spec.yaml").data)
    spec["accounts"] = {
        "prices": {"tg1.power": "90 EUR/MWh"},
        "co2": {"boiler_1.fuel": "56 kg/GJ"},
    }
    data = minutes(pl.read_csv(PLANT / "data.csv").to_dict())
    data = data.with_columns(time=pl.col("time").first() + pl.duration(hours=pl.int_range(6)))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Reconcile, "survey", lambda *_: Findings(list(EVENTS)), raising=False)
        return Page(steamspec.run(spec, data, folder, **options))


@pytest.fixture(scope="module")
def plant(tmp_path_factory):
    return plant_page(tmp_path_factory.mktemp("plant"))


def test_efficiencies_are_means_of_the_samples_in_which_the_unit_runs(plant):
    rows = {row[0]: row[1:] for row in plant.rows("equipment")}
    running = [truth for truth in TRUTHS if "boiler_2.efficiency" in truth]
    value, unit, load, share = rows["boiler_2.efficiency"]
    efficiency = 100 * np.mean([truth["boiler_2.efficiency"] for truth in running])
    assert float(value.split()[0]) == pytest.approx(efficiency, abs=0.06)
    assert float(load) == pytest.approx(np.mean([t["feed_2.flow"] for t in running]), abs=0.06)
    assert (unit, share, len(running)) == ("%", "83 %", 5)
    assert rows["condenser.ua"][1] == "kW/K"


def test_the_sankey_diagram_agrees_with_a_calculation_by_hand(plant):
    def enthalpy(truth, place):
        kelvin, pascal = truth[f"{place}.temperature"] + 273.15, truth[f"{place}.pressure"] * 1e5
        return PropsSI("H", "T", kelvin, "P", pascal, "IF97::Water") / 1e3

    inputs, outputs = plant.sankey
    steam = [
        t["hp_process.flow"] / 3.6 * (enthalpy(t, "hp_header") - enthalpy(t, "makeup"))
        for t in TRUTHS
    ]
    by_hand = {
        "boiler_1: fuel": mean("boiler_1.fuel_heat"),
        "boiler_2: fuel": mean("boiler_2.fuel_heat"),
        "boiler_2: losses": mean("boiler_2.fuel_heat") - mean("boiler_2.duty"),
        "feed_pump: power": mean("feed_pump.power"),
        "tg1: power": mean("tg1.power"),
        "tg1: losses": mean("tg1.power") * (1 / 0.96 - 1),
        "lp_users: heat": mean("lp_users.duty"),
        "cooling_out": mean("condenser.duty"),
        "hp_process": np.mean(steam),
    }
    assert {name: (inputs | outputs)[name] for name in by_hand} == pytest.approx(by_hand, rel=5e-3)
    assert sum(inputs.values()) == pytest.approx(sum(outputs.values()), rel=2e-3)
    # The pipes are adiabatic, so nothing is left to explain.
    assert not [name for name in inputs | outputs if "known" in name]


def test_many_substations_are_one_band_and_the_pipes_losses_another(tmp_path):
    spec, readings = town(1, 9, samples=1)
    spec["balances"] = ["mass", "energy"]
    spec["pipe_defaults"]["heat_loss"] = "0.3 W/(m*K)"
    spec["site"]["ground_temperature"] = spec["site"]["ambient_temperature"] = "10 degC"
    del spec["instruments"]["T-h0_0_s"], spec["instruments"]["T-plant_r"]
    for name, node in spec["nodes"].items():
        if not name.startswith("plant") and name != "h0_0_s":
            node["pressure"] = "8 barg" if name.endswith("s") else "3 barg"
    for house in range(9):
        measures = f"h0_{house}.outlet_temperature"
        spec["instruments"][f"T{house}"] = {"measures": measures, "unit": "degC", "sigma": "0.1 K"}
        readings[f"T{house}"] = [50.0]
    inputs, outputs = Page(steamspec.run(spec, minutes(readings), tmp_path)).sankey
    metres = sum(float(pipe["length"].split()[0]) for pipe in spec["streams"].values()) / 2
    lost = 0.3 * metres * (80 + 40) / 1e3
    assert list(inputs) == ["plant: heat"]
    assert outputs == {
        "9 × consumer: heat": pytest.approx(inputs["plant: heat"] - lost, rel=0.005),
        "Other losses, and what is not known": pytest.approx(lost, rel=0.03),
    }


def test_the_energy_accounts_have_costs_and_co2(plant):
    rows = {row[0]: row for row in plant.rows("energy_accounts")}

    def figure(name, column):
        return float(rows[name][column].split()[0].replace(",", ""))

    power, fuel = (6 * mean(name) / 1e3 for name in ("tg1.power", "boiler_1.fuel_heat"))
    assert "in MWh" in plant.section("energy_accounts")
    assert figure("tg1.power power", 3) == pytest.approx(power, rel=1e-3)
    assert figure("tg1.power power", 6) == pytest.approx(90 * power, rel=1e-3)
    assert figure("boiler_1.fuel fuel", 7) == pytest.approx(fuel * 3.6 * 0.056, rel=5e-3)


def test_an_efficiency_falls_by_points_and_a_conductance_by_a_share(plant):
    findings = {finding["title"]: finding for finding in plant.findings}
    boiler = findings.pop("boiler_1 performs 3.0 points below its curve")
    assert boiler["How much"] == "-3.00 ± 0.39 points."
    assert boiler["How sure"].startswith("The chance that the unit itself has changed is 97 %")
    assert findings.pop("The fault is in FT-25 or boiler_2")["How much"] == (
        "Either FT-25 reads 4.5 % high; or boiler_2 performs 4.0 points below its curve."
    )
    assert list(findings) == ["condenser performed 12 % below its curve"]
    assert plant.rows("observations")[0][0] == "tg1 performs 2.0 points above its curve"
    tones = {
        node["name"]: node["tone"] for node in plant.data["network"]["nodes"] if "tone" in node
    }
    assert tones == {
        "boiler_1": "bad",
        "boiler_2": "doubt",
        "condenser.hot": "bad",
        "condenser.cold": "bad",
    }


@pytest.mark.slow
def test_the_equipment_sections_do_not_depend_on_the_blocks(plant, tmp_path):
    cut = plant_page(tmp_path, chunk_size=4)
    assert cut.sankey == plant.sankey
    assert all(cut.rows(name) == plant.rows(name) for name in ("equipment", "energy_accounts"))
