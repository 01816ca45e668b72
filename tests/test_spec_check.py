"""Mistakes in the spec: each is named with its line and edit, and faults are not taken for them."""

import copy
import json
import re
from collections import Counter
from importlib.resources import files

import numpy as np
import polars as pl
import pytest
import yaml
from scipy.stats import multivariate_normal

import steamspec
from benchmarks import mistakes
from benchmarks.heating_ring import RING, hours_of_the_ring
from benchmarks.pipe_networks import looped_network
from steamspec import Fault, Imperfections
from steamspec_plugins.methods.spec_check import marginal, spells, windows
from support import ROOT, THIRD_PARTY, cli, column, matrix, minutes, needs_third_party_data

TEXT = (files("steamspec") / "starter" / "site.yaml").read_text(encoding="utf-8")
MILL = yaml.safe_load(TEXT)
FLAWS = Imperfections.usual("wander", "calibration", "loss", "damping")


@pytest.fixture(scope="module")
def made():
    return steamspec.synthesize(MILL, samples=1500, seed=3, noise=0.3, imperfections=FLAWS)


def coverage(result, made, streams):
    """A reversed stream's flow is negative."""
    flows = [f"{name}.flow" for name in streams]
    true, found, sigmas = (matrix(t, flows) for t in (made.truth, result.values, result.sigmas))
    return np.mean(np.abs(np.abs(found) - true) < 1.96 * sigmas)


@pytest.fixture(scope="module")
def by_right_spec(made):
    return steamspec.run(MILL, made.readings)


def named(spec, data):
    result = steamspec.run({**spec, "chain": ["spec_check"]}, data)
    return sorted(result.events.filter(method="spec_check")["kind", "subject"].rows())


def edited(*replacements):
    text = TEXT
    for old, new in replacements:
        assert old in text
        text = text.replace(old, new)
    return text


def without(*words):
    return "\n".join(line for line in TEXT.split("\n") if not any(word in line for word in words))


#: The spec's text; its events; a word of the line that is pointed at; and words of the edit.
WRONG = {
    "swapped": (
        edited(
            ("202: {measures: dryers", "202: {measures: digester"),
            ("302: {measures: digester", "302: {measures: dryers"),
        ),
        ["FT-202", "FT-302"], "FT-202:", "`measures: dryers.flow`",
    ),
    "reversed": (
        edited(("{from: header, to: pulp_mill}", "{from: pulp_mill, to: header}")),
        ["FT-301"], "pulp_main:", "`from: header, to: pulp_mill`",
    ),
    "misplaced": (
        edited(("evaporator: {from: pulp_mill}", "evaporator: {from: machine_hall}")),
        ["FT-303"], "evaporator:", "`from: pulp_mill`",
    ),
    "wrong_unit": (edited(("unit: kg/h ", "unit: t/h ")), ["FT-203"], "t/h    ", "`unit: kg/h`"),
    "unlisted_stream": (without("digester"), ["pulp_mill"], "streams:", "`{from: pulp_mill}`"),
}  # fmt: skip


@pytest.mark.parametrize("kind", WRONG)
def test_a_mistake_is_named_with_its_line_and_spoils_no_other_flow(
    kind, made, by_right_spec, tmp_path
):
    text, subjects, on_line, edit = WRONG[kind]
    (path := tmp_path / "site.yaml").write_text(text, encoding="utf-8")
    result = steamspec.run(path, made.readings)
    # The digester's flow passes the range of its meter for four samples.
    events = result.events.filter(pl.col("kind") != "out_of_range")
    assert events["kind", "subject"].rows() == [(kind, subject) for subject in subjects]
    detail = result.events["detail"][0]
    line = int(re.match(r"site\.yaml:(\d+): ", detail)[1])
    assert on_line in text.split("\n")[line - 1] and edit in detail
    assert result.summary["notes"][0] == detail
    doubted = result.meters.filter(~pl.col("verdict").is_in(["ok", "uncheckable"]))
    tags = [subject for subject in subjects if subject.startswith("FT")]
    assert doubted["instrument", "verdict"].rows() == [(tag, "misconfigured") for tag in tags]
    streams = yaml.safe_load(text)["streams"]
    assert coverage(result, made, streams) > coverage(by_right_spec, made, streams) - 0.1
    raised = [column(table, "steam_raised") for table in (result.values, made.truth)]
    # The boilers' meters are good to 1.5 %.
    assert np.abs(raised[0] / raised[1] - 1).mean() < 0.015
    assert path.read_text(encoding="utf-8") == text


def test_the_summary_the_report_and_validate_put_it_first(made, tmp_path, capsys):
    (path := tmp_path / "site.yaml").write_text(WRONG["reversed"][0], encoding="utf-8")
    made.readings.head(300).write_csv(data := tmp_path / "data.csv")
    _, printed, _ = cli(capsys, "run", path, data, "--out", tmp_path / "out")
    assert "pulp_main is drawn backwards" in printed.splitlines()[1]
    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert "First mend the spec" in page
    assert re.search(r"<h3>(.*?)</h3>", page)[1].startswith("A mistake in the spec: pulp_main")
    status, printed, _ = cli(capsys, "validate", path, "--data", data, "--format", "json")
    (problem,) = json.loads(printed)["problems"]
    assert status == 2 and "pulp_main:" in WRONG["reversed"][0].split("\n")[problem["line"] - 1]
    path.write_text(TEXT, encoding="utf-8")
    assert cli(capsys, "validate", path, "--data", data)[0] == 0


@pytest.mark.parametrize("power", [0.5, 2.0])
@pytest.mark.parametrize("has_range", [True, False])
def test_a_square_root_taken_twice_or_not_at_all(power, has_range, made):
    spec = copy.deepcopy(MILL)
    if not has_range:
        del spec["instruments"]["FT-302"]["range"]
    data = made.readings.with_columns((pl.col("FT-302") / 45) ** power * 45)
    assert named(spec, data) == [("square_root", "FT-302")]


def test_several_mistakes_are_found_together(made):
    spec = yaml.safe_load(WRONG["wrong_unit"][0])
    spec["streams"]["evaporator"] = {"to": "pulp_mill"}
    assert named(spec, made.readings) == [("reversed", "FT-303"), ("wrong_unit", "FT-203")]


def test_so_are_several_meters_in_one_wrong_unit(made):
    data = made.readings.with_columns(pl.col("FT-302", "FT-303") * 1000)
    assert named(MILL, data) == [("wrong_unit", "FT-302"), ("wrong_unit", "FT-303")]


def test_tags_that_were_swapped_between_meters_of_other_units(made):
    data = made.readings.rename({"FT-203": "FT-303", "FT-303": "FT-203"})
    assert named(MILL, data) == [("swapped", "FT-203"), ("swapped", "FT-303")]


def test_a_monitored_instrument_is_offered_for_the_stream_that_it_reads(made):
    spec = yaml.safe_load(without("digester"))
    spec["instruments"]["FT-302"] = {"unit": "t/h"}
    (problem,) = steamspec.validate(spec, made.readings)
    assert problem.cause.startswith("FT-302 reads a stream that leaves pulp_mill")


def test_a_line_that_is_left_out_is_found_at_both_ends(made):
    found = named(yaml.safe_load(without("pulp_main")), made.readings)
    assert found == [("unlisted_stream", "header"), ("unlisted_stream", "pulp_mill")]


def test_of_two_meters_in_series_either_may_have_the_wrong_unit():
    meter, rng = {"unit": "t/h", "accuracy": "2 %"}, np.random.default_rng(0)
    spec = {
        "steamspec": 1,
        "nodes": {"tee": "junction"},
        "streams": {"a": {"to": "tee"}, "b": {"from": "tee"}},
        "instruments": {"A": {"measures": "a.flow", **meter}, "B": {"measures": "b.flow", **meter}},
    }
    spec["instruments"]["A"]["unit"] = "kg/h"
    flow = (10 + 2 * np.sin(np.arange(200) / 20)) * (1 + 0.003 * rng.normal(size=(2, 200)))
    result = steamspec.run(spec, minutes({"A": flow[0], "B": flow[1]}))
    assert result.meters["verdict", "alternatives"].rows() == [
        ("ambiguous", "B"),
        ("ambiguous", "A"),
    ]
    assert np.isnan(column(result.values, "a.flow")).all()


def test_a_place_can_be_trusted(made):
    spec = yaml.safe_load(WRONG["unlisted_stream"][0])
    spec["chain"] = [{"method": "spec_check", "trust": ["pulp_mill"]}]
    assert steamspec.validate(spec, made.readings) == []
    spec["chain"][0]["trust"] = ["pulp_mil"]
    assert steamspec.validate(spec)[0].mend == 'Did you mean "pulp_mill"?'


FAULTS = [
    *(
        Fault(tag, "gain", f"{size} %", start)
        for tag in ("FT-301", "FT-302")
        for size in (-100, -95, -40, 10, 35, 100)
        for start in (0, 150, 750)
    ),
    *(
        Fault("pulp_mill", "leak", f"{size} t/h", start)
        for size in (3, 12)
        for start in (0, 150, 750)
    ),
    Fault("FT-302", "drift", "40 %", 0),
    Fault("FT-302", "bias", "8 t/h", 0),
    Fault("FT-302", "freeze", None, 0),
    Fault("FT-302", "freeze", None, 400),
]


@pytest.mark.slow
def test_faults_of_the_plant_are_not_blamed_on_the_spec():
    blamed = []
    for seed, fault in enumerate(FAULTS):
        options = {"seed": seed, "noise": 0.3, "imperfections": FLAWS, "faults": [fault]}
        readings = steamspec.synthesize(MILL, samples=1500, **options).readings
        blamed += [(fault, found)] if (found := named(MILL, readings)) else []
    assert len(blamed) <= len(FAULTS) / 20, blamed


def test_spikes_and_gaps_hide_nothing(made):
    rng, columns = np.random.default_rng(0), {}
    for tag in MILL["instruments"]:
        cells = made.readings[tag].to_numpy().copy()
        cells[rng.integers(len(cells), size=5)] = 999_999
        cells[(start := rng.integers(1300)) : start + 100] = np.nan
        columns[tag] = cells
    assert named(MILL, minutes(columns)) == []
    assert named(yaml.safe_load(WRONG["misplaced"][0]), minutes(columns)) == [
        ("misplaced", "FT-303")
    ]


@pytest.mark.parametrize("persistence", [0.0, 0.85])
def test_the_marginal_density_is_the_dense_one(persistence):
    rng = np.random.default_rng(0)
    values, shapes, sigmas = rng.normal(size=12), rng.normal(size=(4, 12)), rng.random(4)
    found = marginal.Marginal(values, shapes * sigmas[:, None], persistence)
    density, (scores, information) = found.log_density, found.scores(shapes)
    lags = np.abs(np.subtract.outer(*[np.arange(12)] * 2))
    for at in (45, 75):
        covariance = (shapes.T * sigmas**2) @ shapes + marginal.SCATTERS[
            at
        ] ** 2 * persistence**lags
        dense = multivariate_normal(cov=covariance).logpdf(values) + 6 * np.log(2 * np.pi)
        assert density[at] == pytest.approx(dense)
        assert scores[at] == pytest.approx(shapes @ np.linalg.solve(covariance, values))
        assert information[at] == pytest.approx(
            np.diag(shapes @ np.linalg.solve(covariance, shapes.T))
        )


def test_a_store_that_swings_within_a_window_or_two_hardly_shows_in_the_means():
    positions = np.arange(3024)
    swing = np.sin(2 * np.pi * positions / 90)
    plain, tapered = swing.reshape(48, -1).mean(axis=1), windows.Windows(positions).means(swing)
    assert tapered[1:-1].std() < plain.std() / 3


def test_spells_are_told_from_a_floor_that_follows_a_gain_error():
    rng = np.random.default_rng(0)
    flow, noise = 1 + 0.2 * rng.normal(size=(1, 48)), 0.001 * rng.normal(size=48)
    is_on = np.isin(np.arange(48), [5, 6, 20, 21, 22, 40])
    rows = spells.factors(0.02 * flow[0] + noise + 0.05 * is_on, 0.01 * flow)
    assert rows.any(axis=0)[is_on].all() and len(rows) < 2 * is_on.sum()
    assert not len(spells.factors(0.02 * flow[0] + noise, 0.01 * flow))


@pytest.fixture(scope="module")
def steam_mains():
    spec, typical = looped_network("steam", energy=True)
    spec["site"]["atmosphere"] = "1.013 bar"
    return spec, steamspec.synthesize(spec, samples=60, seed=0, typical=typical).readings


def test_gauge_pressure_that_is_taken_for_absolute(steam_mains):
    spec, readings = steam_mains
    assert named(spec, readings) == []
    (problem,) = steamspec.validate(spec, readings.with_columns(pl.col("P-j2") - 1.013))
    assert problem.cause == "P-j2 reads gauge pressure and not absolute"
    assert "`unit: barg`" in problem.mend
    assert named(spec, readings.with_columns(pl.col("P-j2") - 0.6)) == []


@pytest.mark.slow
@pytest.mark.parametrize(
    ("tag", "factor", "shift", "unit"),
    [
        ("P-j2", 100, 0, "kPaa"),
        ("P-j2", 14.5038, 0, "psia"),
        ("T-j3", 1.8, 32, "degF"),
        ("T-j3", 1, 273.15, "K"),
    ],
)
def test_a_gauge_or_thermometer_in_another_unit(steam_mains, tag, factor, shift, unit):
    spec, readings = steam_mains
    (problem,) = steamspec.validate(spec, readings.with_columns(pl.col(tag) * factor + shift))
    assert tag in problem.cause and f"`unit: {unit}`" in problem.mend


@pytest.mark.slow
def test_mistakes_on_a_heating_ring():
    data = hours_of_the_ring(48, seed=0)
    assert named(RING, data) == []
    crossed = data.rename({"TT-BS": "TT-BR", "TT-BR": "TT-BS"})
    assert named(RING, crossed) == [("swapped", "TT-BR"), ("swapped", "TT-BS")]
    assert named(RING, data.with_columns(pl.col("FT-D") / 3.6)) == [("wrong_unit", "FT-D")]


@pytest.mark.slow
@pytest.mark.parametrize("row", ["and lags", "all"])
def test_most_mistakes_on_plant_like_data_are_named(row):
    outcomes = Counter(one for seed in range(6) for one in mistakes.trial(row, seed).values())
    # The benchmark gives the rates. This bound is three standard errors below 85 % of 36.
    assert outcomes["named"] >= 24 and outcomes["doubted"] <= 1


@pytest.mark.slow
@needs_third_party_data
@pytest.mark.parametrize(
    ("spec", "data"),
    [
        (
            ROOT / "specs" / "coal_unit" / "spec.yaml",
            THIRD_PARTY / "power_plant" / "data_small.csv",
        ),
        (THIRD_PARTY / "pongau" / "spec.yaml", THIRD_PARTY / "pongau" / "data.csv"),
        (THIRD_PARTY / "gaslib_134" / "spec.yaml", THIRD_PARTY / "gaslib_134" / "true_flows.csv"),
    ],
)
def test_real_sites_are_not_doubted(spec, data):
    assert [
        problem for problem in steamspec.validate(spec, data) if problem.severity == "error"
    ] == []
