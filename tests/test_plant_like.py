"""The default chain on data as plants make it: calibration, noise, lag, censoring and loss."""

import json
from datetime import UTC, datetime

import numpy as np
import polars as pl
import pytest

import steamspec
from benchmarks import plant_like
from support import THIRD_PARTY, column, matrix, minutes, needs_third_party_data
from support.report import Page

STREAMS = {
    "boiler": {"to": "a"}, "main": {"from": "a", "to": "b"}, "branch": {"from": "b", "to": "c"},
    "a1": {"from": "a"}, "b1": {"from": "b"}, "b2": {"from": "b"}, "c1": {"from": "c"},
    "c2": {"from": "c"},
}  # fmt: skip
FLOWS = [f"{name}.flow" for name in STREAMS]


def site(uncertainty=(("accuracy", "2 %"),), **changes):
    meters = {
        name: {"measures": f"{name}.flow", "unit": "t/h", **dict(uncertainty)} for name in STREAMS
    }
    nodes = dict.fromkeys("abc", "junction")
    return {"steamspec": 1, "nodes": nodes, "streams": STREAMS, "instruments": meters, **changes}


def true_flows(rng, samples=1500, losses=(0.0, 0.0, 0.0), loads=1.0, wandering=0.2):
    """Five consumers whose loads wander apart. A row per stream, in t/h."""
    from scipy.signal import lfilter

    wander = lfilter([0.14], [1, -0.99], rng.normal(size=(5, samples + 300)))[:, 300:]
    consumers = np.array([20, 15, 12, 14, 10])[:, None] * np.exp(wandering * wander) * loads
    branch = consumers[3:].sum(axis=0) + losses[2]
    main = branch + consumers[1:3].sum(axis=0) + losses[1]
    return np.vstack([main + consumers[0] + losses[0], main, branch, consumers])


def read(rng, truth, gains=0.0, noise=0.003):
    return truth * (1 + np.reshape(gains, (-1, 1)) + noise * rng.normal(size=truth.shape))


def run(readings, spec=None, **options):
    return steamspec.run(spec or site(), minutes(dict(zip(STREAMS, readings))), **options)


def accused(result):
    return dict(result.meters.filter(pl.col("verdict") != "ok")["instrument", "verdict"].rows())


def coverage(result, truth):
    return np.mean(
        np.abs(matrix(result.values, FLOWS) - truth) < 1.96 * matrix(result.sigmas, FLOWS)
    )


def spans(result, **which):
    """Of events, in samples. The data is in minutes from the start of 2024."""
    first = datetime(2024, 1, 1, tzinfo=UTC)
    rows = result.events.filter(**which)["start", "end"].rows()
    return np.add([[(end - first).total_seconds() / 60 for end in row] for row in rows], [0, 1])


def test_the_network_calibrates_its_meters_but_for_what_they_have_in_common():
    scores = []
    for seed in range(4):
        rng = np.random.default_rng(seed)
        truth, gains = true_flows(rng), np.clip(0.01 * rng.normal(size=8), -0.018, 0.018)
        result = run(read(rng, truth, gains))
        found, sigmas = (
            result.meters[f"calibration_error{end}"].to_numpy() for end in ("", "_sigma")
        )
        assert not accused(result) and "losses" not in result.summary["tables"]
        assert np.std(found - gains) < 0.3 * np.std(gains)
        # Eight independent errors of 1 % leave their mean uncertain by 0.35 %.
        assert sigmas.min() > 0.003
        assert result.meters["noise"].to_numpy() == pytest.approx(
            0.003 * truth.mean(axis=1), rel=0.3
        )
        assert result.meters["gain_error"].null_count() == 8
        scores += list((found - gains) / sigmas)
    assert np.abs(scores).max() < 3


def test_the_common_error_stays_in_the_accounts_even_if_errors_are_called_random():
    rng = np.random.default_rng(0)
    result = run(read(rng, true_flows(rng)), site(accounts={"uncertainty": "random"}))
    day = result["accounts"].filter(period="day", name="boiler").row(0, named=True)
    assert 0.003 < day["reconciled_sigma [t]"] / day["reconciled [t]"] < 0.006


def test_a_meter_is_biased_only_beyond_its_accuracy():
    rng = np.random.default_rng(1)
    readings = read(rng, true_flows(rng))
    readings[1, 700:] *= 1.01
    assert not accused(run(readings))
    readings[1, 700:] *= 1.04
    result = run(readings)
    assert accused(result) == {"main": "biased"}
    assert spans(result, subject="main").tolist() == [[700, 1500]]
    assert (
        result.meters["fault_probability"][1] > 0.99 > 0.1 > result.meters["fault_probability"][0]
    )


def test_noise_far_from_the_spec_is_learnt_and_mentioned():
    rng = np.random.default_rng(2)
    truth = true_flows(rng)
    result = run(read(rng, truth, noise=0.03), site([("sigma", "1 %")]))
    assert not accused(result) and result.events.is_empty()
    assert 0.93 < coverage(result, truth) < 0.97
    assert any("about 3 times the sigma" in note for note in result.summary["notes"])


def test_one_noisy_meter_among_those_of_a_junction_is_singled_out():
    rng = np.random.default_rng(3)
    truth = true_flows(rng)
    readings = read(rng, truth, noise=0.01)
    readings[6] *= 1 + 0.04 * rng.normal(size=1500)
    shares = run(readings, site([("sigma", "1 %")])).meters["noise"].to_numpy() / truth.mean(axis=1)
    assert shares == pytest.approx([0.01] * 6 + [0.041, 0.01], rel=0.25)


@pytest.fixture(scope="module")
def late():
    rng, samples = np.random.default_rng(4), np.arange(1500)
    batches = np.where(samples // np.array([31, 47, 59, 71, 83])[:, None] % 2, 1.0, 0.4)
    truth = true_flows(rng, loads=batches)
    readings = read(rng, truth)
    readings[2], readings[4] = np.roll(readings[2], 3), np.roll(readings[4], -2)
    return truth[:, 5:-5], readings[:, 5:-5]


def test_delays_are_found_and_taken_out(late):
    truth, readings = late
    result = run(readings)
    assert result.meters["delay"].to_numpy() == pytest.approx([0, 0, 180, 0, -120, 0, 0, 0], abs=15)
    assert not accused(result)
    assert np.std(matrix(result.values, FLOWS) - truth) < 0.3 * np.std(readings - truth)


def test_results_do_not_depend_on_the_chunks(late):
    whole, cut = run(late[1]), run(late[1], chunk_size=97)
    assert whole.meters.equals(cut.meters) and whole.flags.equals(cut.flags)
    for table in ("values", "sigmas"):
        assert matrix(cut[table], FLOWS) == pytest.approx(matrix(whole[table], FLOWS), rel=1e-9)


def test_smooth_loads_and_white_noise_show_no_delay():
    rng = np.random.default_rng(5)
    loads = 1 + 0.3 * np.sin(np.arange(1500) / rng.uniform(80, 300, (5, 1)))
    truth = true_flows(rng, loads=loads, wandering=0.0)
    delays = run(read(rng, truth, [0, 0.15, 0, 0, 0, 0, 0, 0], 0.02)).meters["delay"]
    assert (delays.drop_nulls() == 0).all()


def test_a_flow_below_the_cut_off_or_beyond_full_scale_is_reconstructed():
    rng, loads = np.random.default_rng(6), np.ones((5, 1500))
    loads[3, 400:900] = 0.1
    truth = true_flows(rng, loads=loads)
    readings, spec = read(rng, truth), site()
    top = round(np.quantile(truth[3], 0.8))
    spec["instruments"]["a1"]["range"] = ["0 t/h", f"{top} t/h"]
    readings[6, readings[6] < 3], readings[3] = 0.0, np.minimum(readings[3], top)
    result = run(readings, spec)
    errors = np.abs(matrix(result.values, FLOWS) - truth)
    assert not accused(result) and coverage(result, truth) > 0.9
    assert errors[6, 400:900].mean() < 0.2 * truth[6, 400:900].mean()
    assert errors[3, truth[3] > top].mean() < 0.3 * (truth[3] - top)[truth[3] > top].mean()


def test_a_shut_line_gets_no_flow():
    rng, loads = np.random.default_rng(7), np.ones((5, 1500))
    loads[3, 400:900] = 0.0
    result = run(read(rng, true_flows(rng, loads=loads)))
    assert not accused(result) and abs(column(result.values, "c1.flow")[400:900].mean()) < 0.02


def test_a_meter_stuck_at_full_scale_is_no_saturation():
    rng, spec = np.random.default_rng(8), site()
    spec["instruments"]["main"]["range"] = ["0 t/h", "120 t/h"]
    truth = true_flows(rng)
    readings = read(rng, truth)
    readings[1, 600:800] = 120.0
    result = run(readings, spec)
    assert list(accused(result)) == ["main"] and coverage(result, truth) > 0.9


def test_an_unmetered_loss_is_estimated_for_each_junction():
    rng, losses = np.random.default_rng(9), (1.2, 0.4, 0.8)
    readings = read(rng, true_flows(rng, losses=losses), 0.005 * rng.normal(size=8))
    result = run(readings)
    assert not accused(result) and result.events.is_empty()
    lost = result["accounts"].filter(period="month", kind="loss")
    assert lost["name"].to_list() == ["a", "b", "c"]
    errors = np.abs(lost["reconciled [t]"].to_numpy() - 25 * np.array(losses))
    assert (errors < 3 * lost["reconciled_sigma [t]"].to_numpy()).all() and errors.max() < 25 * 0.4
    inflow, *outflows = matrix(result.values, ["boiler.flow", "main.flow", "a1.flow"])
    assert inflow - sum(outflows) == pytest.approx(column(result["losses"], "a.loss"))
    forbidden = run(readings, site(site={"unmetered_loss": "0 %"}))
    assert not any("unmetered all the time" in note for note in forbidden.summary["notes"])


@pytest.mark.parametrize("seed", range(3))
def test_two_bursts_that_overlap_on_a_standing_leak_are_each_dated(seed):
    rng, leak = np.random.default_rng(seed), np.full(1500, 3.0)
    leak[300:800] += 2.0
    leak[550:1100] += 3.5
    result = run(
        read(rng, true_flows(rng, losses=(0, leak, 0)), noise=0.01), site([("sigma", "1 %")])
    )
    bursts = [span for span in spans(result, subject="b", kind="leak") if span[0] > 0]
    assert np.abs(np.array(bursts) - [[300, 800], [550, 1100]]).max() <= 10
    assert not accused(result)


def test_a_leak_may_change_its_level_many_times():
    rng, edges = np.random.default_rng(10), [130, 270, 420, 540, 700, 830, 990, 1110, 1260, 1390]
    leak = np.repeat([0, 3, 5, 2, 6, 0, 4, 7, 3, 5, 1.0], np.diff([0, *edges, 1500]))
    result = run(
        read(rng, true_flows(rng, losses=(0, leak, 0)), noise=0.01), site([("sigma", "1 %")])
    )
    found = spans(result, subject="b", kind="leak").ravel()
    assert np.abs(found - np.array(edges)[:, None]).min(axis=1).max() <= 10
    assert np.abs(column(result["losses"], "b.loss") - leak).mean() < 0.15
    assert not accused(result) and len(result.events) <= len(edges)
    assert result.events["size"].min() > 0


@pytest.mark.parametrize("seed", range(11, 14))
@pytest.mark.parametrize(("amplitude", "pace"), [(5, 12), (15, 40)])
def test_storage_is_not_blamed_on_the_meters_nor_counted_as_a_loss(amplitude, pace, seed):
    rng, stored = np.random.default_rng(seed), amplitude * np.sin(np.arange(1500) / pace)
    truth = true_flows(rng, losses=(0, stored, 0))
    readings = read(rng, truth, 0.005 * rng.normal(size=8))
    result = run(readings)
    assert not accused(result) and coverage(result, truth) > 0.93
    assert np.std(matrix(result.values, FLOWS) - truth) < np.std(readings - truth)
    assert np.std(column(result["unexplained"], "b.unexplained") - stored) < 0.5
    assert "loss" not in result["accounts"]["kind"]
    assert any("does not fit at b" in note for note in result.summary["notes"])


def test_data_of_another_network_accuses_nobody_and_stays_as_read():
    rng = np.random.default_rng(12)
    truth = np.array([true_flows(rng)[row] for row in range(8)])
    readings = read(rng, truth)
    result = run(readings)
    assert not accused(result)
    assert any("does not fit" in note for note in result.summary["notes"])
    assert np.abs(matrix(result.values, FLOWS) / readings - 1).mean() < 0.02


@pytest.mark.parametrize("every", [2, 5])
def test_a_fault_is_found_in_a_meter_that_is_logged_less_often(every):
    rng = np.random.default_rng(20)
    readings = read(rng, true_flows(rng))
    readings[1, 700:] *= 1.08
    readings[1, np.arange(1500) % every > 0] = np.nan
    result = run(readings)
    assert accused(result) == {"main": "biased"}
    assert result.meters["gain_error"][1] == pytest.approx(0.08, abs=0.01)


def test_a_meter_that_has_always_shown_next_to_nothing_is_named_and_replaced():
    rng = np.random.default_rng(21)
    truth = true_flows(rng, 600)
    result = run(read(rng, truth, [0, -0.98, 0, 0, 0, 0, 0, 0]))
    assert accused(result) == {"main": "biased"}
    assert result.events["kind", "size"].rows() == [("gain", pytest.approx(-98, abs=0.1))]
    assert column(result.values, "main.flow") == pytest.approx(truth[1], rel=0.015)


@pytest.mark.parametrize(("factor", "stop"), [(3.6, 1000), (-1, 1000), (1.3, 509)])
def test_a_large_step_is_one_event_with_its_size_and_times(factor, stop):
    rng = np.random.default_rng(22)
    readings = read(rng, true_flows(rng, 1000))
    readings[1, 503:stop] *= factor
    result = run(readings)
    assert spans(result).tolist() == [[503, stop]]
    assert result.events["size"][0] == pytest.approx(100 * (factor - 1), rel=0.05)


@pytest.mark.slow
def test_a_line_between_junctions_that_the_spec_lacks_gets_no_meter_accused():
    rng = np.random.default_rng(23)
    truth = true_flows(rng)
    truth[1:3] -= 0.7 * true_flows(rng)[2]
    readings = read(rng, truth)
    named = run(readings).events["kind", "subject"].rows()
    assert named == [("unlisted_stream", "a"), ("unlisted_stream", "c")]
    result = run(readings, site(chain=["screen", "meter_bias", "bayes", "reconcile"]))
    assert "biased" not in accused(result).values()
    assert "The model does not fit" in " ".join(result.summary["notes"])


def test_an_error_may_jump_on_a_day_of_service():
    rng, spec = np.random.default_rng(13), site()
    spec["instruments"]["main"]["calibrated"] = ["2024-01-02"]
    readings = read(rng, true_flows(rng, 2500))
    readings[1, :1440] *= 1.07
    result = run(readings, spec)
    assert spans(result, subject="main").tolist() == [[0, 1440]]
    assert abs(result.meters["calibration_error"][1]) < 0.01


@pytest.mark.parametrize(
    ("change", "words"),
    [({"calibrated": ["1.3.2025"]}, "2025-03-01"), ({"unmetered_loss": "2"}, "below 50 %")],
)
def test_bad_days_and_shares_are_refused(change, words):
    spec = site(site=change if "unmetered_loss" in change else {})
    spec["instruments"]["main"] |= change if "calibrated" in change else {}
    with pytest.raises(steamspec.SpecError, match=words):
        steamspec.load(spec)


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    rng, gains = np.random.default_rng(14), np.array([1, -1.5, 6, 1.2, -1, 0.5, -1.4, 0.8]) / 100
    path = tmp_path_factory.mktemp("model") / "model.json"
    readings = read(rng, true_flows(rng, 1400, (1, 0.5, 0.5)), gains)
    steamspec.fit(site(), minutes(dict(zip(STREAMS, readings))), path)
    truth = true_flows(rng, 40, (1, 0.5, 0.5))
    later = minutes(dict(zip(STREAMS, read(rng, truth, gains))), datetime(2024, 1, 9, tzinfo=UTC))
    return path, later, truth, gains


@pytest.mark.parametrize("samples", [1, 40])
def test_a_short_run_starts_from_the_stored_calibration(fitted, samples):
    path, later, truth, gains = fitted
    result = steamspec.run(site(), later[:samples], model=path)
    assert np.std(result.meters["calibration_error"].to_numpy() - gains) < 0.004
    assert accused(result) == {"branch": "biased"}
    assert np.abs(matrix(result.values, FLOWS) / truth[:, :samples] - 1).mean() < 0.006


def test_watch_starts_from_it_too(fitted, tmp_path):
    path, later, truth, _ = fitted
    later.write_csv(tmp_path / "export.csv")
    steamspec.watch(site(), tmp_path / "export.csv", out=tmp_path / "live", model=path, once=True)
    values = steamspec.read_results(tmp_path / "live").values
    assert np.abs(matrix(values, FLOWS) / truth - 1).mean() < 0.006


def test_a_service_since_the_fit_voids_that_meter_s_calibration(fitted):
    path, later, _, _ = fitted
    spec = site()
    spec["instruments"]["branch"]["calibrated"] = ["2024-01-05"]
    result = steamspec.run(spec, later.with_columns(pl.col("branch") / 1.06)[:5], model=path)
    assert not accused(result) and abs(result.meters["calibration_error"][2]) < 0.01


def test_a_model_without_a_calibration_still_serves(fitted):
    model = steamspec.fit(site(chain=["screen"]), fitted[1])
    assert steamspec.run(site(), fitted[1], model=model).meters.equals(
        steamspec.run(site(), fitted[1]).meters
    )


def test_the_report_charts_the_calibration_and_states_chances(fitted, tmp_path):
    result = steamspec.run(site(), fitted[1], tmp_path, model=fitted[0])
    text = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert text.count('class="bar band') == 8 and "standard deviations" not in text
    assert "outside its accuracy is over 99 %" in text
    assert [finding["title"].split()[0] for finding in Page(result).findings] == ["branch"]


def test_an_instrument_that_hardly_ever_reads_is_not_called_sound():
    rng = np.random.default_rng(15)
    readings = read(rng, true_flows(rng))
    readings[4, 3:] = np.nan
    assert accused(run(readings))["b1"] == "missing"


CASES = THIRD_PARTY.parent / "cases" / "plant_like"


@needs_third_party_data
@pytest.mark.slow
@pytest.mark.parametrize("case", ["data_sheet", "lags", "losses", "exact_zeros", "burst_on_a_leak"])
def test_histories_from_another_simulator(case):
    expected = json.loads((CASES / case / "expected.json").read_text())
    data = pl.read_csv(CASES / case / "data.csv.gz", try_parse_dates=True)
    result = steamspec.run(CASES / case / "spec.yaml", data)
    assert accused(result) == dict.fromkeys(expected["faulty"], "biased")
    for name, fault in expected["faulty"].items():
        (event,) = result.events.filter(subject=name).to_dicts()
        assert event["size"] == pytest.approx(
            100 * fault["gain_error"], abs=3 * event["size_sigma"]
        )
        assert abs(data["time"].index_of(event["start"]) - fault["from_sample"]) <= 10
    if burst := expected.get("burst_samples"):
        assert tuple(burst) in result.events.filter(kind="leak")["start", "end"].rows()


@pytest.mark.slow
@pytest.mark.parametrize("row", plant_like.ROWS)
def test_the_rows_of_the_benchmark(row):
    """The manual's figures are of 30 seeds. Six keep them from getting much worse unseen."""
    figures = plant_like.summarise([plant_like.trial(row, seed) for seed in range(500, 506)])
    assert figures["accused"][0] <= (1.5 if row == "all" else 1)
    assert min(figures["coverage"][0], figures["daily"][0]) >= (
        0.85 if row in ("lags", "all") else 0.9
    )
    assert figures["error"][0] < 1


@needs_third_party_data
@pytest.mark.slow
def test_real_gas_flows_with_exact_zeros():
    figures = plant_like.summarise([plant_like.gaslib_trial(seed) for seed in range(500, 505)])
    assert figures["accused"][0] <= 1 and figures["named"][0] >= 0.8
