"""Fuel, heat and power by the day, with prices and CO2."""

import numpy as np
import pytest
from iapws import IAPWS97

import steamspec
from support import column, minutes

BOILER_HOUSE = {
    "steamspec": 1,
    "balances": ["mass", "energy"],
    "units": {"energy": "MWh"},
    "equipment": {"boiler": {"type": "boiler", "heating_value": "36 MJ/Nm3"}},
    "streams": {
        "feed": {"to": "boiler", "pressure": "20 bara", "temperature": "105 degC"},
        "steam": {"from": "boiler", "pressure": "15 bara", "quality": 1},
    },
    "instruments": {
        "FT": {"measures": "steam.flow", "unit": "t/h", "sigma": "1 %"},
        "GAS": {"measures": "boiler.fuel", "unit": "Nm3/h", "sigma": "2 %"},
    },
    "chain": ["reconcile"],
}
TWO_HOURS = minutes({"FT": np.full(120, 10.0), "GAS": np.full(120, 750.0)})


def accounts(**options):
    table = steamspec.run(BOILER_HOUSE | {"accounts": options}, TWO_HOURS)["energy_accounts"]
    return table.filter(period="day")


def test_fuel_and_heat_are_summed_as_energy():
    table = accounts()
    energy = dict(zip(table["name"], table["reconciled [MWh]"]))
    heat = 20 * (IAPWS97(P=1.5, x=1).h - IAPWS97(P=2, T=378.15).h) / 3600
    assert energy["boiler.fuel"] == pytest.approx(15)
    assert energy["boiler.duty"] == pytest.approx(heat, rel=1e-4)


@pytest.mark.parametrize("price", ["40 EUR/MWh", "0.04 EUR/kWh", "0.4 EUR/Nm3"])
def test_a_fuel_has_its_cost_and_its_co2(price):
    table = accounts(prices={"boiler.fuel": price}, co2={"boiler.fuel": "56 kg/GJ"})
    fuel = table.filter(name="boiler.fuel")
    found = [column(fuel, name)[0] for name in ("cost", "cost_sigma", "co2", "co2_sigma")]
    assert found == pytest.approx([600, 12, 54 * 0.056, 54 * 0.056 * 0.02], rel=1e-4)
    assert table.filter(name="boiler.duty")["cost", "co2 [t]"].row(0) == (None, None)


@pytest.mark.parametrize(
    "options",
    [
        {"prices": {"boiler.duty": "30 EUR/t"}},
        {"prices": {"boiler.efficiency": "30 EUR/MWh"}},
        {"co2": {"boiler.fuel": "56 EUR/GJ"}},
        {"co2": {"boilr.fuel": "56 kg/GJ"}},
    ],
)
def test_a_rate_that_does_not_fit_is_refused(options):
    problems = steamspec.validate(BOILER_HOUSE | {"accounts": options})
    assert any(one.severity == "error" and "accounts" in str(one) for one in problems)
