"""Reconciliation under momentum and energy balances, `pipe_model` and `compensate`."""

import numpy as np
import polars as pl
import pytest
from iapws import IAPWS97

import steamspec
from benchmarks import convergence, ipopt_thermal
from benchmarks.ipopt import Reference
from benchmarks.pipe_networks import FLUIDS, hard_history, looped_network
from support import PUBLISHED, column, expected, matrix, minutes, published_spec

GAS_DATA, STEAM_DATA = (PUBLISHED / case / "data.csv" for case in ("gas_gathering", "steam_mains"))


def gas(**step):
    return steamspec.run(published_spec("gas_gathering", chain=[step]), GAS_DATA)


def empty(table):
    return [cells.name.partition(" [")[0] for cells in table if cells.has_nulls()]


@pytest.mark.parametrize("method", ["reconcile", "reconcile_successive"])
def test_gas_gathering(method):
    result, wanted = gas(method=method), expected("gas_gathering")
    for name, value in wanted["values"].items():
        assert column(result.values, name)[0] == pytest.approx(
            value, rel=wanted["relative_tolerance"]
        )
    assert result.checks["chi2"][0] == pytest.approx(wanted["chi2"], abs=0.001)
    assert result.checks["dof"][0] == wanted["dof"]
    assert empty(result.values) == empty(result.sigmas) == wanted["unobservable"]
    assert method == "reconcile" or empty(result["successive"]) == ["P5.delta", "P6.delta"]


def test_mass_balances_alone_observe_three_more_flows():
    result = steamspec.run(published_spec("gas_gathering", balances=["mass"]), GAS_DATA)
    assert empty(result.values) == ["P5.flow", "P6.flow"]
    assert result.checks["dof"][0] == 0


def test_monte_carlo_agrees_with_the_linearised_precision():
    linear, drawn = (
        gas(method="reconcile", precision=p).sigmas for p in ("linearised", "monte_carlo")
    )
    assert drawn.row(0)[1:] != linear.row(0)[1:]
    assert drawn[:, 1:].to_numpy() == pytest.approx(linear[:, 1:].to_numpy(), rel=0.01, nan_ok=True)


def test_temperature_sensitivity_is_the_effect_of_a_warmer_gas():
    result = gas(method="reconcile", temperature_sensitivity=True)
    warmer = published_spec("gas_gathering", fluid={"name": "methane", "temperature": "26 degC"})
    change = column(steamspec.run(warmer, GAS_DATA).values, "in1.pressure") - column(
        result.values, "in1.pressure"
    )
    assert column(result["temperature_sensitivity"], "in1.pressure") == pytest.approx(
        change, rel=0.01
    )


@pytest.mark.parametrize("method", ["reconcile", "reconcile_successive"])
@pytest.mark.parametrize("fluid", FLUIDS)
def test_looped_networks_agree_with_ipopt(fluid, method):
    spec, typical = looped_network(fluid, 5, 2, seed=2)
    kelvin = {"gas": 288.15, "water": 353.15, "steam": 523.15}[fluid]
    if fluid == "steam":
        typical = {name: value for name, value in typical.items() if "temp" not in name}
        spec["fluid"] = {"name": "steam", "temperature": "250 degC"}
        spec["instruments"] = {
            tag: meter for tag, meter in spec["instruments"].items() if tag[0] != "T"
        }
    data = steamspec.synthesize(spec, samples=4, swing=0.05, typical=typical).readings
    result, reference = steamspec.run({**spec, "chain": [method]}, data), Reference(spec, kelvin)
    readings = data.select(reference.tags).to_numpy()
    own = zip(matrix(result.values, reference.names).T, matrix(result.sigmas, reference.names).T)
    for sample, sigmas, (values, own_sigmas) in zip(readings, reference.sigmas_of(readings), own):
        found = reference.solve(sample, sigmas, values + own_sigmas)
        spread = reference.estimate_sigmas(found, sigmas)
        # The successive scheme differentiates only the quadratic law, which costs it accuracy.
        assert np.max(np.abs(values - found) / spread) < (0.01 if method == "reconcile" else 0.1)
        assert method != "reconcile" or own_sigmas == pytest.approx(spread, rel=0.01)


@pytest.mark.parametrize("name", ipopt_thermal.NETWORKS)
@pytest.mark.slow
def test_hard_samples_under_energy_balances_agree_with_ipopt(name):
    found = [ipopt_thermal.compare(name, seed, samples=6) for seed in range(2)]
    assert max(one.distances.max() for one in found) < 0.01
    assert sum(one.idle_pipes for one in found) > 0


def test_the_successive_scheme_settles_at_the_same_answer_under_energy_balances():
    spec, typical = looped_network("steam", 5, 2, energy=True)
    data = steamspec.synthesize(spec, samples=4, typical=typical).readings
    direct, successive = (
        steamspec.run({**spec, "chain": [step]}, data)
        for step in ("reconcile", "reconcile_successive")
    )
    names = [f"{name}.flow" for name in spec["streams"]]
    distances = (matrix(direct.values, names) - matrix(successive.values, names)) / matrix(
        direct.sigmas, names
    )
    assert np.abs(distances).max() < 0.1


@pytest.mark.slow
@pytest.mark.parametrize("name", convergence.NETWORKS)
def test_hard_samples_converge_under_energy_balances(name):
    found = convergence.score(name, 3000, seed=0)
    assert found["converged"] >= 0.999
    assert found["passed"] == pytest.approx(0.95, abs=0.02)
    assert min(found["flows covered"], found["temperatures covered"]) > 0.93


@pytest.mark.parametrize("fluid", FLUIDS)
def test_ten_thousand_samples_converge_with_flows_that_stop_and_reverse(fluid):
    spec, typical = looped_network(fluid, 8, 3)
    data, truth = hard_history(spec, typical, 10_000)
    flows = matrix(truth.values, [f"p{number}.flow" for number in range(12)])
    assert (np.abs(flows) < 1e-6).mean() > 0.02 and (
        (flows.min(axis=1) < 0) & (flows.max(axis=1) > 0)
    ).sum() > 4
    checks = steamspec.run(spec, data).checks
    assert checks["converged"].mean() >= 0.999
    assert checks["passed"].mean() == pytest.approx(0.95, abs=0.015)


def test_an_impossible_sample_is_marked_and_the_others_go_on():
    data = pl.read_csv(GAS_DATA).drop("time")
    data = pl.concat(
        [
            data,
            data.with_columns(pl.col("^PT.*$") * -1),
            data.with_columns(pl.col("^PT.*$") * np.nan),
            data,
        ]
    )
    result = steamspec.run(PUBLISHED / "gas_gathering/spec.yaml", data)
    assert result.checks["converged"].to_list() == [True, False, True, True]
    assert "infeasible" in result.checks["reason"][1]
    assert result.checks["dof"][2] == 0
    assert result.values.row(3)[1:] == pytest.approx(result.values.row(0)[1:])


def test_bounds_hold_under_pipe_laws():
    spec = published_spec("gas_gathering")
    spec["streams"]["P1"]["max"] = "19 kg/s"
    values = steamspec.run(spec, GAS_DATA).values
    assert column(values, "P1.flow")[0] == pytest.approx(19)
    assert column(values, "P3.flow")[0] == pytest.approx(19 + column(values, "P2.flow")[0])


def test_pressures_catch_a_meter_that_no_mass_balance_checks():
    spec, typical = looped_network("water")
    del spec["instruments"]["F-p1"]
    faults = [steamspec.Fault("F-p0", "gain", "15 %")]
    spec["instruments"] |= {
        tag: {**meter, "sigma": "0.002 bar"}
        for tag, meter in spec["instruments"].items()
        if tag[0] == "P"
    }
    data = steamspec.synthesize(spec, samples=1, typical=typical, faults=faults).readings
    verdicts = [
        steamspec.run({**spec, "balances": laws, "chain": ["bayes"]}, data).meters["verdict"][0]
        for laws in (["mass"], ["mass", "momentum"])
    ]
    assert verdicts == ["uncheckable", "biased"]


def test_steam_mains():
    result, wanted = (
        steamspec.run(PUBLISHED / "steam_mains/spec.yaml", STEAM_DATA),
        expected("steam_mains"),
    )
    for name, value in wanted["values"].items():
        assert column(result.values, name)[0] == pytest.approx(
            value, rel=wanted["relative_tolerance"]
        )


def test_calibrated_thermal_flows_match_the_meters_and_node_3_disagrees(tmp_path):
    spec = published_spec("steam_mains", chain=[{"method": "pipe_model", "basis": "both"}])
    metered = expected("steam_mains")["metered_flows"]
    spec["instruments"] |= {
        f"F {name}": {"measures": name, "unit": "t/h", "sigma": "2 %"} for name in metered
    }
    data = pl.read_csv(STEAM_DATA).with_columns(
        **{f"F {name}": pl.lit(flow) for name, flow in metered.items()}
    )
    steamspec.fit(spec, data, tmp_path / "model.json")
    result = steamspec.run(spec, data, model=tmp_path / "model.json")
    for name, flow in metered.items():
        assert column(result["pipe_model"], name.replace("flow", "thermal"))[0] == pytest.approx(
            flow, rel=0.07
        )
    between_bases = result.events.filter(pl.col("detail").str.contains("temperatures"))
    assert between_bases.select("subject", "kind").rows() == [("pipe3", "disagreement")]
    assert "to n3" in between_bases["detail"][0]


def test_the_model_stands_in_for_missing_readings_and_nothing_counts_twice():
    spec, typical = looped_network("water", loops=0)
    made = steamspec.synthesize(spec, samples=2, typical=typical)
    data = made.readings.with_columns(
        pl.Series(tag, [made.readings[tag][0], None]) for tag in ("F-p0", "F-d0")
    )

    def run(laws, *chain):
        return steamspec.run({**spec, "balances": laws, "chain": [*chain, "reconcile"]}, data)

    exact = {"method": "pipe_model", "friction_sigma": 0}
    alone, helped, bound = run(["mass"]), run(["mass"], exact), run(["mass", "momentum"])
    assert np.isnan(column(alone.values, "p0.flow")[1])
    for table in ("values", "sigmas"):
        wanted = [column(alone[table], "p0.flow")[0], column(bound[table], "p0.flow")[1]]
        assert column(helped[table], "p0.flow") == pytest.approx(wanted, rel=1e-5)
        assert run(["mass", "momentum"], exact)[table].equals(bound[table])
    assert (
        column(run(["mass"], "pipe_model").sigmas, "p0.flow")[1]
        > column(bound.sigmas, "p0.flow")[1]
    )


@pytest.mark.parametrize(("kind", "power"), [("differential_pressure", 0.5), ("volumetric", 1)])
def test_compensate(kind, power):
    design = {"type": kind, "pressure": "9 barg", "temperature": "250 degC"}
    spec = {
        "steamspec": 1,
        "site": {"atmosphere": "1 bar"},
        "nodes": {"a": "source"},
        "streams": {"line": {"from": "a"}},
        "instruments": {
            "F": {"measures": "line.flow", "unit": "t/h", "sigma": "1 %"},
            "P": {"measures": "a.pressure", "unit": "barg", "sigma": "0.01 bar"},
            "T": {"measures": "a.temperature", "unit": "degC", "sigma": "1 K"},
        },
        "chain": [{"method": "compensate", "meters": {"F": design}}, "reconcile"],
    }
    result = steamspec.run(spec, minutes({"F": [50, 50], "P": [7, 7], "T": [220, np.nan]}))
    ratio = IAPWS97(P=0.8, T=493.15).rho / IAPWS97(P=1, T=523.15).rho
    assert column(result.values, "line.flow")[0] == pytest.approx(50 * ratio**power, rel=1e-5)
    assert result.flags["F"].to_list() == ["ok", "missing"]
    spec["chain"].insert(0, "mt")
    assert "Move it before mt" in str(steamspec.validate(spec)[0])


def steam_state(node):
    return {
        f"P-{node}": {"measures": f"{node}.pressure", "unit": "bara", "sigma": "0.05 bar"},
        f"T-{node}": {"measures": f"{node}.temperature", "unit": "degC", "sigma": "1 K"},
    }


def attemperator(spray, samples=2000):
    """50 t/h of steam at 40 bar and 400 degC, let down to 10 bar and cooled by unmetered water."""
    spec = {
        "steamspec": 1,
        "balances": ["mass", "energy"],
        "nodes": {"high": "source", "low": "junction"},
        "streams": {
            "steam": {"from": "high", "to": "low", "adiabatic": True},
            "spray": {"to": "low", "enthalpy": "450 kJ/kg"},
            "out": {"from": "low"},
        },
        "instruments": {"F": {"measures": "steam.flow", "unit": "t/h", "sigma": "0.5 t/h"}}
        | steam_state("high")
        | steam_state("low"),
        "chain": ["reconcile"],
    }
    mixed = IAPWS97(P=1, h=(50 * IAPWS97(P=4, T=673.15).h + 450 * spray) / (50 + spray))
    noise = np.random.default_rng(0).normal(size=(samples, 5)) * [0.5, 0.05, 1, 0.05, 1]
    truth = np.array([50, 40, 400, 10, mixed.T - 273.15])
    return spec, pl.DataFrame(truth + noise, list(spec["instruments"]))


@pytest.mark.parametrize("spray", [0, 0.3, 1, 3, 8])
def test_unmetered_spray_water_follows_from_the_temperatures(spray):
    result = steamspec.run(*attemperator(spray))
    found, sigmas = (column(table, "spray.flow") for table in (result.values, result.sigmas))
    assert result.checks["converged"].all()
    assert found.mean() == pytest.approx(spray, abs=0.01)
    assert np.mean(np.abs(found - spray) < 1.96 * sigmas) == pytest.approx(0.96, abs=0.025)


def test_a_pressure_that_drops_out_is_not_taken_from_across_a_valve():
    spec, data = attemperator(0, samples=1)
    del spec["streams"]["spray"]
    result = steamspec.run(spec, data.with_columns(pl.lit(np.nan).alias("P-high")))
    assert result.checks["chi2"][0] < 1
    assert column(result.values, "low.temperature") == pytest.approx(data["T-low"][0], abs=0.1)


def test_a_volume_meter_is_not_blamed_alone_for_a_wrong_pressure():
    spec, typical = looped_network("gas", loops=0)
    spec["instruments"]["F-d2"] = {"measures": "d2.flow", "unit": "m3/h", "sigma": "0.5 %"}
    faults = [steamspec.Fault("P-j2", "bias", "6 bar")]
    data = steamspec.synthesize(spec, samples=60, typical=typical, faults=faults).readings
    meters = steamspec.run({**spec, "chain": ["bayes"]}, data).meters
    assert meters.filter(verdict="biased")["instrument"].to_list() == ["P-j2"]
