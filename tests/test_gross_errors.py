"""The methods that work sample by sample, and the events that they give."""

import numpy as np
import polars as pl
import pytest
from scipy.stats import norm

import steamspec
from benchmarks import detection
from benchmarks.pipe_networks import looped_network
from support import PUBLISHED, column, minutes, published_spec
from support.dense import dense_solution, random_case

SITE = detection.serth_heenan()


def run(method, errors, **options):
    """One noise-free sample of the Serth and Heenan network, with these errors in sigmas."""
    readings = SITE.flows.copy()
    for meter, size in errors.items():
        readings[meter - 1] += size * SITE.sigmas[meter - 1]
    return SITE.run(readings[:, None], [{"method": method, **options}, "reconcile"])


def flagged(result, flag="gross_error", sample=0):
    return {name for name, cell in result.flags.row(sample, named=True).items() if cell == flag}


@pytest.mark.parametrize("method", ["imt", "mimt", "mp", "nt_mt", "glr", "bayes"])
def test_a_removed_meter_gets_its_value_from_the_balances(method):
    result = run(method, {6: 20})
    assert flagged(result) == {"FT-6"}
    readings = np.where(np.arange(28) == 5, np.nan, SITE.flows)
    values, sigmas, _, dof = dense_solution(
        SITE.incidence, np.arange(28), readings, np.diag(SITE.sigmas**2)
    )
    assert column(result.values, "S6.flow")[0] == pytest.approx(values[5], abs=0.1 * sigmas[5])
    assert column(result.sigmas, "S6.flow")[0] == pytest.approx(sigmas[5], rel=0.1)
    assert result.checks["dof"][0] == dof
    assert result.checks["chi2_raw"][0] == pytest.approx(
        400 * SITE.information[5, 5] * SITE.sigmas[5] ** 2
    )
    (event,) = result.events.to_dicts()
    assert (event["subject"], event["method"]) == ("FT-6", method)
    assert event["size"] == pytest.approx(20 * SITE.sigmas[5], rel=0.02)
    assert result.meters["verdict"][5] == "biased"


def test_mt_and_imt_follow_the_dense_formulas():
    rng = np.random.default_rng(0)
    errors = rng.normal(size=(28, 60)) + 12 * detection.draw_faulty(SITE, rng, 1, 60)
    readings = SITE.flows[:, None] + SITE.sigmas[:, None] * errors
    z = SITE.information @ readings / np.sqrt(np.diag(SITE.information))[:, None]
    fails = np.abs(z) > norm.ppf(1 - (1 - 0.95 ** (1 / 28)) / 2)
    assert ((detection.cells(SITE.run(readings, ["mt"]).flags) == "gross_error") == fails).all()
    removed = detection.cells(SITE.run(readings, ["imt"]).flags) == "gross_error"
    assert (removed[np.abs(z).argmax(axis=0), np.arange(60)] == fails.any(axis=0)).all()


def test_mimt_undoes_a_removal_that_breaks_a_bound():
    spec = {
        "steamspec": 1,
        "nodes": {"n": "junction"},
        "streams": {
            "main": {"to": "n"},
            "out": {"from": "n"},
            "vent": {"from": "n", "min": "0 t/h"},
        },
        "instruments": {
            n: {"measures": f"{n}.flow", "unit": "t/h", "sigma": "1 t/h"}
            for n in ("main", "out", "vent")
        },
    }
    data = minutes({"main": [100], "out": [120], "vent": [2]})
    assert flagged(steamspec.run({**spec, "chain": ["imt"]}, data), "ambiguous") == {
        "main",
        "out",
        "vent",
    }
    assert flagged(steamspec.run({**spec, "chain": ["mimt"]}, data), "ambiguous") == {"main", "out"}


@pytest.mark.parametrize("method", detection.METHODS)
def test_meters_that_cannot_be_told_apart_are_all_ambiguous(method):
    spec = published_spec("s2", chain=[method, "reconcile"])
    made = steamspec.synthesize(
        spec, samples=1, noise=0, faults=[steamspec.Fault("FT-11", "bias", "8 sigma")]
    )
    result = steamspec.run(spec, made.readings)
    assert flagged(result, "ambiguous") == {"FT-11", "FT-12"}
    assert method == "mt" or not flagged(result)
    assert "FT-12" in result.events.filter(subject="FT-11")["alternatives"][0]
    error = column(result.values, "X11.flow") - column(made.truth, "X11.flow")
    assert abs(error) < 1.96 * column(result.sigmas, "X11.flow")


def test_glr_does_not_blame_a_leak_on_a_meter():
    spec = published_spec("serth_heenan", chain=["glr", "reconcile"])
    faults = [steamspec.Fault("N4", "leak", "9 klb/h")]
    made = steamspec.synthesize(
        spec, samples=1, noise=0, swing=0, like=PUBLISHED / "serth_heenan/data.csv", faults=faults
    )
    result = steamspec.run(spec, made.readings)
    assert result.events.select("subject", "kind").rows() == [("N4", "leak")]
    assert column(result["losses"], "N4.loss")[0] == pytest.approx(9, rel=1e-3)
    assert not flagged(result)


def test_a_bad_node_without_a_bad_stream_suggests_a_leak():
    """Coarse meters at both neighbours clear the streams of the fine ones between them."""
    meters = {"a": 30, "b": 1, "c": 1, "d": 30}
    spec = {
        "steamspec": 1,
        "nodes": dict.fromkeys(("up", "middle", "down"), "junction"),
        "streams": {
            "a": {"to": "up"},
            "b": {"from": "up", "to": "middle"},
            "c": {"from": "middle", "to": "down"},
            "d": {"from": "down"},
        },
        "instruments": {
            n: {"measures": f"{n}.flow", "unit": "t/h", "sigma": f"{s} t/h"}
            for n, s in meters.items()
        },
        "chain": ["mp"],
    }
    events = steamspec.run(spec, minutes({"a": [100], "b": [100], "c": [90], "d": [90]})).events
    assert events.select("subject", "kind").rows() == [("middle", "leak")]
    assert events["size"][0] == pytest.approx(10)


@pytest.mark.parametrize(
    ("faults", "least_op", "most_avti"), [(0, None, 0.05), (3, 0.78, 0.30), (5, 0.68, 0.70)]
)
@pytest.mark.slow
def test_bayes_on_the_benchmark(faults, least_op, most_avti):
    found = detection.single_samples(SITE, "bayes", faults, samples=1000)
    assert found["AVTI"] <= most_avti
    assert least_op is None or found["OP"] >= least_op
    assert found["coverage"] >= (0.9 if faults else 0.93)


@pytest.mark.parametrize("seed", range(3))
def test_bayes_beats_imt_on_other_networks(seed):
    case = random_case(np.random.default_rng(seed), 12, 18, metered=1, decades=0.7)
    meters = {
        f"F{n}": {**case.spec["instruments"][f"F{first}"]}
        for n, first in enumerate(np.unique(case.meter_stream, return_index=True)[1])
    }
    sigmas = np.array([float(meter["sigma"].split()[0]) for meter in meters.values()])
    site = detection.Site({**case.spec, "instruments": meters}, case.truth, sigmas)
    bayes, imt = (
        detection.single_samples(site, method, 3, samples=300) for method in ("bayes", "imt")
    )
    assert bayes["OP"] > imt["OP"] and bayes["AVTI"] < imt["AVTI"] and bayes["error"] < imt["error"]


def test_bayes_copes_with_a_dead_meter_and_a_wild_one():
    assert flagged(run("bayes", {6: -40, 25: 1e5})) == {"FT-6", "FT-25"}


def test_the_largest_z_reproduces_the_published_power():
    assert detection.largest_z(SITE) == pytest.approx(0.554, abs=0.02)


def test_a_week_long_fault_is_one_event_among_chance_alarms():
    rng = np.random.default_rng(1)
    errors = rng.normal(size=(28, 20_000))
    errors[5, 5000:15_080] += 4
    events = SITE.run(SITE.flows[:, None] + SITE.sigmas[:, None] * errors, ["imt"]).events
    longest = events.sort("samples").row(-1, named=True)
    assert events.filter(subject="FT-6").height == 1
    assert longest["subject"] == "FT-6"
    assert abs(longest["start"] - 5000) < 20 and abs(longest["end"] - 15_080) < 20
    assert len(events) <= 3


def test_nobody_is_blamed_while_the_load_ramps():
    spec = published_spec("s2")
    data = steamspec.synthesize(spec, samples=300, swing=0).readings
    ramp = np.interp(np.arange(300), [0, 140, 160, 300], [1, 1, 2, 2])
    data = data.with_columns(pl.exclude("time") * pl.Series(ramp)).with_columns(
        pl.when(pl.int_range(300).is_between(145, 155))
        .then(pl.col("FT-1") * 1.3)
        .otherwise("FT-1")
        .alias("FT-1")
    )
    assert flagged(steamspec.run({**spec, "chain": ["imt"]}, data), sample=150)
    assert not flagged(steamspec.run({**spec, "chain": ["steady_state", "imt"]}, data), sample=150)


@pytest.mark.parametrize("method", detection.METHODS)
@pytest.mark.parametrize(("meter", "size"), [("P-j2", "25 sigma"), ("T-j3", "25 sigma")])
def test_pressure_and_temperature_instruments_are_tested_too(method, meter, size):
    spec, typical = looped_network("water", energy=True)
    made = steamspec.synthesize(
        spec, samples=2, typical=typical, noise=0, faults=[steamspec.Fault(meter, "bias", size, 1)]
    )
    result = steamspec.run({**spec, "chain": [method]}, made.readings)
    assert flagged(result, "ok") == set(spec["instruments"])
    assert meter in flagged(result, sample=1) | flagged(result, "ambiguous", 1)
