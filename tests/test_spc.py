import numpy as np
import pytest
from scipy import stats

import steamspec
from benchmarks.monitoring import SHAPES, spc_red_shares
from steamspec_plugins.methods.spc import upper_limit
from support.monitoring import assert_same_in_any_chunks, flagged, header, metered, run, tags

SPEC = tags(["spc"], ["x"])


def limits(result, row=0):
    return np.array(
        result["spc"].select("red_low", "yellow_low", "yellow_high", "red_high").row(row)
    )


@pytest.mark.parametrize("shape", SHAPES)
def test_red_share_of_fresh_data(shape):
    shares = spc_red_shares(shape, 10_000, tags=4)
    assert (shares > 0.001).all() and (shares < 0.006).all()


@pytest.mark.parametrize("law", [stats.lognorm(1), stats.uniform(), stats.t(4), stats.expon()])
def test_limits_are_the_true_quantiles_even_without_a_reference(law):
    result = run(SPEC, {"x": law.rvs(50_000, random_state=0)})
    below = law.cdf(limits(result))
    assert np.minimum(below, 1 - below) == pytest.approx(
        [0.00135, 0.02275, 0.02275, 0.00135], rel=0.5
    )


@pytest.mark.parametrize("law", [stats.norm(), stats.expon(), stats.lognorm(0.5)])
def test_a_short_sample_is_extrapolated_to_about_the_right_rate(law):
    samples = np.sort(law.rvs((500, 100), random_state=1))
    rate = law.sf([upper_limit(sample, 0.00135) for sample in samples]).mean()
    assert 0.0005 < rate < 0.003  # The highest of 100 would give 0.01.
    assert any("extrapolated" in note for note in run(SPEC, {"x": samples[0]}).summary["notes"])


def test_limits_coincide_at_a_stop_and_readings_there_are_green():
    readings = np.minimum(np.random.default_rng(2).normal(95, 6, 3000), 100)
    result = run(SPEC, {"x": np.r_[readings, 101]}, reference={"x": readings})
    assert limits(result)[2:].tolist() == [100, 100]
    assert not flagged(result, "x")[:-1][readings == 100].any()
    assert result.flags["x"][-1] == "red"


@pytest.mark.parametrize("size", [9, 40])
def test_faults_in_its_own_data_do_not_widen_the_limits(size):
    readings = np.random.default_rng(3).normal(size=4000)
    readings[1000:1200] += size + 3
    result = assert_same_in_any_chunks(SPEC, {"x": readings})
    assert flagged(result, "x", "red")[1000:1200].all()
    assert limits(result)[3] == pytest.approx(3, abs=0.4)


@pytest.mark.parametrize("exclude", [False, True])
def test_the_balances_tell_a_real_event_from_a_fault(exclude):
    rng = np.random.default_rng(4)
    reference = metered(rng, *rng.normal(50, 2, (2, 2000)))
    loads = np.full((2, 200), 50.0)
    loads[0, 20:40] = 80
    columns = metered(rng, *loads)
    columns["F1"][150:170] += 30
    result = run(header([{"method": "spc", "exclude": exclude}]), columns, reference)
    assert flagged(result, "F1", "red")[np.r_[20:40, 150:170]].all()
    assert np.flatnonzero(result["spc_confirmed"]["F1"]).tolist() == list(range(20, 40))
    assert result.events.filter(subject="F1")["kind"].to_list() == ["red_confirmed", "red"]
    assert (result.checks["dof"][30], result.checks["dof"][160]) == (1, 0 if exclude else 1)


def test_limits_are_reported_in_the_units_of_the_results():
    spec = header(["spc"], site={"atmosphere": "1 bar"})
    spec["instruments"] = {"P": {"measures": "header.pressure", "unit": "barg", "sigma": "1 %"}}
    result = run(spec, {"P": np.linspace(9, 11, 2001)})
    assert result["spc"]["unit"].to_list() == ["barg"]
    assert limits(result) == pytest.approx([9.0027, 9.0455, 10.9545, 10.9973], abs=0.002)


def test_too_little_history():
    with pytest.raises(steamspec.DataError, match=r"at least 20 readings.*at most 5 of x"):
        run(SPEC, {"x": range(5)})
    result = run(tags(["spc"], "xy"), {"x": range(50), "y": [np.nan] * 49 + [1]})
    assert any("Not watched" in note and "y" in note for note in result.summary["notes"])


def test_zones_must_be_nested():
    with pytest.raises(steamspec.SpecError, match="not nested"):
        steamspec.load(tags([{"method": "spc", "red_rate": "10 %"}], "x"))
