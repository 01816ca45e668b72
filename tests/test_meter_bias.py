"""Faults that last, `synthesize` and `explain`."""

import json

import numpy as np
import polars as pl
import pytest

import steamspec
from benchmarks import detection
from benchmarks.pipe_networks import looped_network
from steamspec import Fault
from support import (
    PLANT_DATA,
    PUBLISHED,
    cli,
    column,
    expected,
    matrix,
    needs_third_party_data,
    published_spec,
)

SITE = detection.serth_heenan()
SPEC = published_spec("serth_heenan", chain=["meter_bias", "reconcile"])


def history(*faults, **options):
    like = PUBLISHED / "serth_heenan/data.csv"
    return steamspec.synthesize(SPEC, like=like, faults=faults, **options)


def covered(result, made):
    names = [header.partition(" [")[0] for header in made.truth.columns[1:]]
    errors = np.abs(matrix(result.values, names) - matrix(made.truth, names))
    return np.mean((errors <= 1.96 * matrix(result.sigmas, names))[np.isfinite(errors)])


@pytest.mark.parametrize("samples", [1440, 9000])
@pytest.mark.parametrize(
    ("fault", "kind", "size", "slack"),
    [
        (Fault("FT-6", "gain", "-8 %", 400, 1000), "gain", -8, 5),
        (Fault("FT-13", "bias", "9 klb/h", 700), "offset", 9, 5),
        (Fault("FT-12", "drift", "20 %", 300), "drift", 20, 0.04),
        (Fault("N4", "leak", "8 klb/h", 500, 1200), "leak", 8, 5),
    ],
    ids=lambda value: getattr(value, "kind", ""),
)
@pytest.mark.slow
def test_size_start_and_end_of_a_lasting_fault(fault, kind, size, slack, samples):
    made = history(fault, samples=samples, swing=0.4, dropouts=0.01)
    result = steamspec.run(SPEC, made.readings)
    (event,) = result.events.filter(method="meter_bias").to_dicts()
    assert (event["subject"], event["kind"]) == (fault.subject, kind)
    assert abs(event["size"] - size) < 4 * event["size_sigma"] < 0.2 * abs(size)
    start, end = (made.readings["time"].search_sorted(event[key]) for key in ("start", "end"))
    slack = slack if slack > 1 else slack * samples
    assert abs(start - fault.start) <= slack and abs(end + 1 - (fault.stop or samples)) <= slack
    assert 0.93 < covered(result, made) < 0.97


def test_a_gain_error_with_an_offset():
    made = history(Fault("FT-6", "gain", "30 %"), Fault("FT-6", "bias", "-20 klb/h"), swing=0.4)
    meter = steamspec.run(SPEC, made.readings).meters.row(5, named=True)
    assert meter["verdict"] == "biased"
    assert abs(meter["gain_error"] - 0.3) < 4 * meter["gain_error_sigma"]
    assert abs(meter["offset"] + 20) < 4 * meter["offset_sigma"]


def test_changing_load_separates_meters_that_no_sample_can():
    spec = published_spec("s2", chain=["meter_bias"])
    for swing, verdicts in ((0.3, ["biased", "ok"]), (0, ["ambiguous", "ambiguous"])):
        made = steamspec.synthesize(spec, swing=swing, faults=[Fault("FT-11", "gain", "5 %")])
        assert steamspec.run(spec, made.readings).meters["verdict"][3:5].to_list() == verdicts


def test_spikes_and_a_dead_meter_are_left_to_the_other_methods():
    faults = [Fault("FT-8", "spike", "500 sigma", 100), Fault("FT-6", "gain", "-100 %", 500, 800)]
    made = history(*faults)
    data = made.readings.with_columns(pl.col("FT-6").clip(0))
    result = steamspec.run({**SPEC, "chain": ["meter_bias", "bayes"]}, data)
    assert result.events.select("subject", "method").rows() == [
        ("FT-8", "bayes"),
        ("FT-6", "bayes"),
    ]
    assert covered(result, made) > 0.93


@pytest.mark.slow
def test_three_gain_errors_a_day():
    found = detection.lasting_faults(SITE, 3, days=40)
    assert found["found"] >= 0.95
    assert found["wrong a day"] <= 0.15


@pytest.mark.slow
def test_autocorrelated_noise_is_no_fault():
    assert detection.lasting_faults(SITE, 0, days=30, memory=0.85)["days with any wrong"] <= 0.1


@pytest.mark.slow
def test_the_default_chain_has_honest_intervals():
    assert 0.93 <= detection.lasting_faults(SITE, 0, days=2, chain=None)["coverage"] <= 0.97
    assert detection.lasting_faults(SITE, 3, days=3, chain=None)["coverage"] >= 0.9
    assert detection.single_samples(SITE, None, 3, samples=500)["coverage"] >= 0.9


def test_a_transmitter_offset_under_pipe_laws():
    spec, typical = looped_network("gas")
    made = steamspec.synthesize(
        spec, samples=300, typical=typical, faults=[Fault("P-j2", "bias", "0.1 bar", 100)]
    )
    (event,) = steamspec.run({**spec, "chain": ["meter_bias"]}, made.readings).events.to_dicts()
    assert (event["subject"], event["kind"]) == ("P-j2", "offset")
    assert event["size"] == pytest.approx(0.1, abs=4 * event["size_sigma"])


@pytest.mark.slow
def test_passing_errors_at_a_steady_load_are_no_lasting_fault():
    figures = detection.single_samples(SITE, None, faults=3, samples=1000)
    assert figures["AVTI"] < 0.3 and figures["coverage"] > 0.9


@needs_third_party_data
def test_on_the_real_plant_neither_large_meter_is_blamed_alone():
    spec = published_spec("power_plant")
    del spec["chain"]
    result = steamspec.run(spec, PLANT_DATA)
    verdicts = dict(result.meters.select("instrument", "verdict").rows())
    assert verdicts["1FWS-FWFLW-A"] == verdicts["1FWS-STMFLW-A"] == "ambiguous"
    assert verdicts["S831"] == "uncheckable"
    events = result.events.filter(subject="1FWS-STMFLW-A", method="meter_bias")
    data = pl.read_csv(PLANT_DATA)
    steam = data["1FWS-STMFLW-A"]
    slope, intercept = np.polyfit(steam, data["1FWS-FWFLW-A"] + data["FW463"] - steam, 1)
    sizes = dict(events["unit", "size"].rows())
    assert sizes == pytest.approx({"%": -100 * slope / (1 + slope), "klb/h": -intercept}, rel=0.15)
    assert events["alternatives"].str.contains("1FWS-FWFLW-A").all()


def test_a_simulated_history_balances_and_has_the_stated_noise():
    made = history(samples=4000, autocorrelation=0.6, dropouts=0.05)
    truth, readings = (table.drop("time").to_numpy().T for table in (made.truth, made.readings))
    assert np.abs(SITE.incidence @ truth).max() < 1e-9
    errors = (readings - truth) / SITE.sigmas[:, None]
    assert np.nanstd(errors, axis=1) == pytest.approx(1, abs=0.08)
    assert np.nanmean(errors[:, 1:] * errors[:, :-1]) == pytest.approx(0.6, abs=0.03)
    assert np.isnan(readings).mean() == pytest.approx(0.05, abs=0.02)
    assert made.readings.equals(history(samples=4000, autocorrelation=0.6, dropouts=0.05).readings)


@pytest.mark.parametrize("case", sorted(path.name for path in PUBLISHED.iterdir() if path.is_dir()))
def test_any_spec_can_be_synthesized_and_explained(case, tmp_path, capsys):
    spec = PUBLISHED / case / "spec.yaml"
    assert (
        cli(capsys, "synthesize", spec, "--out", tmp_path / "d.csv", "--samples", 30, "--noise", 0)[
            0
        ]
        == 0
    )
    checks = steamspec.run(published_spec(case, chain=["reconcile"]), tmp_path / "d.csv").checks
    assert checks["chi2"].max() < 1e-3 and checks["converged"].all()
    assert (
        json.loads(cli(capsys, "explain", spec, "--format", "json")[1])["dof"] == checks["dof"][0]
    )


def test_synthesize_refuses_what_makes_no_sense(tmp_path, capsys):
    spec, out = PUBLISHED / "s2/spec.yaml", tmp_path / "d.csv"
    for fault, words in {
        "FT-111:gain:5%": '"FT-11"',
        "FT-1:gain:5 t/h": "in %",
        "FT-1:bias:1 bar": "t/h",
        "FT-1": "SUBJECT",
    }.items():
        status, _, message = cli(capsys, "synthesize", spec, "--out", out, "--fault", fault)
        assert status == 2 and words in message
    out.write_text("real readings")
    assert cli(capsys, "synthesize", spec, "--out", out)[0] == 2
    assert out.read_text() == "real readings"


def test_explain_gives_the_published_detectabilities_and_true_smallest_biases():
    meters = steamspec.explain(SPEC).meters
    wanted = expected("serth_heenan")
    assert meters["detectability"].to_list() == pytest.approx(
        list(wanted["detectability"].values()), abs=wanted["tolerance"]
    )
    errors = SITE.sigmas[:, None] * np.random.default_rng(0).normal(size=(28, 2000))
    errors[5] += meters["smallest_bias"][5]
    caught = SITE.run(SITE.flows[:, None] + errors, ["mt"]).flags["FT-6"] != "ok"
    assert caught.mean() == pytest.approx(0.9, abs=0.025)


def test_explain_names_groups_gaps_and_the_meter_that_closes_them():
    assert ["FT-11", "FT-12"] in steamspec.explain(PUBLISHED / "s2/spec.yaml").groups
    found = steamspec.explain(
        PUBLISHED / "gas_gathering/spec.yaml", like=PUBLISHED / "gas_gathering/data.csv"
    )
    assert found.unobservable == expected("gas_gathering")["unobservable"]
    assert found.suggestions["measures"][0] in found.unobservable
    assert column(found.suggestions, "observes")[0] == 4


@pytest.mark.parametrize(("size", "unit"), [("15 klb/h", "klb/h"), ("15 %", "%")])
def test_a_drifting_zero_is_told_from_a_drifting_gain(size, unit):
    made = history(Fault("FT-6", "drift", size, 400), samples=1440, swing=0.4)
    events = steamspec.run({**SITE.spec, "chain": ["meter_bias"]}, made.readings).events
    assert events.select("subject", "kind", "unit").rows() == [("FT-6", "drift", unit)]
    assert events["size"][0] == pytest.approx(15, rel=0.05)
