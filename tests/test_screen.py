import numpy as np
import pytest

import steamspec
from steamspec.plugin import Quality
from support import PLANT_DATA, needs_third_party_data, published_spec
from support.monitoring import (
    assert_same_in_any_chunks,
    flagged,
    header,
    metered,
    run,
    swings,
    tags,
)

COUNT = 3000
TIME = np.arange(COUNT)
SPEC = header(["screen"])


def held(values, deadband):
    values = values.copy()
    for t in range(1, len(values)):
        if abs(values[t] - values[t - 1]) < deadband:
            values[t] = values[t - 1]
    return values


def good_data(rng):
    a, b = swings(COUNT)
    flat = np.full(COUNT, 40.0)
    ramps = np.interp(TIME, [0, 500, 560, 1500, 1510, 2200, 2300], [0, 0, 60, 60, 20, 20, 80])
    pulses = 30.0 * (rng.random(COUNT) < 0.01)
    burst = np.where((TIME > 1000) & (TIME < 1300), rng.uniform(-20, 20, COUNT), 0)
    return {
        "swings": metered(rng, a, b),
        "steps": metered(rng, np.repeat(rng.uniform(10, 90, 30), 100), b),
        "start-up": metered(rng, ramps, ramps / 2),
        "idle line": metered(rng, a, b * (TIME % 1000 > 600)),
        "real pulses": metered(rng, flat + pulses, flat),
        "vent": metered(rng, flat, pulses),
        "busy hours": metered(rng, flat + burst, flat),
        "white load": metered(rng, *rng.uniform(10, 90, (2, COUNT))),
        "skewed load": metered(rng, *rng.lognormal(3, 0.8, (2, COUNT))),
        "noise-free constants": metered(rng, flat, flat, noise=0),
        "noise-free ramps": metered(rng, ramps, flat, noise=0),
        "set point": metered(rng, a, flat) | {"F2": flat},
        "coarse": {k: np.round(v / 2) * 2 for k, v in metered(rng, ramps, b, noise=0.003).items()},
        "rounded": {k: np.round(v * 2) / 2 for k, v in metered(rng, flat, b).items()},
        "deadband": {k: held(v, 1.5) for k, v in metered(rng, ramps, b).items()},
        "dropouts": {
            k: np.where(rng.random(COUNT) < 0.2, np.nan, v)
            for k, v in metered(rng, np.repeat(rng.uniform(10, 90, 30), 100), b).items()
        },
    }


@pytest.mark.parametrize("seed", range(3))
def test_good_readings_pass(seed):
    for case, columns in good_data(np.random.default_rng(seed)).items():
        result = run(SPEC, columns)
        for name in columns:
            assert not flagged(result, name, "frozen", "erratic", "out_of_range").any(), case


@pytest.mark.parametrize("count", [1, 2, 3, 5, 14])
def test_works_on_the_fewest_samples(count):
    result = run(SPEC, metered(np.random.default_rng(0), *swings(count)))
    assert result.summary["counts"]["flags"]["ok"] == 3 * count


def test_finds_each_fault_where_it_is_in_any_chunks():
    rng = np.random.default_rng(1)
    columns = metered(rng, *swings(1200))
    columns["F0"][100:400] = columns["F0"][100]
    columns["F0"][200] = np.nan
    columns["F1"][500:600] += rng.normal(0, 10, 100)
    columns["F2"][[700, 800, 801]] += 15
    columns["F2"][900:905] = 130
    spec = header(["screen"])
    spec["instruments"]["F2"]["range"] = ["0 t/h", "100 t/h"]
    result = assert_same_in_any_chunks(spec, columns)

    def where(name, label):
        return set(np.flatnonzero(flagged(result, name, label)))

    assert where("F0", "frozen") == set(range(100, 400)) - {200}
    assert set(range(505, 595)) <= where("F1", "erratic") <= set(range(498, 602))
    assert where("F2", "erratic") == {700, 800, 801}
    assert where("F2", "out_of_range") == set(range(900, 905))
    assert result.checks["dof"][150] == 0
    assert len(result.events) == 5


def test_good_readings_between_frequent_spikes_stay():
    rng = np.random.default_rng(6)
    columns = metered(rng, *swings(2000))
    is_spike = (np.arange(2000) % 4 == 0) & (np.arange(2000) // 200 == 3)
    columns["F1"][is_spike] += 25
    assert (flagged(run(SPEC, columns), "F1", "erratic") == is_spike).all()


@pytest.mark.parametrize("seed", range(5))
def test_the_scan_for_flat_lines_misses_none(seed):
    from steamspec_plugins.methods._scans import find_flat_lines

    rng = np.random.default_rng(seed)
    raw = np.repeat(rng.integers(3, size=300), rng.geometric(0.2, 300)).astype(float)
    excluded, least = rng.random(len(raw)) < 0.25, 3 + 2 * seed
    at = np.flatnonzero(~excluded)
    expected, found = np.zeros((2, len(raw)), bool)
    for line in np.split(at, 1 + np.flatnonzero((np.diff(raw[at]) != 0) | (np.diff(at) > 3))):
        expected[line] = line[-1] - line[0] + 1 >= least
    find_flat_lines(raw[None], excluded[None], np.array([least]), 2, found[None])
    assert expected.any() and (found == expected).all()


def test_a_meter_that_never_moves_is_frozen_if_the_balance_shows_its_flow_moving():
    columns = metered(np.random.default_rng(2), *swings(600)) | {"F1": np.full(600, 60.0)}
    assert flagged(run(SPEC, columns), "F1", "frozen").all()


def test_a_value_stored_on_change_is_not_frozen():
    columns = metered(np.random.default_rng(3), *swings(600))
    columns["F1"][100:300] = 60
    spec = header(["screen"])
    spec["instruments"]["F1"]["stored_on_change"] = True
    assert not flagged(run(spec, columns), "F1").any()
    assert not flagged(
        run(header([{"method": "screen", "checks": ["range"]}]), columns), "F1"
    ).any()


def test_the_noise_of_an_idle_line_is_in_range():
    rng = np.random.default_rng(4)
    spec = header(["screen"], sigma="1 t/h")
    spec["instruments"]["F2"]["range"] = ["0 t/h", "50 t/h"]
    columns = {
        name: flow + rng.normal(size=900) for name, flow in {"F0": 9, "F1": 9, "F2": 0}.items()
    }
    columns["F2"][7] = -12
    assert np.flatnonzero(flagged(run(spec, columns), "F2")).tolist() == [7]


def test_tags_outside_a_network():
    rng = np.random.default_rng(5)
    air = 10 + rng.normal(0, 0.1, 900)
    air[300:400], air[600] = air[300], 14
    columns = {"valve": rng.random(900) < 0.1, "set_point": np.full(900, 7), "air": air}
    result = run(tags(["screen"], columns), columns)
    assert not flagged(result, "valve").any() and not flagged(result, "set_point").any()
    assert np.flatnonzero(flagged(result, "air")).tolist() == [*range(300, 400), 600]


@pytest.mark.parametrize(("checks", "flag"), [(["quality"], "bad_quality"), (["range"], "ok")])
def test_uncertain_quality(monkeypatch, checks, flag):
    from steamspec.readings.table import Readings

    def read(self, start, stop, read=Readings.read):
        values, quality = read(self, start, stop)
        quality[1] = Quality.UNCERTAIN
        return values, quality

    monkeypatch.setattr(Readings, "read", read)
    result = run(
        header([{"method": "screen", "checks": checks}]), {"F0": [3], "F1": [1], "F2": [2]}
    )
    assert result.flags.row(0)[1:] == ("ok", flag, "ok")


def with_thermometer(**changes):
    spec = header(["screen"], **changes)
    spec["instruments"] |= {
        "P": {"measures": "header.pressure", "unit": "bara", "sigma": "0.05 bar"},
        "T": {"measures": "header.temperature", "unit": "degC", "sigma": "1 K"},
    }
    return spec


def test_a_thermometer_far_on_the_wrong_side_of_saturation():
    flows = {"F0": [3] * 4, "F1": [1] * 4, "F2": [2] * 4, "P": [10] * 4}  # boils at 179.9 degC
    steam = run(with_thermometer(fluid="steam"), flows | {"T": [250, 178, 175, 140]})
    assert steam.flags["T"].to_list() == ["ok", "ok", "ok", "out_of_range"]
    water = run(with_thermometer(fluid="water"), flows | {"T": [90, 178, 183, 220]})
    assert water.flags["T"].to_list() == ["ok", "ok", "ok", "out_of_range"]
    assert not flagged(run(with_thermometer(), flows | {"T": [250, 178, 175, 140]}), "T").any()
    feedwater = run(with_thermometer(fluid="steam"), flows | {"T": [105] * 4})
    assert not flagged(feedwater, "T").any()
    assert any("wrong side of saturation" in note for note in feedwater.summary["notes"])


@needs_third_party_data
def test_real_plant_data_passes_nearly_whole():
    result = steamspec.run(published_spec("power_plant", chain=["screen"]), PLANT_DATA)
    flags = result.summary["counts"]["flags"]
    assert flags["ok"] > 0.995 * sum(flags.values())
