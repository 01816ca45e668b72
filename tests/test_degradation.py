"""Curves of load, and a unit's degradation against the faults that look like it."""

import numpy as np
import polars as pl
import pytest
import yaml
from iapws import IAPWS97

import steamspec
from benchmarks import equipment
from support import PLANT_DATA, ROOT, column, minutes, needs_third_party_data

LIVE = IAPWS97(P=4, T=693.15)
IDEAL = LIVE.h - IAPWS97(P=0.4, s=LIVE.s).h
TURBINE = {
    "steamspec": 1,
    "balances": ["mass", "energy"],
    "units": {"flow": "kg/s"},
    "equipment": {"turbine": {"type": "turbine"}},
    "streams": {
        "live": {"to": "turbine", "pressure": "40 bara", "temperature": "420 degC"},
        "exhaust": {"from": "turbine", "pressure": "4 bara"},
    },
    "instruments": {
        "FT": {"measures": "live.flow", "unit": "kg/s", "sigma": "0.5 %"},
        "JT": {"measures": "turbine.power", "unit": "kW", "sigma": "0.3 %"},
        "TT": {"measures": "exhaust.temperature", "unit": "degC", "sigma": "1 K"},
    },
}


def curve(flow):
    return 0.75 - 0.001 * (flow - 16) ** 2


def turbine_readings(seed, fall=0.0, power_gain=1.0, count=120):
    rng, is_late = np.random.default_rng(seed), np.arange(count) >= count // 2
    flows = 12 + 5 * np.sin(np.arange(count) / 3)
    work = (curve(flows) - fall * is_late) * IDEAL
    points = np.linspace(work.min(), work.max(), 9)
    celsius = np.interp(work, points, [IAPWS97(P=0.4, h=LIVE.h - w).T - 273.15 for w in points])
    return minutes(
        {
            "FT": flows * rng.normal(1, 0.005, count),
            "JT": flows * work * rng.normal(1, 0.003, count) * np.where(is_late, power_gain, 1),
            "TT": celsius + rng.normal(0, 1, count),
        }
    )


def test_the_curve_of_load_is_learnt_and_sound_data_has_no_finding():
    result = steamspec.run(TURBINE, turbine_readings(0))
    table = result["curves"]
    assert column(table, "value") == pytest.approx(curve(column(table, "load")), abs=0.004)
    assert equipment.findings(result) == {}


def test_a_fall_of_4_points_is_degradation_and_no_meter_s_fault():
    result = steamspec.run(TURBINE, turbine_readings(1, fall=0.04))
    assert equipment.findings(result) == {"turbine": "degradation"}
    (event,) = result.events.filter(kind="degradation").to_dicts()
    assert event["size"] == pytest.approx(-4, abs=0.5) and event["start"].hour == 1


def test_a_power_meter_that_fails_is_no_degradation():
    """Only their ratio is checked, so the flow meter may as well be at fault."""
    result = steamspec.run(TURBINE, turbine_readings(2, power_gain=0.945))
    assert equipment.findings(result) == {"FT": "ambiguous", "JT": "ambiguous"}


def test_without_a_thermometer_the_two_cannot_be_told_apart():
    spec = TURBINE | {"instruments": {tag: TURBINE["instruments"][tag] for tag in ("FT", "JT")}}
    found = equipment.findings(steamspec.run(spec, turbine_readings(3, fall=0.04).drop("TT")))
    assert found["JT"] == "ambiguous" and "biased" not in found.values()


def test_a_stored_good_period_shows_a_fall_that_came_before_the_run(tmp_path):
    steamspec.fit(TURBINE, turbine_readings(4), tmp_path / "good.json")
    worn = turbine_readings(5, fall=0.04, count=240)[120:]
    result = steamspec.run(TURBINE, worn, model=tmp_path / "good.json")
    assert equipment.findings(result) == {"turbine": "degradation"}


@pytest.mark.slow
@pytest.mark.parametrize("name", list(equipment.FAULTS)[:5])
def test_the_default_chain_on_the_utility_plant(name):
    spec, fault = (
        yaml.safe_load((equipment.PLANT / "spec.yaml").read_text()),
        equipment.FAULTS[name],
    )
    del spec["chain"]
    result = steamspec.run(spec, equipment.history(spec, 0, fault, equipment.SAMPLES // 2))
    said = {fault[0]: "degradation" if "degradation" in fault else "biased"} if fault else {}
    assert equipment.findings(result) == said


@pytest.mark.slow
@needs_third_party_data
def test_the_default_chain_reports_the_real_coal_unit_s_two_thermometers():
    result = steamspec.run(ROOT / "specs" / "coal_unit" / "spec.yaml", PLANT_DATA)
    assert result.checks["converged"].mean() >= 0.99
    pair = result.meters.filter(pl.col("instrument").is_in(["S614", "S602"]))
    assert set(pair["verdict"]) == {"ambiguous"}
    events = result.events.filter(subject="S614", method="meter_bias").sort("samples")
    assert abs(events["size"][-1]) / 1.8 == pytest.approx(25, abs=2)
