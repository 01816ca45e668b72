"""`reconcile` under linear balances, against published cases and dense algebra."""

import numpy as np
import pytest
from scipy.optimize import lsq_linear

import steamspec
from support import (
    PLANT_DATA,
    PUBLISHED,
    column,
    expected,
    matrix,
    minutes,
    needs_third_party_data,
    published_spec,
)
from support.dense import dense_solution, random_case


def junction(**changes):
    """a + b = c, each metered to 1 t/h."""
    return {
        "steamspec": 1,
        "nodes": {"n": "junction"},
        "streams": {"a": {"to": "n"}, "b": {"to": "n"}, "c": {"from": "n"}},
        "instruments": {
            name.upper(): {"measures": f"{name}.flow", "unit": "t/h", "sigma": "1 t/h"}
            for name in "abc"
        },
        "chain": ["reconcile"],
        **changes,
    }


@pytest.mark.parametrize("case", ["s2", "serth_heenan", "vdi2048"])
def test_published_case(case):
    result = steamspec.run(PUBLISHED / case / "spec.yaml", PUBLISHED / case / "data.csv")
    wanted = expected(case)
    for table in ("values", "sigmas"):
        for name, value in wanted.get(table, {}).items():
            assert column(result[table], name)[0] == pytest.approx(value, abs=wanted["tolerance"])
    assert result.checks["dof"][0] == wanted["dof"]
    assert result.checks["chi2"][0] == pytest.approx(wanted["chi2"], abs=0.005)
    redundancy = dict(result.meters.select("instrument", "redundancy").rows())
    for name, detectability in wanted.get("detectability", {}).items():
        assert redundancy[name] ** 0.5 == pytest.approx(detectability, abs=wanted["tolerance"])


def assert_matches_dense(case, readings, covariance, outputs=None, names=None):
    result = steamspec.run(case.spec, case.frame(readings))
    names = names or case.flows
    values, sigmas = matrix(result.values, names), matrix(result.sigmas, names)
    redundant = matrix(result["redundant"], case.meters)
    for t, sample in enumerate(readings.T):
        value, sigma, chi2, dof = dense_solution(
            case.incidence, case.meter_stream, sample, covariance, outputs
        )
        assert (np.isnan(values[:, t]) == np.isnan(value)).all()
        assert (np.isnan(sigmas[:, t]) == np.isnan(value)).all()
        # A flow that the balances force to zero has no sigma to compare with.
        tolerance = 1e-3 * np.where(sigma > 1e-9, sigma, case.sigmas.min())
        assert not (np.abs(values[:, t] - value) > tolerance).any()
        assert not (np.abs(sigmas[:, t] - sigma) > tolerance).any()
        assert result.checks["dof"][t] == dof
        assert result.checks["chi2"][t] == pytest.approx(chi2, abs=1e-4, rel=1e-6)
    for meter in range(len(case.meters)):
        fewer = np.where(np.arange(len(sample)) == meter, np.nan, sample)
        assert redundant[meter, -1] == (
            dense_solution(case.incidence, case.meter_stream, fewer, covariance)[3] < dof
        )


@pytest.mark.parametrize("seed", range(40))
def test_random_networks_match_the_null_space_solution(seed):
    rng = np.random.default_rng(seed)
    junctions = int(rng.integers(2, 25))
    case = random_case(
        rng,
        junctions,
        int(rng.integers(2, 45)),
        rng.uniform(0.4, 1),
        seed % 5,
        closed=seed % 4 == 3,
    )
    assert_matches_dense(case, case.readings(rng, 12, rng.uniform(0, 0.3)), np.diag(case.sigmas**2))


@pytest.mark.parametrize("seed", range(8))
def test_correlations_and_totals_match_the_null_space_solution(seed):
    rng = np.random.default_rng(seed)
    case = random_case(rng, 6, 14)
    correlation = np.eye(len(case.sigmas))
    case.spec["correlations"] = []
    for first, second, coefficient in [(0, 1, 0.5), (1, 2, -0.4), (5, 7, 0.9)]:
        correlation[first, second] = correlation[second, first] = coefficient
        pair = [f"F{first}", f"F{second}"]
        case.spec["correlations"].append({"between": pair, "coefficient": coefficient})
    weights = rng.integers(-1, 2, (3, len(case.flows))) * 0.5
    case.spec["totals"] = {
        f"total{row}": " + ".join(f"{weight} * {flow}" for weight, flow in zip(total, case.flows))
        for row, total in enumerate(weights)
    }
    assert_matches_dense(
        case,
        case.readings(rng, 12, 0.15),
        correlation * np.outer(case.sigmas, case.sigmas),
        np.vstack([np.eye(len(case.flows)), weights]),
        [*case.flows, *case.spec["totals"]],
    )


@pytest.mark.parametrize("seed", range(12))
def test_bounds_match_a_general_optimiser(seed):
    rng = np.random.default_rng(seed)
    case = random_case(rng, 5, 9, metered=0.85, decades=0.5)
    case.truth /= 25
    for stream in case.spec["streams"].values():
        stream.update({"min": "0 t/h", "max": "2 t/h"})
    readings = case.readings(rng, 6, 0.1)
    result = steamspec.run(case.spec, case.frame(readings))
    values = matrix(result.values, case.flows)
    assert result.checks["converged"].all()
    assert np.nanmin(values) >= 0 and np.nanmax(values) <= 2 + 1e-12
    for t, sample in enumerate(readings.T):
        present = np.isfinite(sample)
        seen = np.eye(len(values))[case.meter_stream[present]] / case.sigmas[present, None]
        wanted = np.r_[sample[present] / case.sigmas[present], np.zeros(len(case.incidence))]
        best = lsq_linear(np.vstack([seen, 1e4 * case.incidence]), wanted, (0, 2), "bvls", 1e-14)
        assert result.checks["chi2"][t] == pytest.approx(2 * best.cost, rel=1e-5, abs=1e-5)
        assert np.nanmax(np.abs(values[:, t] - best.x)) < 1e-4


def test_bounds_that_cannot_hold_mark_the_sample():
    streams = {
        "a": {"to": "n", "min": "5 t/h"},
        "b": {"to": "n", "min": "5 t/h"},
        "c": {"from": "n", "max": "8 t/h"},
    }
    result = steamspec.run(junction(streams=streams), minutes({"A": [5.0], "B": [5.0], "C": [8.0]}))
    assert not result.checks["converged"][0]
    assert "infeasible" in result.checks["reason"][0]
    assert np.isnan(matrix(result.values, ["a.flow", "c.flow"])).all()


def test_equations_with_constants_and_repeats():
    equations = ["a.flow = b.flow + 2000 kg/h", "2 * a.flow + 2 * b.flow = 2 * c.flow"]
    data = minutes({"A": [6.0], "B": [np.nan], "C": [np.nan]})
    result = steamspec.run(junction(equations=equations), data)
    assert matrix(result.values, ["b.flow", "c.flow"])[:, 0] == pytest.approx([4, 10])
    assert result.checks["dof"][0] == 0
    assert result.checks["passed"][0] is None
    result = steamspec.run(junction(equations=[equations[0], "a.flow = b.flow"]), data)
    assert "contradict" in result.checks["reason"][0]


def test_a_stream_shut_by_an_instrument():
    spec = junction()
    spec["streams"]["b"]["closed"] = "SHUT"
    spec["instruments"]["SHUT"] = {}
    data = minutes({"A": [10.0] * 3, "B": [2.0] * 3, "C": [12.0] * 3, "SHUT": [0, 1, np.nan]})
    result = steamspec.run(spec, data)
    assert column(result.values, "b.flow") == pytest.approx([2, 0, 2])
    assert column(result.values, "c.flow") == pytest.approx([12, 11, 12])
    assert column(result.sigmas, "b.flow")[1] == 0
    assert result.checks["dof"].to_list() == [1, 2, 1]
    assert result.checks["chi2"].to_list() == pytest.approx([0, 6, 0])


def test_percentages_are_of_the_reading_down_to_a_floor():
    instruments = {
        "A": {
            "measures": "a.flow",
            "unit": "t/h",
            "accuracy": "1.96 %",
            "range": ["0 t/h", "200 t/h"],
        },
        "B": {
            "measures": "b.flow",
            "unit": "kg/h",
            "sigma": ["3 %", "4 % of span"],
            "range": ["0 t/h", "1 t/h"],
        },
        "C": {"measures": "c.flow", "unit": "t/h", "sigma": "2 %"},
    }
    spec = junction(nodes={}, streams=dict.fromkeys("abc"), instruments=instruments)
    result = steamspec.run(spec, minutes({"A": [50.0, 0], "B": [1000.0, -1000], "C": [100.0, 0]}))
    sigmas = matrix(result.sigmas, ["a.flow", "b.flow", "c.flow"])
    assert sigmas == pytest.approx(np.array([[0.5, 0.02], [0.05, 0.05], [2, 0.02]]))
    assert set(result.meters["verdict"]) == {"uncheckable"}


def test_a_stated_loss_enters_with_its_uncertainty():
    nodes = {"n": {"loss": "2 t/h", "loss_sigma": "1 t/h"}}
    result = steamspec.run(junction(nodes=nodes), minutes({"A": [10.0], "B": [10.0], "C": [14.0]}))
    assert column(result.values, "c.flow")[0] == pytest.approx(15)
    assert column(result["losses"], "n.loss")[0] == pytest.approx(3)
    assert column(result["losses"], "n.loss_sigma")[0] == pytest.approx(0.75**0.5)
    assert result.checks["chi2"][0] == pytest.approx(4)


def test_a_reconciler_on_arrays_gives_what_a_run_does():
    rng = np.random.default_rng(0)
    case = random_case(rng)
    readings = case.readings(rng, 40, 0.2)
    result, found = (
        steamspec.run(case.spec, case.frame(readings)),
        steamspec.Reconciler(case.spec)(readings.T),
    )
    np.testing.assert_array_equal(found.values.T, matrix(result.values, case.flows))
    np.testing.assert_array_equal(found.sigmas.T, matrix(result.sigmas, case.flows))
    assert found.dof.tolist() == result.checks["dof"].to_list()


def test_vdi_criteria():
    result = steamspec.run(junction(), minutes({"A": [10.0, 10], "B": [10.0, 10], "C": [23.0, 26]}))
    assert result.checks["vdi_quality"].to_list() == pytest.approx(
        [3 / 3.8415, 12 / 3.8415], rel=1e-4
    )
    assert result.checks["vdi_local_failures"].to_list() == [0, 3]
    assert result.checks["passed"].to_list() == [True, False]


def test_gauge_and_absolute_transmitters_on_one_pressure():
    instruments = {
        "G": {"measures": "n.pressure", "unit": "barg", "sigma": "0.1 bar"},
        "P": {"measures": "n.pressure", "unit": "kPa(a)", "sigma": "10 kPa"},
        "T": {"measures": "n.temperature", "unit": "DEG F", "sigma": "2 degC"},
        "AIR": {"unit": "mbar"},
    }
    spec = junction(
        instruments=instruments, site={"atmosphere": "AIR"}, units={"temperature": "degC"}
    )
    data = minutes(
        {"G": [5.0] * 3, "P": [600.0] * 3, "T": [212.0] * 3, "AIR": [800.0, 800, np.nan]}
    )
    result = steamspec.run(spec, data)
    assert result.values["n.pressure [barg]"].to_list() == pytest.approx([5.1] * 3)
    assert result.values["n.temperature [degC]"][0] == pytest.approx(100)
    assert result.sigmas["n.temperature [degC]"][0] == pytest.approx(2)


@needs_third_party_data
def test_real_plant_export():
    result, wanted = (
        steamspec.run(PUBLISHED / "power_plant/spec.yaml", PLANT_DATA),
        expected("power_plant"),
    )
    assert len(result.values) == wanted["samples"]
    assert result.values["time"].is_sorted()
    assert set(result.checks["dof"]) == {wanted["dof"]}
    assert result.checks["passed"].sum() == wanted["passed"]
    for name, mean in wanted["means"].items():
        assert column(result.values, name).mean() == pytest.approx(mean, abs=0.001)
    assert (column(result.values, "spray.flow") < 0).mean() > 0.3


@needs_third_party_data
def test_real_plant_export_with_a_bound():
    spec = published_spec("power_plant")
    spec["streams"]["spray"]["min"] = "0 klb/h"
    values = steamspec.run(spec, PLANT_DATA).values
    feedwater, spray, steam = matrix(values, ["feedwater.flow", "spray.flow", "main_steam.flow"])
    assert spray.min() == 0
    assert np.abs(feedwater + spray - steam).max() < 1e-9
