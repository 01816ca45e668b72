"""Equipment, against TESPy, pandapipes, the US Department of Energy's modeller and iapws."""

import inspect
import json
import textwrap

import numpy as np
import polars as pl
import pytest
import yaml
from iapws import IAPWS97
from numpy.testing import assert_allclose

import steamspec
from steamspec_plugins.equipment import (
    boiler,
    compressor,
    consumer,
    deaerator,
    flash_tank,
    heat_exchanger,
    heater,
    pump,
    turbine,
)
from support import PLANT_DATA, ROOT, cli, column, minutes, needs_third_party_data

CASES = ROOT / "tests" / "equipment_cases"
PLANT = CASES / "utility_plant"
UNITS = {"flow": "kg/s", "pressure": "bara", "temperature": "degC", "power": "kW"}


def state(bar, celsius=None, **others):
    return IAPWS97(P=bar / 10, **({} if celsius is None else {"T": celsius + 273.15}), **others)


def site(**parts):
    return {"steamspec": 1, "balances": ["mass", "energy"], "units": UNITS, **parts}


def simulated(**parts):
    values = steamspec.simulate(site(**parts)).values
    return {name.partition(" [")[0]: values[name][0] for name in values.columns}


def example(unit):
    text = inspect.getdoc(unit).rpartition("\n\n")[2]
    return yaml.safe_load(textwrap.dedent(text))


def expected_rows(case):
    return json.loads((CASES / case / "expected.json").read_text())["rows"]


def test_the_utility_plant_gives_its_values_sigmas_and_degrees_of_freedom():
    result = steamspec.run(PLANT / "spec.yaml", PLANT / "data.csv")
    for k, row in enumerate(expected_rows("utility_plant")):
        if not row["idle"]:
            assert result.checks["dof"][k] == row["dof"]
        for name, (value, sigma) in row["value_and_sigma"].items():
            found = column(result.values, name)[k]
            assert abs(found - value) <= 0.05 * sigma + 1e-9, (row["name"], name)
            if not row["idle"]:
                assert column(result.sigmas, name)[k] == pytest.approx(sigma, rel=0.03), name


def test_a_two_pipe_heating_network_agrees_with_pandapipes():
    case = CASES / "heating_two_pipe"
    result = steamspec.run(case / "spec.yaml", case / "data.csv")
    for k, row in enumerate(expected_rows("heating_two_pipe")):
        for name, (value, tolerance) in row["value_and_tolerance"].items():
            assert abs(column(result.values, name)[k] - value) <= tolerance, (row["name"], name)


def isentropic(start, bar):
    return state(bar, s=start.s).h - start.h


def log_mean_of_the_cooler(found):
    ends = 90 - found["cold_out.temperature"], found["hot_out.temperature"] - 20
    return 80 * (ends[0] - ends[1]) / np.log(ends[0] / ends[1])


def methane_power(_):
    from CoolProp.CoolProp import PropsSI

    enthalpy, entropy = (PropsSI(key, "P", 30e5, "T", 288.15, "Methane") for key in "HS")
    return 20 * (PropsSI("H", "P", 60e5, "S", entropy, "Methane") - enthalpy) / 0.8e3


def lever(enthalpy, bar):
    return (enthalpy - state(bar, x=0).h) / (state(bar, x=1).h - state(bar, x=0).h)


def deaerator_steam(_):
    inflow = 100 / 3.6 / 0.998
    leaving = 0.998 * state(1.5, x=0).h + 0.002 * state(1.5, x=1).h
    return inflow * (leaving - state(4, 70).h) / (state(4, 180).h - state(4, 70).h)


EXAMPLES = {
    boiler.Boiler: (
        "boiler.fuel_heat", lambda _: (state(15, x=1).h - state(20, 105).h) / 0.36 / 0.9),
    turbine.Turbine: ("turbine.power", lambda _: -0.75 * isentropic(state(40, 420), 4) / 0.072),
    pump.Pump: ("pump.power", lambda _: isentropic(state(2, 105), 50) / 0.75 / 0.036),
    compressor.Compressor: ("booster.power", methane_power),
    heater.Heater: (
        "supply.temperature", lambda _: state(7.6, h=state(8, 55).h + 5000 / 30).T - 273.15),
    consumer.Consumer: ("dryer.duty", lambda _: (state(6, x=1).h - state(6, x=0).h) / 0.9),
    heat_exchanger.HeatExchanger: ("cooler.duty", log_mean_of_the_cooler),
    flash_tank.FlashTank: ("flash.flow", lambda _: lever(state(45, x=0).h, 4) / 1.2),
    deaerator.Deaerator: ("steam.flow", deaerator_steam),
}  # fmt: skip


@pytest.mark.parametrize("unit", EXAMPLES, ids=lambda unit: unit.__name__)
def test_the_example_in_a_docstring_gives_what_a_hand_calculation_does(unit):
    assert all(one.severity == "warning" for one in steamspec.validate(site(**example(unit))))
    found, (name, by_hand) = simulated(**example(unit)), EXAMPLES[unit]
    assert found[name] == pytest.approx(by_hand(found), rel=1e-4)


def stated(megapascals, given=None):
    """A stream's keys, from a state as the published cases give it."""
    keys = {"pressure": f"{megapascals * 10} bara"}
    for key, value in (given or {}).items():
        if key == "x":
            keys["quality"] = value
        elif key == "T":
            keys["temperature"] = f"{value} K"
        else:
            keys["enthalpy"] = f"{IAPWS97(P=megapascals, **{key: value}).h} kJ/kg"
    return keys


def per_second(amount):
    """Flows per hour are entered per second, so that kJ/h comes out as kW."""
    return {"flow": f"{amount} kg/s"}


def published_boiler(given):
    share, steam = given["blowdown_pct_of_feedwater"] / 100, given["steam_flow"]
    pressure = given["steam_pressure"]
    found = simulated(
        equipment={"b": {"type": "boiler", "efficiency": given["efficiency_pct"] / 100}},
        streams={
            "feed": {"to": "b", **stated(given["deaerator_pressure"], {"x": 0})},
            "steam": {"from": "b", **stated(pressure, given["steam"]), **per_second(steam)},
            "down": {"from": "b.blowdown", **stated(pressure)},
        },
        equations=[f"down.flow = {share} * feed.flow"],
    )
    names = {"fuel_energy": "b.fuel_heat", "boiler_energy": "b.duty"}
    names |= {"feedwater_flow": "feed.flow", "blowdown_flow": "down.flow"}
    return {key: found[name] for key, name in names.items()}


def published_deaerator(given):
    vent, feed = given["vent_pct_of_feedwater"] / 100, given["feedwater_flow"]
    unit = {"type": "deaerator", "vent_share": vent / (1 + vent), **stated(given["pressure"])}
    found = simulated(
        equipment={"d": unit},
        streams={
            **{
                n: {"to": "d", **stated(given[f"{n}_pressure"], given[n])}
                for n in ("water", "steam")
            },
            "vent": {"from": "d.vapour"},
            "feed": {"from": "d", **per_second(feed)},
        },
    )
    flows = {f"{name}_flow": found[f"{name}.flow"] for name in ("water", "steam", "vent")}
    return flows | {"feedwater_energy": feed * found["feed.enthalpy"]}


def inlet(given, to):
    flow = per_second(given["flow"]) if "flow" in given else {}
    return {"to": to, **stated(given["inlet_pressure"], given["inlet"]), **flow}


def published_flash_tank(given):
    found = simulated(
        equipment={"t": {"type": "flash_tank", **stated(given["tank_pressure"])}},
        streams={"a": inlet(given, "t"), "v": {"from": "t.vapour"}, "l": {"from": "t"}},
    )
    return {"vapour_flow": found["v.flow"], "liquid_flow": found["l.flow"]}


def published_valve(given):
    node, streams = stated(given["outlet_pressure"]), {"a": inlet(given, "n"), "b": {"from": "n"}}
    if "spray" in given:
        node["temperature"] = f"{given['outlet_temperature']} K"
        streams["spray"] = {"to": "n", **stated(given["spray_pressure"], given["spray"])}
    found = simulated(nodes={"n": node}, streams=streams)
    return {
        "outlet_temperature": found["n.temperature"] + 273.15,
        "energy": found["n.enthalpy"] * found["b.flow"],
        "spray_flow": found.get("spray.flow"),
    }


def published_turbine(given):
    unit = {"type": "turbine", "generator_efficiency": given["generator_efficiency_pct"] / 100}
    if "isentropic_efficiency_pct" in given:
        unit["efficiency"] = given["isentropic_efficiency_pct"] / 100
    if "power" in given:
        unit["power"] = f"{given['power']} kW"
    outlet = {"from": "t", **stated(given["outlet_pressure"], given.get("outlet"))}
    found = simulated(equipment={"t": unit}, streams={"a": inlet(given, "t"), "b": outlet})
    return {
        "outlet_enthalpy": found["b.enthalpy"],
        "outlet_temperature": found["b.temperature"] + 273.15,
        "power": found["t.power"],
        "flow": found["a.flow"],
        "isentropic_efficiency_pct": 100 * found["t.efficiency"],
    }


def published_header(given):
    streams = {
        f"s{k}": {"to": "n", **stated(pressure, {"T": kelvins}), **per_second(flow)}
        for k, (pressure, kelvins, flow) in enumerate(given["inlets_p_T_flow"])
    }
    found = simulated(
        nodes={"n": stated(given["pressure"])}, streams={**streams, "o": {"from": "n"}}
    )
    return {
        "enthalpy": found["n.enthalpy"],
        "temperature": found["n.temperature"] + 273.15,
        "vapour_fraction": found["n.quality"],
    }


def published_heat_exchanger(given):
    streams = {}
    for side in ("hot", "cold"):
        pressure, flow = given[f"{side}_pressure"], per_second(given[f"{side}_flow"])
        streams[f"{side}_in"] = {
            "to": f"x.{side}",
            **stated(pressure, given[f"{side}_inlet"]),
            **flow,
        }
        streams[f"{side}_out"] = {"from": f"x.{side}", **stated(pressure)}
    streams["hot_out"]["temperature"] = f"{given['hot_outlet_temperature']} K"
    found = simulated(equipment={"x": {"type": "heat_exchanger"}}, streams=streams)
    return {
        "cold_outlet_enthalpy": found["cold_out.enthalpy"],
        "cold_outlet_temperature": found["cold_out.temperature"] + 273.15,
    }


SOLVERS = {
    "boiler": published_boiler,
    "deaerator": published_deaerator,
    "flash_tank": published_flash_tank,
    "valve": published_valve,
    "valve_with_spray": published_valve,
    "turbine": published_turbine,
    "header": published_header,
    "heat_exchanger": published_heat_exchanger,
}
PUBLISHED = json.loads((CASES / "steam_equipment" / "expected.json").read_text())["cases"]


@pytest.mark.parametrize("case", PUBLISHED, ids=lambda case: case["equipment"])
def test_published_figures_reproduce(case):
    found = SOLVERS[case["equipment"]](case["inputs"])
    for name, value in case["published"].items():
        assert found[name] == pytest.approx(value, rel=1e-4), name


def measured_turbine(**readings):
    units = {"flow": "kg/s", "pressure": "bara", "temperature": "degC", "power": "kW"}
    readings = {name.replace("__", "."): values for name, values in readings.items()}
    instruments = {
        name: {"measures": name, "unit": units[name.partition(".")[2]], "sigma": "0.5 %"}
        for name in readings
    }
    for name, instrument in instruments.items():
        instrument["sigma"] = {"temperature": "1 K", "flow": "0.1 kg/s", "power": "20 kW"}.get(
            name.partition(".")[2], "0.5 %"
        )
    spec = site(
        equipment={"t": {"type": "turbine"}},
        streams={"a": {"to": "t"}, "b": {"from": "t"}},
        instruments=instruments,
        chain=["reconcile"],
    )
    columns = dict(zip(readings, np.broadcast_arrays(*map(np.atleast_1d, readings.values()))))
    return spec, minutes(columns)


LIVE = {"a__pressure": 40.0, "a__temperature": 420.0, "b__pressure": 4.0}


def test_an_efficiency_above_1_is_reported_and_not_clipped():
    spec, data = measured_turbine(**LIVE, a__flow=10.0, t__power=6500.0)
    result = steamspec.run(spec, data)
    ideal = -isentropic(state(40, 420), 4)
    assert column(result.values, "t.efficiency")[0] == pytest.approx(650 / ideal, rel=1e-4)
    assert result.events.select("kind", "subject").rows() == [("impossible", "t")]


def test_a_unit_that_stops_has_no_power_and_no_efficiency_and_its_thermometers_do_not_count():
    power = -0.75 * 10 * isentropic(state(40, 420), 4)
    spec, data = measured_turbine(
        **{**LIVE, "a__temperature": [420.0, 60.0]}, a__flow=[10.0, 0.0], t__power=[power, 0.0]
    )
    result = steamspec.run(spec, data)
    assert result.checks["converged"].all()
    assert_allclose(column(result.values, "t.efficiency"), [0.75, np.nan], rtol=1e-4)
    assert column(result.values, "t.power")[1] == pytest.approx(0, abs=1e-6)


def test_a_ratio_has_the_sigma_of_its_parts():
    spec, data = measured_turbine(**LIVE, a__flow=10.0, t__power=4000.0)
    result = steamspec.run({**spec, "totals": {"work": "t.power / a.flow"}}, data)
    assert column(result.values, "work")[0] == pytest.approx(400)
    assert column(result.sigmas, "work")[0] == pytest.approx(400 * np.hypot(0.01, 0.005), rel=1e-3)


def test_a_meter_on_a_total_is_reconciled_with_its_parts():
    meters = {"a": "a.flow", "b": "b.flow", "both": "both"}
    spec = {
        "steamspec": 1, "units": UNITS, "nodes": {"n": "source"}, "chain": ["reconcile"],
        "streams": {"a": {"from": "n"}, "b": {"from": "n"}}, "totals": {"both": "a.flow + b.flow"},
        "instruments": {
            k: {"measures": v, "unit": "kg/s", "sigma": "1 kg/s"} for k, v in meters.items()
        },
    }  # fmt: skip
    result = steamspec.run(spec, minutes({"a": [10.0], "b": [20.0], "both": [33.0]}))
    assert [column(result.values, name)[0] for name in meters.values()] == pytest.approx(
        [11, 21, 32]
    )


@pytest.mark.parametrize(
    ("old", "new", "says"),
    [
        ("from: tg1.exhaust", "from: tg1.exhuast", "exhaust"),
        ("type: flash_tank", "type: flashtank", "flash_tank"),
        ("{type: consumer}", "{type: consumer, duty: 3 t/h}", "t/h"),
        ("{type: consumer}", "{type: consumer, dutty: 3 MW}", "duty"),
        ("tg1.power + tg2.power", "tg1.power + feed_1.flow", "flow"),
    ],
)
def test_a_mistake_is_refused_at_its_line(old, new, says, tmp_path, capsys):
    text = (PLANT / "spec.yaml").read_text()
    line = text[: text.index(old)].count("\n") + 1
    (tmp_path / "spec.yaml").write_text(text.replace(old, new, 1))
    status, printed, errors = cli(capsys, "validate", tmp_path / "spec.yaml")
    assert status != 0
    assert f"spec.yaml:{line}:" in printed + errors
    assert says in printed + errors


def test_a_missing_connection_is_refused():
    with pytest.raises(steamspec.InputError, match="exhaust"):
        simulated(equipment={"t": {"type": "turbine"}}, streams={"a": {"to": "t"}})


def test_too_many_stated_values_are_refused():
    parts = example(turbine.Turbine)
    parts["equipment"]["turbine"]["power"] = "1 MW"
    assert "turbine.power" in str(steamspec.validate(site(**parts))[-1])


def test_under_mass_balances_equipment_only_balances_mass():
    spec, data = measured_turbine(a__flow=10.0, b__flow=10.2)
    result = steamspec.run({**spec, "balances": ["mass"]}, data)
    assert column(result.values, "a.flow")[0] == pytest.approx(10.1)


def test_the_plant_is_explained_and_reported(tmp_path, capsys):
    status, printed, _ = cli(capsys, "explain", PLANT / "spec.yaml", "--like", PLANT / "data.csv")
    assert status == 0
    assert "JT-01" in printed
    status, _, errors = cli(
        capsys, "run", PLANT / "spec.yaml", PLANT / "data.csv", "--out", tmp_path
    )
    assert status == 0, errors
    assert (tmp_path / "report.html").exists()
    assert len(pl.read_csv(tmp_path / "values.csv")) == 6


@pytest.mark.parametrize(
    ("case", "variable"), [("utility_plant", "tg1.power"), ("heating_two_pipe", "plant.duty")]
)
@pytest.mark.slow
def test_a_site_is_simulated_from_just_enough_of_its_readings(case, variable):
    files = CASES / case / "spec.yaml", CASES / case / "data.csv"
    result = steamspec.simulate(*files)
    assert result.checks["converged"].all()
    expected = column(steamspec.run(*files).values, variable)
    assert_allclose(column(result.values, variable), expected, rtol=2e-3)


def test_synthetic_readings_of_the_plant_obey_its_laws():
    made = steamspec.synthesize(PLANT / "spec.yaml", like=PLANT / "data.csv", samples=20, noise=0)
    assert steamspec.run(PLANT / "spec.yaml", made.readings).checks["chi2"].max() < 1e-3
    assert column(made.truth, "tg1.power").std() > 100


def test_a_plant_without_hints_is_not_guessed():
    with pytest.raises(steamspec.InputError, match="Give data to imitate"):
        steamspec.explain(PLANT / "spec.yaml")


@needs_third_party_data
@pytest.mark.slow
def test_the_real_coal_unit_gives_the_figures_that_iapws_does_from_its_raw_readings():
    spec = yaml.safe_load((ROOT / "specs" / "coal_unit" / "spec.yaml").read_text())
    # Without its redundant instruments, nothing is adjusted.
    for name in ("S602", "S631", "FW606", "1FWS-STMFLW-A"):
        del spec["instruments"][name]
    values = steamspec.run(spec | {"chain": ["reconcile"]}, PLANT_DATA).values
    percentiles = {
        "hp_turbine.efficiency": [0.591, 0.657, 0.767],
        "ip_turbine.efficiency": [0.931, 0.947, 0.959],
        "share_of_heater_6": [0.0803, 0.0868, 0.0965],
        "heat_input": [247, 334, 494],
        "heat_rate_in_kJ_per_kWh": [8171, 8389, 8834],
    }
    for name, expected in percentiles.items():
        assert_allclose(np.percentile(column(values, name), [5, 50, 95]), expected, rtol=0.005)
