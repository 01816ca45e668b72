"""Fluids, pipe laws and `simulate`, against other libraries and closed forms."""

import json
import os
from pathlib import Path

import fluids
import numpy as np
import pytest
from CoolProp.CoolProp import PropsSI
from iapws import IAPWS97

import steamspec
from benchmarks.pipe_networks import looped_network
from steamspec.network.network import Network
from support import ROOT, column, matrix, minutes

WATER = {"name": "liquid", "density": "1000 kg/m3", "viscosity": "1 cP"}
GAS = {"name": "methane", "temperature": "25 degC"}
PANDAPIPES = Path(os.environ.get("PANDAPIPES_SITE", ROOT / ".venvs/pandapipes"))
REFERENCES = PANDAPIPES / "pandapipes/networks/network_files"


def table(fluid):
    return Network(steamspec.load({"steamspec": 1, "fluid": fluid, "streams": {"a": {}}})).fluid


@pytest.mark.parametrize(("fluid", "sign", "reach"), [("steam", 1, 300), ("water", -1, 90)])
def test_steam_and_water_follow_if97(fluid, sign, reach):
    rng = np.random.default_rng(0)
    pressure = 10 ** rng.uniform(5, 7.2, 60)
    boiling = np.array([IAPWS97(P=p / 1e6, x=1).T for p in pressure])
    temperature = boiling + sign * reach * rng.random(60) ** 3 + sign * 0.01
    exact = [IAPWS97(P=p / 1e6, T=t) for p, t in zip(pressure, temperature)]
    state = table(fluid).state(pressure, temperature, thermal=True)
    assert state.density == pytest.approx([e.rho for e in exact], rel=1e-4)
    assert state.viscosity == pytest.approx([e.mu for e in exact], rel=1e-4)
    assert state.enthalpy == pytest.approx([1e3 * e.h for e in exact], rel=1e-4)
    assert state.heat_capacity == pytest.approx([1e3 * e.cp for e in exact], rel=5e-3)


def test_the_phase_is_held_near_saturation():
    vapour, liquid = IAPWS97(P=1, x=1), IAPWS97(P=1, x=0)
    around = vapour.T + np.array([-2, -0.1, 0.1])
    assert table("steam").density(1e6, around) == pytest.approx(vapour.rho, rel=5e-4)
    assert table("steam").density(1e6) == pytest.approx(vapour.rho, rel=1e-6)
    assert table("water").density(1e6, around) == pytest.approx(liquid.rho, rel=3e-3)
    assert table("steam").density(25e6, 813.15) == pytest.approx(
        IAPWS97(P=25, T=813.15).rho, rel=1e-4
    )
    assert np.isnan(table("water").density([1e6, -1], [250, 300])).all()


@pytest.mark.parametrize(
    ("fluid", "name"),
    [
        ("methane", "Methane"),
        ({"name": "natural_gas", "composition": {"CH4": "90 %", "ethane": "7 %", "N2": 0.03}},
         "Methane[0.9]&Ethane[0.07]&Nitrogen[0.03]"),
    ],
)  # fmt: skip
def test_gases_follow_coolprop(fluid, name):
    rng = np.random.default_rng(0)
    pressure, temperature = rng.uniform(1e5, 8e6, 12), rng.uniform(265, 330, 12)
    state = table(fluid).state(pressure, temperature)
    assert state.density == pytest.approx(
        PropsSI("D", "P", pressure, "T|gas", temperature, name), rel=1e-4
    )
    assert state.viscosity == pytest.approx(
        PropsSI("V", "P", pressure, "T", temperature, "Methane"), rel=0.08
    )


def one_pipe(
    fluid, pressure, flow, *, reverse=False, rise=0, laws=("momentum",), inlet=None, **pipe
):
    """The results of sending `flow` kg/s into a pipe whose inlet is at `pressure` kPa."""
    ends = {"from": "b", "to": "a"} if reverse else {"from": "a", "to": "b"}
    spec = {
        "steamspec": 1,
        "fluid": fluid,
        "balances": ["mass", *laws],
        "site": {"ambient_temperature": "10 degC", "wind_speed": "4 m/s"},
        "units": {"flow": "kg/s", "pressure": "kPa(a)", "temperature": "K"},
        "nodes": {
            "a": {"kind": "source", "pressure": f"{pressure} kPa(a)", "temperature": inlet},
            "b": {"elevation": f"{rise} m"},
        },
        "streams": {"pipe": {**ends, **pipe}, "load": {"from": "b", "flow": f"{flow} kg/s"}},
    }
    return steamspec.simulate(spec)


def drop(*arguments, **options):
    return arguments[1] - column(one_pipe(*arguments, **options).values, "b.pressure")[0]


@pytest.mark.parametrize("flow", [0, 0.05, 2, 30, -30])
@pytest.mark.parametrize("reverse", [False, True])
def test_darcy_from_standstill_to_reversed_flow(flow, reverse):
    pipe = {
        "length": "500 m",
        "diameter": "100 mm",
        "roughness": "0.1 mm",
        "fittings": "10 %",
        "loss_coefficient": 3,
    }
    speed = flow / 1000 / (np.pi / 4 * 0.1**2)
    factor = fluids.friction_factor(abs(speed) * 1e5, 1e-3) if flow else 0
    wanted = (factor * 5500 + 3) * 500 * speed * abs(speed) + 1000 * 9.80665 * 7
    assert 1e3 * drop(WATER, 2000, flow, reverse=reverse, rise=7, **pipe) == pytest.approx(
        wanted, rel=1e-6
    )


@pytest.mark.parametrize(
    ("pressure", "flow", "length", "printed"),
    [(2470.045, 19.705, 10000, 94.80), (2487.794, 24.899, 7500, 112.38)],
)
def test_the_gas_papers_printed_drops(pressure, flow, length, printed):
    pipe = {
        "length": f"{length} m",
        "diameter": "477.82 mm",
        "roughness": "0.0457 mm",
        "law": "compressible",
    }
    assert drop(GAS, pressure, flow, **pipe) == pytest.approx(printed, rel=0.005)


@pytest.mark.parametrize("law", ["darcy", "compressible", "steam_main", "resistance"])
def test_every_law_is_hydrostatic_at_standstill_and_the_same_either_way_round(law):
    pipe = (
        {"resistance": "1e5 1/m4"}
        if law == "resistance"
        else {"length": "900 m", "diameter": "200 mm", "roughness": "0.1 mm", "law": law}
    )
    density = PropsSI("D", "P", 3e6, "T", 298.15, "Methane")
    assert 1e3 * drop(GAS, 3000, 0, rise=50, **pipe) == pytest.approx(
        density * 9.80665 * 50, rel=3e-3
    )
    assert drop(GAS, 3000, 5, rise=50, **pipe) == pytest.approx(
        drop(GAS, 3000, 5, rise=50, reverse=True, **pipe), rel=1e-6
    )


def test_infeasible_demands_are_marked():
    pipe = {"length": "5000 m", "diameter": "100 mm", "roughness": "0.1 mm"}
    assert "negative" in one_pipe(WATER, 200, 30, **pipe).checks["reason"][0]
    result = one_pipe(GAS, 500, 5, law="compressible", **pipe)
    assert "infeasible" in result.checks["reason"][0]
    assert np.isnan(column(result.values, "b.pressure")[0])


INSULATED = {
    "length": "800 m",
    "diameter": "200 mm",
    "roughness": "0.1 mm",
    "insulation": "50 mm",
    "insulation_conductivity": "0.06 W/(m*K)",
}
CONDUCTANCE = 800 / (np.log(1.5) / (2 * np.pi * 0.06) + 1 / (np.pi * 0.3 * (11.6 + 7 * 2)))


def test_water_cools_exponentially():
    values = one_pipe(
        WATER, 500, 0.5, laws=("momentum", "energy"), inlet="90 degC", **INSULATED
    ).values
    assert column(values, "b.temperature")[0] == pytest.approx(
        283.15 + 80 * np.exp(-CONDUCTANCE / (0.5 * 4186)), abs=0.01
    )


@pytest.mark.parametrize("reverse", [False, True])
@pytest.mark.parametrize("flow", [0, 0.8])
def test_saturated_steam_condenses_instead_of_cooling(flow, reverse):
    values = one_pipe(
        "steam", 1000, flow, reverse=reverse, laws=("momentum", "energy"), **INSULATED
    ).values
    outlet = IAPWS97(P=column(values, "b.pressure")[0] / 1e3, x=1)
    latent = 1e3 * (outlet.h - IAPWS97(P=outlet.P, x=0).h)
    condensate = column(values, "pipe.condensate")[0]
    assert condensate == pytest.approx(CONDUCTANCE * (outlet.T - 283.15) / latent, rel=0.01)
    assert abs(column(values, "pipe.flow")[0]) == pytest.approx(flow + condensate / 2)
    assert not flow or column(values, "b.temperature")[0] == pytest.approx(outlet.T, abs=0.05)


def test_throttling_and_spray_water_mix_by_enthalpy():
    spec = {
        "steamspec": 1,
        "balances": ["mass", "energy"],
        "nodes": {
            "hp": {"kind": "source", "pressure": "40 bara", "temperature": "420 degC"},
            "lp": {"pressure": "10 bara"},
        },
        "streams": {
            "valve": {"from": "hp", "to": "lp", "adiabatic": True, "flow": "10 kg/s"},
            "spray": {"to": "lp", "enthalpy": "450 kJ/kg", "flow": "1 kg/s"},
            "out": {"from": "lp"},
        },
    }
    mixed = IAPWS97(P=1, h=(10 * IAPWS97(P=4, T=693.15).h + 450) / 11)
    assert column(steamspec.simulate(spec).values, "lp.temperature")[0] == pytest.approx(
        mixed.T - 273.15, abs=0.02
    )


@pytest.mark.parametrize(
    ("fluid", "unit", "density"),
    [
        (GAS, "Nm3/h", PropsSI("D", "P", 101325, "T", 273.15, "Methane")),
        (GAS, "Sm3/h", PropsSI("D", "P", 101325, "T", 288.15, "Methane")),
        (GAS, "m3/h", PropsSI("D", "P", 1e6, "T", 298.15, "Methane")),
        ("steam", "m3/h", IAPWS97(P=1, x=1).rho),
    ],
)
def test_volume_meters_convert_through_the_fluid(fluid, unit, density):
    spec = {
        "steamspec": 1,
        "fluid": fluid,
        "units": {"flow": "kg/h"},
        "nodes": {"a": "source"},
        "streams": {"line": {"from": "a"}},
        "instruments": {
            "F": {"measures": "line.flow", "unit": unit, "sigma": "1 %"},
            "P": {"measures": "a.pressure", "unit": "bara", "sigma": "2 %"},
        },
    }
    result = steamspec.run(spec, minutes({"F": [100, 100], "P": [10, np.nan]}))
    assert column(result.values, "line.flow")[0] == pytest.approx(100 * density, rel=1e-4)
    assert np.isnan(column(result.values, "line.flow")[1]) == (unit == "m3/h")
    assert column(result.sigmas, "line.flow")[0] / density == pytest.approx(
        5**0.5 if unit == "m3/h" else 1, rel=0.05
    )


def fixed_network(junctions=6, loops=2):
    spec, typical = looped_network("water", junctions, loops)
    for name, stream in spec["streams"].items():
        stream |= {"flow": typical[f"{name}.flow"]} if name.startswith("d") else {}
    spec["nodes"] |= {name: {"kind": "source", "pressure": "10 bara"} for name in ("west", "east")}
    return {**spec, "instruments": {}}


def test_a_large_looped_network_with_two_sources_balances():
    spec = fixed_network(600, 80)
    values = steamspec.simulate(spec).values
    demands = matrix(values, [f"d{node}.flow" for node in range(600)]).sum()
    assert matrix(values, ["p0.flow", "p1.flow"]).sum() == pytest.approx(demands)
    assert values.null_count().sum_horizontal()[0] == 0


def test_too_few_and_too_many_values_are_explained_by_name():
    spec = fixed_network()
    del spec["streams"]["d3"]["flow"]
    with pytest.raises(steamspec.InputError, match=r"under-specified.*p0\.flow"):
        steamspec.simulate(spec)
    spec = fixed_network()
    spec["nodes"]["j2"]["pressure"] = "7 bara"
    with pytest.raises(steamspec.InputError, match=r"over-specified.*j2\.pressure"):
        steamspec.simulate(spec)


@pytest.mark.skipif(
    not REFERENCES.is_dir(), reason="pandapipes is not installed; `make test` does it"
)
@pytest.mark.parametrize(
    "name",
    [
        *(f"stanet_test_networks/water_cases/{name}_PC" for name in (
            "combined_networks/district", "one_pipe/pipe_1", "one_pipe/pipe_2", "one_pipe/pipe_3",
            "strand_net/cross", "strand_net/strand_net", "strand_net/two_pipes", "t_cross/t_cross",
            "two_pressure_junctions/two_pipes",
        )),
        *(f"openmodelica_test_networks/water_cases_colebrook/{name}" for name in (
            "combined_networks/mixed_net", "meshed_networks/delta", "meshed_networks/heights",
            "one_pipe/pipe_1", "one_pipe/pipe_2", "one_pipe/pipe_3", "strand_net/cross_3ext",
            "strand_net/strand_net", "strand_net/two_pipes", "t_cross/t_cross",
            "two_pressure_junctions/two_pipes",
        )),
    ],
)  # fmt: skip
def test_the_water_reference_networks_that_pandapipes_ships(name, tmp_path):
    path = REFERENCES / f"{name}.json"
    steamspec.import_network(path, tmp_path / "spec.yaml", set_points=True)
    spec, tables = steamspec.load(tmp_path / "spec.yaml"), json.loads(path.read_text())["_object"]
    junctions = json.loads(
        (json.loads(tables) if isinstance(tables, str) else tables)["junction"]["_object"]
    )
    at = junctions["columns"].index("p_stanet" if "stanet" in name else "p_om")
    wanted = np.array([row[at] for row in junctions["data"]], float)
    values = steamspec.simulate(spec).values
    found = np.array([values[f"{node}.pressure [bara]"][0] for node in spec.nodes]) - 1.01325
    drop = np.nanmax(wanted) - np.nanmin(wanted)
    if name.endswith(("pipe_1_PC", "delta")):
        # At Re 2,600 and 3,300 the references take the flow as turbulent, and we as transitional.
        assert 0.5 * drop < np.ptp(found) < drop
    else:
        assert np.nanmax(np.abs(found - wanted)) < 0.02 * drop
