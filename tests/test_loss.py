import numpy as np
import pytest

import steamspec
from benchmarks.monitoring import boiler_passes, frame, tree, tree_readings
from support import THIRD_PARTY, column, needs_third_party_data
from support.monitoring import assert_same_in_any_chunks, header, run, swings


def site(step="loss"):
    spec = header([step], sigma="0.5 t/h", site={"ambient_temperature": "air"})
    spec["instruments"] |= {
        "air": {"unit": "degC"},
        "P": {"measures": "header.pressure", "unit": "bara", "sigma": "0.01 bar"},
    }
    return spec


def readings(seed, count=3000, scatter=0.0):
    """The loss is 4 t/h at 10 degC and 100 t/h, whatever the pressure."""
    rng, (a, b) = np.random.default_rng(seed), swings(count)
    air = 10 + 8 * np.sin(np.arange(count) / 170)
    loss = 4 - 0.15 * (air - 10) + 0.03 * (a + b - 100) + scatter * rng.normal(size=count)
    flows = np.array([a + b + loss, a, b]) + rng.normal(0, 0.5, (3, count))
    return dict(zip(["F0", "F1", "F2"], flows), air=air, P=rng.normal(10, 0.2, count)), loss


def terms(result, header="coefficient"):
    return dict(result["loss_model"].select("term", header).rows())


def test_recovers_the_loss_and_its_causes():
    columns, loss = readings(0)
    result = assert_same_in_any_chunks(site(), columns, "losses")
    found = terms(result)
    assert found.keys() == {"constant", "flow", "air", "scatter"}
    assert (found["air"], found["flow"]) == pytest.approx((-0.15, 0.03), rel=0.1)
    assert np.abs(column(result["losses"], "header.loss") - loss).mean() < 0.1
    assert any("absorbs any meter bias" in note for note in result.summary["notes"])


@pytest.mark.parametrize("scatter", [0, 1.5])
def test_the_test_and_the_sigmas_hold_on_fresh_data(scatter):
    columns, loss = readings(1, scatter=scatter)
    result = run(site(), columns, readings(2, scatter=scatter)[0])
    assert result.checks["passed"].mean() == pytest.approx(0.95, abs=0.015)
    assert terms(result, "sigma")["scatter"] == pytest.approx(scatter, abs=0.2)
    errors = column(result["losses"], "header.loss") - loss
    assert (np.abs(errors) < 3 * column(result["losses"], "header.loss_sigma")).mean() > 0.98


def test_missing_readings_widen_the_sigma_instead_of_losing_the_sample():
    columns, loss = readings(3)
    columns["air"][:1500] = np.nan
    columns["F0"][2000:] = np.nan
    result = run(site(), columns, readings(4)[0])
    assert result.checks["passed"][:1500].mean() > 0.93
    expected = (sum(swings(3000)) + loss)[2000:]
    assert abs(np.mean(column(result.values, "s0.flow")[2000:] - expected)) < 0.1


def test_faults_in_its_own_data_are_not_learnt():
    columns, loss = readings(5)
    columns["F1"][500:1000] -= 10
    result = run(site(), columns)
    assert not result.checks["passed"][500:1000].any()
    assert np.abs(column(result["losses"], "header.loss") - loss)[1000:].mean() < 0.1


@pytest.mark.parametrize("swing", [0, 2])
def test_noise_in_the_flows_fakes_no_slope(swing):
    rng = np.random.default_rng(6)
    a, b = rng.normal(50, swing, (2, 8000))
    flows = np.array([a + b + 3, a, b]) + rng.normal(0, 0.5, (3, 8000))
    found = terms(run(header(["loss"], sigma="0.5 t/h"), dict(zip(["F0", "F1", "F2"], flows))))
    assert found == pytest.approx({"constant": 3, "scatter": 0}, abs=0.03)


def test_the_direction_in_which_a_pipe_is_drawn_does_not_matter():
    (columns, _), spec = readings(7), site()
    drawn = run(spec, columns)
    spec["streams"]["s1"] = {"to": "header"}
    assert terms(run(spec, columns | {"F1": -columns["F1"]})) == pytest.approx(terms(drawn))


def test_junctions_with_unmetered_streams():
    rows = tree_readings(np.random.default_rng(8), 2, 2000, "smooth")[0]
    rows[0] += 6
    spec = tree(2, ["loss"], sigma="1.1 t/h")
    del spec["instruments"]["x1"], spec["instruments"]["x6"]
    result = steamspec.run(spec, frame(rows))
    assert terms(result)["constant"] == pytest.approx(6, abs=0.2)
    assert set(result["loss_model"]["junctions"]) == {"n0; n1"}
    notes = " ".join(result.summary["notes"])
    assert "split equally" in notes and "n2 cannot be learnt: an unmetered stream" in notes
    with pytest.raises(steamspec.DataError, match="n2 cannot be learnt"):
        steamspec.run(spec | {"chain": [{"method": "loss", "junctions": ["n2"]}]}, frame(rows))


def test_a_stated_loss_is_not_counted_twice():
    columns, loss = readings(9)
    stated = {"nodes": {"header": {"loss": "3 t/h", "loss_sigma": "0.01 t/h"}}}
    kept = run(site() | stated, columns)
    assert column(kept["losses"], "header.loss") == pytest.approx(3, abs=0.01)
    refined = run(site({"method": "loss", "junctions": ["header"]}) | stated, columns)
    assert np.abs(column(refined["losses"], "header.loss") - loss).mean() < 0.1


def test_says_what_is_lacking():
    with pytest.raises(steamspec.DataError, match="needs 20 steady samples"):
        run(site(), readings(0, count=8)[0])
    with pytest.raises(steamspec.DataError, match="Move variance before it"):
        run(header(["loss", "variance"], sigma="estimate"), readings(0)[0])


@needs_third_party_data
def test_the_real_boiler_balance_closes():
    folder = THIRD_PARTY / "power_plant"
    assert boiler_passes(folder, ["reconcile"]) == pytest.approx(0.38, abs=0.01)
    assert boiler_passes(folder, ["loss"]) > 0.9
    assert boiler_passes(folder, ["loss"], halves=True) > 0.9
