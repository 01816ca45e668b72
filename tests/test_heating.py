"""Heat meters, heat sold and lost, and the substations' cooling."""

import numpy as np
import polars as pl
import pytest
from iapws import IAPWS97

import steamspec
from benchmarks.heating_ring import RING, doubted, hours_of_the_ring
from support import THIRD_PARTY, column, minutes, needs_third_party_data

HEAT = 2 * (IAPWS97(P=0.6, T=353.15).h - IAPWS97(P=0.6, T=318.15).h)  # kW


def substation(**heat_meter):
    return {
        "steamspec": 1,
        "fluid": "water",
        "balances": ["mass", "energy"],
        "units": {"flow": "kg/s", "power": "kW"},
        "nodes": {"supply": {"kind": "source", "pressure": "6 bara"}, "return": "sink"},
        "equipment": {
            "school": {"type": "consumer", "from": "supply", "to": "return"}
            | {"pressure_drop": "0 bar"}
        },
        "instruments": {
            "FT": {"measures": "school.flow", "unit": "kg/s", "sigma": "1 %"},
            "TS": {"measures": "supply.temperature", "unit": "degC", "sigma": "0.2 K"},
            "TR": {"measures": "school.outlet_temperature", "unit": "degC", "sigma": "0.2 K"},
            "QT": {"measures": "school.duty", "unit": "kW", **heat_meter},
        },
        "chain": ["reconcile"],
    }  # fmt: skip


def readings(count=40, **changes):
    usual = {"FT": 2.0, "TS": 80.0, "TR": 45.0, "QT": HEAT}
    return minutes({tag: value + np.zeros(count) for tag, value in (usual | changes).items()})


CALCULATED = substation(sigma="1 %", derived_from=["FT", "TS", "TR"])


def test_a_calculated_reading_is_no_evidence_beside_its_sources():
    result = steamspec.run(CALCULATED, readings())
    assert (result.checks["dof"] == 0).all() and result.events.is_empty()
    by_hand = HEAT * np.hypot(0.01, 0.2 * 2**0.5 / 35)
    assert column(result.sigmas, "school.duty") == pytest.approx(by_hand, rel=0.01)


def test_it_stands_in_for_a_source_that_is_missing():
    values = steamspec.run(CALCULATED, readings(FT=np.nan)).values
    assert column(values, "school.flow") == pytest.approx(2, rel=1e-4)


def test_one_that_disagrees_with_its_sources_is_reported():
    result = steamspec.run(CALCULATED, readings(QT=1.2 * HEAT))
    assert result.events["subject", "kind"].rows() == [("QT", "mismatch")]
    assert column(result.values, "school.duty") == pytest.approx(HEAT, rel=1e-4)


@pytest.mark.parametrize(("unit", "kilojoules"), [("kWh", 3600), ("GJ", 1e6), ("MMBtu", 1055056)])
def test_a_counter_of_energy_gives_the_duty(unit, kilojoules):
    spec = substation(sigma="1 %", counter={"unit": unit})
    data = readings(FT=np.nan, QT=1000 + np.arange(40) * 60 * HEAT / kilojoules)
    duty = column(steamspec.run(spec, data).values, "school.duty")
    assert duty[1:-1] == pytest.approx(HEAT, rel=1e-5)


@pytest.mark.parametrize(("grade", "flow"), [(2, 2.0), (2, 0.1), (3, 0.1)])
def test_a_class_of_en_1434_gives_the_standard_s_limit(grade, flow):
    spec = substation(sigma="1 %")
    spec["instruments"]["FT"] = {
        "measures": "school.flow", "unit": "kg/s", "range": ["0 kg/s", "8 kg/s"],
        "accuracy": f"EN 1434 class {grade}",
    }  # fmt: skip
    sigmas = steamspec.run(spec, readings(FT=flow, QT=np.nan)).sigmas
    limit = (grade + {2: 0.02, 3: 0.05}[grade] * 4 / flow) / 100 * flow
    assert column(sigmas, "school.flow") == pytest.approx(limit / 1.96, rel=1e-3)


@pytest.fixture(scope="module")
def day():
    spec = RING | {"accounts": {"target_cooling": "45 K"}}
    return steamspec.run(spec, hours_of_the_ring(24))


def test_what_the_plant_gives_is_sold_or_lost(day):
    accounts = day["energy_accounts"].filter(period="day")
    heat = dict(zip(accounts["name"], column(accounts, "reconciled")))
    of_kind = dict(zip(accounts["kind"], column(accounts, "reconciled")))
    sold = sum(heat[f"substation_{letter}.duty"] for letter in "abcde")
    assert of_kind["sold"] == pytest.approx(sold, rel=1e-6)
    given = heat["plant.duty"] + heat["pump.power"]
    assert of_kind["loss"] == pytest.approx(given - sold, rel=0.01)


def test_substations_are_ranked_by_the_flow_that_poor_cooling_costs(day):
    data, extra = hours_of_the_ring(24), {}
    for letter in "ABCDE":
        name = f"substation_{letter.lower()}"
        cooling = column(data, f"TT-{letter}S") - column(data, f"TT-{letter}R")
        extra[name] = np.nansum(column(day.values, f"{name}.flow") * (1 - cooling / 45))
    table = day["substations"]
    assert table["substation"].to_list() == sorted(extra, key=extra.get, reverse=True)
    found = dict(zip(table["substation"], column(table, "extra_flow")))
    assert found == pytest.approx(extra, abs=0.005 * max(map(abs, extra.values())))


@pytest.mark.slow
@pytest.mark.parametrize("tag", ["TT-BR", "TT-CR", "TT-DR"])
def test_a_return_thermometer_that_is_3_kelvin_off_is_named(tag):
    data = hours_of_the_ring(240, seed=0, hours_at_a_load=8).with_columns(pl.col(tag) + 3)
    assert doubted(data)["instrument", "verdict", "offset"].rows() == [
        (tag, "biased", pytest.approx(3, abs=0.5))
    ]


@pytest.mark.slow
@pytest.mark.parametrize(("tag", "hours"), [("TT-BR", 240), ("TT-CR", 1440)])
def test_it_is_named_where_the_load_changes_with_every_sample_too(tag, hours):
    data = hours_of_the_ring(hours, seed=0).with_columns(pl.col(tag) + 3)
    ((*named, offset, sigma),) = doubted(data)[
        "instrument", "verdict", "offset", "offset_sigma"
    ].rows()
    assert named == [tag, "biased"] and abs(offset - 3) < 1.96 * sigma


@pytest.mark.slow
@needs_third_party_data
def test_the_default_chain_solves_the_real_network_at_verbier():
    folder = THIRD_PARTY / "verbier"
    result = steamspec.run(folder / "spec.yaml", folder / "data.csv")
    assert result.checks["converged"].all() and result.checks["dof"][0] > 100
