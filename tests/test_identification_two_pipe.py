"""`phr_fit` and `phr_matrix` on closed supply and return networks, against a simulated truth."""

import numpy as np
import polars as pl
import pytest

import steamspec
from support import ROOT, column
from two_pipe_truth import BRANCHED, RING, TwoPipe

TREE, LOOP = TwoPipe(BRANCHED), TwoPipe(RING)
METHODS = ["phr_matrix", "phr_fit"]
ENERGY = ("mass", "momentum", "energy")
RUNS = [
    "plant_a_supply + plant_a_return",
    "a_b_supply + a_b_return",
    "b_c_supply + b_c_return",
    "a_d_supply + a_d_return",
    "c_m_supply + c_m_return + m_e_supply + m_e_return",
]
slow = pytest.mark.slow


def checked(network, result):
    """The names of what has a value. Each must be as near the truth as its sigma says."""
    found = network.results(result["resistances"])
    for name, (value, sigma, true) in found.items():
        assert abs(value - true) < 3.5 * sigma < 0.5 * true, name
    return list(found)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "changes",
    [
        {"plant": "differential"},
        pytest.param({}, marks=slow),
        pytest.param({"plant": "one_gauge", "as_totals": True, "elevations": True}, marks=slow),
        pytest.param({"plant": "differential", "as_totals": True}, marks=slow),
        pytest.param({"balances": ENERGY, "volume_meters": True}, marks=slow),
        pytest.param({"balances": ENERGY, "plant": "differential"}, marks=slow),
    ],
    ids=str,
)
def test_twins_and_pipes_in_series_are_one_run(method, changes):
    network = TREE.but(**changes)
    result = network.identify(network.data(30, 0), method)
    table = result["resistances"]
    assert checked(network, result) == RUNS
    assert table["resistance"].null_count() == 12 and not table["identifiable"].any()
    assert (table["run_sigma"] / table["run_resistance"]).max() < 0.02
    assert table["combination_value"].equals(table["run_resistance"], check_names=False)
    assert not any("settle" in note or "cannot" in note for note in result.summary["notes"])


@slow
@pytest.mark.parametrize("method", METHODS)
def test_a_branch_without_a_differential_pressure_is_empty(method):
    network = TREE.but(read="abce")
    result = network.identify(network.data(30, 0), method)
    assert checked(network, result) == [run for run in RUNS if "a_d" not in run]
    assert "Not even the sum" in result["resistances"].filter(stream="a_d_supply")["note"][0]


@slow
@pytest.mark.parametrize("method", METHODS)
def test_a_gauge_at_a_substation_tells_the_twins_apart(method):
    network = TREE.but(extra=("a_supply.pressure",))
    names = checked(network, network.identify(network.data(60, 0), method))
    assert names == ["plant_a_supply", "plant_a_return", *RUNS[1:]]


@slow
@pytest.mark.parametrize(
    "changes",
    [{}, {"plant": "differential", "balances": ENERGY}, {"extra": ("c_supply.pressure",)}],
    ids=str,
)
def test_the_twins_of_a_ring(changes):
    network = LOOP.but(**changes)
    names = checked(network, network.identify(network.data(60, 0)))
    assert names[-5:] == [*RUNS[1:], "d_c_supply + d_c_return"]


@slow
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("key", "errors"),
    [
        ("sigma", {}),
        ("accuracy", {"noise": 0.3, "calibration": 0.95}),
        ("sigma", {"noise": 0.3, "calibration": 0.95}),
    ],
)
def test_the_intervals_cover(method, key, errors):
    values, sigmas, truth = TREE.but(error_key=key).trials(method, 60, range(30), **errors)
    # Of 150 correlated intervals. Without the calibration errors, about a third would hold.
    assert np.mean(np.abs(values - truth) < 1.96 * sigmas) > 0.88
    assert np.sqrt(np.mean(((values - truth) / sigmas) ** 2)) > 0.7


@pytest.mark.parametrize("method", [pytest.param("phr_matrix", marks=slow), "phr_fit"])
def test_a_stored_model_gives_a_lost_differential_pressure(method, tmp_path):
    spec, rng = {**TREE.spec, "chain": [method, "reconcile"]}, np.random.default_rng(1)
    steamspec.fit(spec, TREE.data(60, 0), tmp_path / "model.json")
    states = TREE.states(40, rng)
    data = TREE.readings(states, rng).with_columns(pl.col("PDT-e") * np.nan)
    result = steamspec.run(spec, data, model=tmp_path / "model.json")

    def misses(variable):
        true = np.array([state[variable] for state in states])
        return column(result.values, variable) - true, column(result.sigmas, variable)

    errors, sigmas = misses("sub_e.pressure_drop")
    assert sigmas.max() < 2 and 0.6 < np.std(errors / sigmas) < 1.4
    # Only the sums are known, so a pressure on one side must not look as sure as a difference.
    errors, sigmas = misses("e_supply.pressure")
    assert sigmas.min() > 4 and (np.abs(errors) < 2 * sigmas).all()
    assert result.checks["passed"].mean() > 0.85


@slow
def test_a_stored_run_does_not_fault_a_gauge_within_it():
    network = TREE.but(extra=("a_supply.pressure",))
    spec, data = {**network.spec, "chain": ["phr_fit", "reconcile"]}, network.data(60, 0)
    model = steamspec.fit(spec, data.with_columns(pl.col("X-a_supply") * np.nan))
    result = steamspec.run(spec, data, model=model)
    notes = " ".join(result.summary["notes"])
    assert "do not use the runs of plant_a_supply, plant_a_return" in notes
    assert result.checks["passed"].mean() > 0.85


@slow
def test_too_few_conditions_give_no_sum_below_its_sigma():
    case = ROOT / "tests/equipment_cases/heating_two_pipe"
    spec = steamspec.load(case / "spec.yaml").model_dump(by_alias=True, exclude_unset=True)
    table = steamspec.run({**spec, "chain": ["phr_fit"]}, case / "data.csv")["resistances"]
    assert table["resistance"].null_count() == 12 and table["run"].n_unique() == 6
    assert table.filter(pl.col("run_sigma") > pl.col("run_resistance")).is_empty()


@slow
def test_the_offset_of_a_differential_pressure():
    data = TREE.data(100, 0).with_columns(pl.col("PDT-d") + 8)
    result = TREE.identify(data, offsets=["PDT-d"])
    meter = result.meters.filter(instrument="PDT-d").row(0, named=True)
    assert abs(meter["offset"] - 8) < 3 * meter["offset_sigma"] < 2
    assert checked(TREE, result) == RUNS


@slow
def test_a_prior_shares_a_run_no_more_surely_than_it_says():
    spec = TREE.spec | {"pipe_defaults": {"roughness": "0.1 mm"}}
    for name, resistance in TREE.resistances.items():
        # About the length of a 100 mm pipe with this resistance.
        spec["streams"][name] |= {"length": f"{resistance / 1500:.0f} m", "diameter": "100 mm"}
    chain = [{"method": "phr_fit", "prior": "30 %"}]
    table = steamspec.run({**spec, "chain": chain}, TREE.data(30, 0))["resistances"]
    assert (table["sigma"] / table["resistance"]).min() > 0.15 and not table["identifiable"].any()
    assert table["resistance"][:2].sum() == pytest.approx(table["run_resistance"][0])
    assert table["run_design"][0] == pytest.approx(table["design"][:2].sum())


@pytest.mark.parametrize(
    ("spec", "method", "message"),
    [
        (LOOP.spec, "phr_matrix", "a ring leaves open in a_b_supply"),
        (TREE.spec | {"fluid": "steam"}, "phr_matrix", "Use phr_fit for steam and gas"),
        (TREE.but(read="", plant="none").spec, "phr_fit", "no difference of pressure"),
        (TREE.spec, {"method": "phr_fit", "offsets": ["FT-a"]}, "not a pressure transmitter"),
    ],
)
def test_what_a_method_cannot_do_is_refused(spec, method, message):
    with pytest.raises(steamspec.SpecError, match=message):
        steamspec.load({**spec, "chain": [method]})
