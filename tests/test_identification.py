"""`phr_matrix` and `phr_fit`."""

import copy

import numpy as np
import polars as pl
import pytest
from scipy.optimize import brentq

import steamspec
from benchmarks.identification import Tree, accuracy, published_tree
from benchmarks.pipe_networks import looped_network
from support import (
    PLANT_DATA,
    PUBLISHED,
    ROOT,
    column,
    expected,
    needs_third_party_data,
    published_spec,
)

TREE, WANTED = published_tree(), expected("district_heating")
METHODS = ["phr_matrix", "phr_fit"]
RING = {
    "feed": 3e-4,
    "south_east": 9e-4,
    "north_east": 2e-3,
    "south_west": 5e-4,
    "north_west": 1.2e-3,
}


@pytest.mark.parametrize("name", WANTED["resistances"])
def test_the_papers_three_tables(name):
    table = steamspec.run(
        PUBLISHED / "district_heating/spec.yaml", PUBLISHED / "district_heating" / name
    )["resistances"]
    found = dict(table.select("stream", "resistance").rows())
    assert found == pytest.approx(WANTED["resistances"][name], rel=WANTED["relative_tolerance"])
    assert table["identifiable"].all() and set(table["unit"]) == {"h2/m5"}


def ring_condition(loads, shut=None):
    """The example ring's readings, from the one equation of its loop."""
    east, north, west = loads

    def flows(around):
        return dict(
            zip(RING, (sum(loads), east + around, around, west + north - around, north - around))
        )

    def heads(around):
        return {name: RING[name] * flow * abs(flow) for name, flow in flows(around).items()}

    def mismatch(around):
        lost = heads(around)
        return lost["south_east"] + lost["north_east"] - lost["south_west"] - lost["north_west"]

    around = (
        {"north_east": 0.0, "north_west": north}[shut]
        if shut
        else brentq(mismatch, -500, 500, xtol=1e-13)
    )
    lost = {name: head * 968 * 9.80665 / 1e5 for name, head in heads(around).items()}
    south = 10 - lost["feed"]
    at_east, at_west = south - lost["south_east"], south - lost["south_west"]
    at_north = (
        at_west - lost["north_west"] if shut == "north_east" else at_east - lost["north_east"]
    )
    readings = {
        "PT-E": at_east,
        "PT-N": at_north,
        "PT-W": at_west,
        "FT-E": east,
        "FT-N": north,
        "FT-W": west,
    }
    return readings | {name: float(name == shut) for name in ("north_east", "north_west")}


@pytest.mark.parametrize(
    ("method", "shut"), [("phr_matrix", ["north_east", "north_west"]), ("phr_fit", [None])]
)
def test_a_looped_network_is_recovered_exactly(method, shut):
    spec = steamspec.load(ROOT / "specs/heating_looped/spec.yaml").model_dump(
        by_alias=True, exclude_unset=True
    )
    del spec["instruments"]["PT-S"]
    for name in ("north_east", "north_west"):
        spec["streams"][name]["closed"], spec["instruments"][name] = name, {}
    loads = np.random.default_rng(0).uniform(20, 90, (12, 3))
    data = pl.DataFrame(
        [ring_condition(row, shut[number % len(shut)]) for number, row in enumerate(loads)]
    )
    result = steamspec.run({**spec, "chain": [method]}, data)
    assert dict(result["resistances"].select("stream", "resistance").rows()) == pytest.approx(
        RING, rel=1e-5
    )
    # The steps that follow use the values: without them nothing tells the pressure at south.
    wanted = 10 - RING["feed"] * loads.sum(axis=1) ** 2 * 968 * 9.80665 / 1e5
    assert column(result.values, "south.pressure") == pytest.approx(wanted, abs=1e-4)


@pytest.mark.parametrize(("conditions", "most_error"), [(24, 0.023), (200, 0.01)])
@pytest.mark.slow
def test_phr_fit_is_accurate_and_honest(conditions, most_error):
    error, covered = accuracy(TREE, "phr_fit", conditions, trials=30)
    assert error <= most_error
    assert 0.90 <= covered <= 0.98


def test_outliers_and_missing_readings():
    rng = np.random.default_rng(0)
    cells = TREE.varied(200, rng).to_numpy().copy()
    cells[rng.random(cells.shape) < 0.05] = np.nan
    cells[::10, 2] *= 1.3
    result = steamspec.run({**TREE.spec, "chain": ["phr_fit"]}, pl.DataFrame(cells, TREE.tags))
    table = result["resistances"]
    assert (np.abs(table["resistance"] - TREE.resistances) < 3.5 * table["sigma"]).all()
    assert any("outliers" in note for note in result.summary["notes"])


@pytest.mark.parametrize("method", METHODS)
def test_proportional_conditions_identify_nothing(method):
    rng = np.random.default_rng(0)
    table = TREE.identify(TREE.readings(np.ones((6, 1)) * rng.uniform(0.6, 1.1, 100), rng), method)
    assert not table["identifiable"].any() and table["resistance"].null_count() == 11
    assert table["note"].str.contains("different proportions").all()
    known = table.row(2, named=True)
    assert known["combination"].startswith("p3 - 0.25")
    assert known["combination_value"] == pytest.approx(0.0042 - 0.25 * 0.0232, rel=0.03)


@pytest.mark.parametrize("method", METHODS)
def test_pipes_in_series_and_one_that_never_flowed(method):
    spec = copy.deepcopy(TREE.spec)
    spec["nodes"]["half_way"] = "junction"
    spec["streams"]["p4"]["to"] = "half_way"
    spec["streams"]["p4b"] = {"from": "half_way", "to": "n2", "resistance": "unknown"}
    spec["instruments"]["FT-6"]["sigma"] = "0.1 m3/h"
    rng = np.random.default_rng(1)
    tree = Tree(spec, [*TREE.resistances, 0.01], TREE.demands * [1, 1, 1, 1, 1, 0])
    data = tree.varied(100, rng).with_columns(pl.Series("FT-6", rng.normal(0, 0.1, 100)))
    rows = {row["stream"]: row for row in tree.identify(data, method).to_dicts()}
    assert [name for name, row in rows.items() if not row["identifiable"]] == ["p4", "p10", "p4b"]
    assert rows["p4"]["combination"] == "p4 + p4b"
    assert rows["p4"]["combination_value"] == pytest.approx(0.0332, rel=0.02)
    assert "pressure reading at half_way" in rows["p4"]["note"]
    assert "never flowed" in rows["p10"]["note"]


def test_a_resistance_stays_positive():
    tree = Tree(TREE.spec, TREE.resistances * np.r_[1, 1, 1, 1, -0.2, np.ones(6)], TREE.demands)
    assert 0 < tree.identify(tree.varied(30, np.random.default_rng(0)))["resistance"][4] < 1e-5


@pytest.mark.parametrize("fluid", ["gas", "steam"])
@pytest.mark.slow
def test_compressible_loops_with_elevations_and_two_sources(fluid):
    spec, typical = looped_network(fluid, 4, 1)
    pipes = [name for name in spec["streams"] if name[0] == "p"]
    for name in pipes:
        spec["streams"][name]["resistance"] = "unknown"
    for node in ("j1", "j3"):
        spec["instruments"][f"P-{node}"] = {
            **spec["instruments"]["P-j0"],
            "measures": f"{node}.pressure",
        }
    truth = dict(
        zip(
            pipes,
            np.random.default_rng(0).uniform(4e4, 1e5, len(pipes)) * (3 if fluid == "gas" else 0.3),
        )
    )
    typical |= {f"{name}.resistance": f"{value} 1/m4" for name, value in truth.items()}
    data = steamspec.synthesize(spec, samples=1000, swing=0.4, typical=typical).readings
    table = steamspec.run({**spec, "chain": ["phr_fit"]}, data)["resistances"]
    assert (
        np.abs(table["resistance"] - np.array(list(truth.values()))) < 3.5 * table["sigma"]
    ).all()
    assert (table["sigma"] / table["resistance"]).median() < 0.05


def test_a_transmitters_offset():
    data = TREE.varied(300, np.random.default_rng(0)).with_columns(pl.col("PT-3") + 2)
    result = steamspec.run(
        {**TREE.spec, "chain": [{"method": "phr_fit", "offsets": ["PT-3"]}]}, data
    )
    meter, table = result.meters.row(2, named=True), result["resistances"]
    assert abs(meter["offset"] - 2) < 3 * meter["offset_sigma"] < 0.5
    assert (np.abs(table["resistance"] - TREE.resistances) < 3.5 * table["sigma"]).all()
    assert result.checks["passed"].mean() > 0.9


def test_fouling_shows_against_the_design_and_is_stored_and_written(tmp_path):
    path = ROOT / "specs/heating_branched/spec.yaml"
    (tmp_path / "fouled.yaml").write_text(
        path.read_text().replace("length: 650 m,", "length: 650 m, roughness: 2 mm,")
    )
    data = steamspec.synthesize(tmp_path / "fouled.yaml", samples=200).readings
    steamspec.fit(path, data, tmp_path / "model.json")
    result = steamspec.run(path, data[:5], tmp_path / "out", model=tmp_path / "model.json")
    table = result["resistances"]
    assert table["roughness [mm]"].to_list() == pytest.approx(
        [0.2, 0.2, 2, 0.2, 0.2, 0.2], rel=0.15
    )
    assert table["ratio"][2] > 1.9
    assert "Pipe resistances, in bar/(t/h)^2" in (tmp_path / "out/report.html").read_text()

    before, after = (
        file.read_text().splitlines() for file in (path, tmp_path / "out/identified.yaml")
    )
    assert len(before) == len(after) and sum(old != new for old, new in zip(before, after)) == 6
    written = steamspec.load(tmp_path / "out/identified.yaml").streams["trunk"].resistance
    assert written.number == pytest.approx(table["resistance"][0], rel=1e-5)


def test_a_prior_gives_values_where_the_data_cannot():
    spec = steamspec.load(ROOT / "specs/heating_branched/spec.yaml").model_dump(
        by_alias=True, exclude_unset=True
    )
    data = steamspec.synthesize(spec, samples=1).readings
    table = steamspec.run({**spec, "chain": [{"method": "phr_fit", "prior": "20 %"}]}, data)[
        "resistances"
    ]
    assert not table["identifiable"].any()
    assert table["ratio"].to_list() == pytest.approx([1] * 6, abs=0.1)
    assert (table["sigma"] / table["resistance"]).max() < 0.2


def test_values_are_written_into_block_style_and_inherited_entries(tmp_path):
    from steamspec.plugin import with_stream_values

    text = """\
steamspec: 1
nodes: {a: source, b: sink}
streams:
  one: &pipe
    from: a  # kept
    to: b
    resistance: unknown
  two:
    <<: *pipe
  three: {<<: *pipe}
"""
    (tmp_path / "spec.yaml").write_text(text)
    edited = with_stream_values(
        steamspec.load(tmp_path / "spec.yaml"), "resistance", {"one": "1 h2/m5", "two": "2 h2/m5"}
    )
    (tmp_path / "spec.yaml").write_text(edited)
    assert [str(s.resistance) for s in steamspec.load(tmp_path / "spec.yaml").streams.values()] == [
        "1 h2/m5",
        "2 h2/m5",
        "unknown",
    ]
    assert "from: a  # kept" in edited


@pytest.mark.parametrize("method", METHODS)
def test_without_pressures_it_says_so(method):
    data = TREE.varied(5, np.random.default_rng(0)).with_columns(pl.col("^[PF]T.*$") * np.nan)
    with pytest.raises(steamspec.DataError, match="cannot identify anything"):
        TREE.identify(data, method)


def superheater(drum_temperature):
    spec = published_spec(
        "power_plant",
        balances=["mass", "momentum"],
        chain=[{"method": "phr_fit", "offsets": ["S801"]}],
    )
    meters = {
        "1FWS-STMFLW-A": ("steam.flow", "klb/h", "1 %"),
        "S801": ("drum.pressure", "psig", "2 psi"),
        "S833": ("turbine.pressure", "psig", "2 psi"),
        "S831": ("turbine.temperature", "degF", "2 degF"),
    } | ({"S804": ("drum.temperature", "degF", "2 degF")} if drum_temperature else {})
    spec["instruments"] = {"BAROMETRIC-PRESS": {"unit": "IN HG"}} | {
        tag: dict(zip(("measures", "unit", "sigma"), entry)) for tag, entry in meters.items()
    }
    spec["nodes"] = {"drum": "source", "turbine": "sink"}
    spec["streams"] = {"steam": {"from": "drum", "to": "turbine", "resistance": "unknown"}}
    result = steamspec.run(spec, PLANT_DATA)
    found = (
        result["resistances"].row(0)[1:3],
        result.meters.filter(instrument="S801").select("offset", "offset_sigma").row(0),
    )
    return found[0][0], found[1][0]


@needs_third_party_data
def test_the_real_superheater():
    resistance, offset = superheater(drum_temperature=False)
    assert resistance == pytest.approx(855, rel=0.1)
    assert offset == pytest.approx(7.3, abs=2.5)
    # The saturated drum's density is twice the main steam's, which raises the mean and so K.
    assert superheater(drum_temperature=True)[0] > 1.4 * resistance


def test_a_model_whose_step_the_chain_lacks_is_mentioned():
    data = TREE.varied(10, np.random.default_rng(0))
    model = steamspec.fit({**TREE.spec, "chain": ["phr_fit"]}, data)
    result = steamspec.run({**TREE.spec, "chain": ["reconcile"]}, data, model=model)
    assert any(note.startswith("phr_fit: the model holds") for note in result.summary["notes"])
