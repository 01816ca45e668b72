"""`init --from` on exports of every shape. All data is simulated, but the power plant's."""

import json
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

import steamspec
from support import PLANT_DATA, ROOT, cli, column, exports, minutes, needs_third_party_data

CASES = ROOT / "tests" / "export_cases"
SAMPLES = 1500


def loads(count, seed=0, samples=SAMPLES):
    """Consumers of 5 to 15 t/h that wander apart."""
    rng = np.random.default_rng(seed)
    walks = np.exp(0.01 * rng.normal(size=(count, samples)).cumsum(axis=1))
    return rng.uniform(5, 15, (count, 1)) * walks


def read_by_meters(flows, seed=1):
    rng = np.random.default_rng(seed)
    return minutes({tag: own * rng.normal(1, 0.005, len(own)) for tag, own in flows.items()})


def drafted_spec(data, folder, **options):
    drafted = steamspec.draft_spec(data, folder / "draft" / "spec.yaml", **options)
    return drafted, steamspec.load(folder / "draft" / "spec.yaml")


def tags_of(spec):
    return [own.tag or name for name, own in spec.instruments.items()]


@pytest.mark.slow
@pytest.mark.parametrize("shape", exports.SHAPES)
def test_the_draft_of_any_shape_reads_the_right_values(shape, tmp_path):
    data = exports.saved(exports.SHAPES[shape], tmp_path)
    is_in_utc = shape in ("UTC by header", "zone in title")
    keys = {} if is_in_utc else {"timezone": "Europe/Berlin"}
    _, spec = drafted_spec(data, tmp_path, data_keys=keys)
    assert [tag.upper() for tag in tags_of(spec)] == list(exports.TAGS)
    times, values, *_ = exports.read(spec, None if spec.data.files else data)
    assert times == exports.TIMES
    assert_allclose(values, exports.VALUES)


@pytest.mark.parametrize(
    ("case", "units"),
    [
        ("apogee_key_block", {"FT-1": None, "FT-2": None}),
        ("elvaco_header_per_meter", {"70000001": "m3/h", "70000002": "m3/h"}),
        ("factorytalk_status", {"AI\\FT1": None, "AI\\FT2": None}),
        ("grafana_units_in_cells", {"FT-1": "m³/h", "TT-1": "°C"}),
        ("hobo_unit_and_serial", {"Temp": "°F"}),
        ("niagara_tag_in_title", {"Campus/SteamFlow": "lb/hr"}),
        ("proficy_dataquality", {"FT-1": None, "FT-2": None}),
        ("spanish_am_pm", {"FT-1": None, "FT-2": None}),
    ],
)
def test_a_vendors_layout_gives_its_tags_and_units(case, units, tmp_path):
    drafted, spec = drafted_spec(CASES / case / "data.csv", tmp_path)
    assert {name: own.unit for name, own in spec.instruments.items()} == units
    assert any("too little data" in note for note in drafted.notes)
    times = json.loads((CASES / case / "expected.json").read_text()).get("times")
    assert len(exports.read(spec)[0]) == len(times or range(4))


def test_dates_in_titles_and_stray_text_hide_no_tag(tmp_path):
    rows = exports.wide("# Exported: 2023-12-19\ntime,FT-1,FT-2,FT-3", "%Y-%m-%d %H:%M%z")
    text = rows.replace(str(exports.VALUES[0, 0]), "about 41.792", 1)
    data = exports.saved(text, tmp_path)
    with pytest.raises(steamspec.DataError, match="line 3, column 2"):
        steamspec.draft_spec(data)
    drafted = steamspec.draft_spec(data, data_keys={"missing_values": ["about*"]})
    assert drafted.tags == list(exports.TAGS)


@pytest.mark.slow
def test_an_untouched_export_gives_a_finding_in_two_commands(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    steamspec.init("simulated")
    assert cli(capsys, "init", "mill", "--from", "simulated/data.csv")[0] == 0
    status, printed, _ = cli(capsys, "run", "mill/spec.yaml", "--out", "results", "--no-report")
    assert status == 0 and "  biased: FT-201\n" in printed
    # The export states no unit, but only a thousandth of FT-203 closes its balance.
    text = Path("mill/spec.yaml").read_text(encoding="utf-8")
    assert "unit: kg/h, accuracy: 2 %}  # ASSUMED: unit and accuracy" in text

    status, _, errors = cli(capsys, "init", "mill", "--from", "simulated/data.csv")
    assert status == 2 and "already exists" in errors
    assert Path("mill/spec.yaml").read_text(encoding="utf-8") == text


def test_units_counters_and_twins_meet_in_one_junction(tmp_path):
    a, b, c = loads(3)
    flows = {"FT-1A [t/h]": a + b + c, "FT-1B [t/h]": a + b + c, "FT-2 [kg/s]": a / 3.6}
    data = read_by_meters(flows | {"FT-3 [TPH]": b, "FQ-4 [kg]": 1000 * c / 60})
    data = data.with_columns(pl.col("FQ-4 [kg]").cum_sum())
    drafted, spec = drafted_spec(data, tmp_path)
    assert drafted.duplicates == [("FT-1A", "FT-1B")] and len(spec.nodes) == 1
    assert spec.data.unit_names == {"TPH": "t/h"}
    values = steamspec.run(spec, data).values
    assert_allclose(column(values, "ft_1a.flow"), a + b + c, rtol=0.03)
    assert_allclose(column(values, "fq_4.flow"), c, rtol=0.05)


@pytest.mark.slow
def test_each_fluid_gets_its_own_network(tmp_path):
    flows = {}
    for unit, (a, b) in zip(("t/h", "Nm3/h", "m3/h"), loads(6).reshape(3, 2, -1)):
        flows |= {f"{unit[0]}{n} [{unit}]": own for n, own in enumerate((a + b, a, b))}
    drafted, spec = drafted_spec(read_by_meters(flows), tmp_path)
    assert sorted(drafted.balances) == ["N0 = N1 + N2", "m0 = m1 + m2", "t0 = t1 + t2"]
    assert steamspec.explain(spec, add=0).dof == 3


def test_balances_that_form_no_network_become_equations(tmp_path):
    # Each part stands in three sums, and a stream has only two ends.
    a, b, c, d = loads(4)
    sums = {"ab": a + b, "ac": a + c, "ad": a + d, "bc": b + c, "bd": b + d, "cd": c + d}
    flows = {f"{tag} [t/h]": own for tag, own in (dict(zip("abcd", (a, b, c, d))) | sums).items()}
    drafted, spec = drafted_spec(read_by_meters(flows), tmp_path)
    assert spec.equations and len(drafted.balances) == steamspec.explain(spec, add=0).dof == 6


def test_odd_tags_stay_as_they_are(tmp_path):
    tags = ["007", "NO", "a: b #c", 'say "x" \\', "流量 1", "{x}", "*y", "1e5", "MW", "null"]
    parts = loads(len(tags) - 1)
    data = read_by_meters(dict(zip(tags, [parts.sum(axis=0), *parts])))
    data.write_csv(tmp_path / "data.csv")
    drafted, spec = drafted_spec(tmp_path / "data.csv", tmp_path)
    assert tags_of(spec) == tags and len(drafted.balances) == 1
    assert_allclose(exports.read(spec)[1], data[:, 1:].to_numpy())


@pytest.mark.parametrize(
    "rows",
    [
        "Name,Unit,Descriptor,EngUnits\nA1,Boiler 1,Drum pressure,barg\nb2,Boiler 2,Feed,t/h\n",
        "Tag list\nTagName;Comment;Unit\nA1;Drum pressure;barg\nB2;Feed;t/h\nC3;Other;K\n",
        "A1,m.drum[0],Drum pressure,barg\nB2,,Feed,t/h\n",
    ],
)
def test_a_tag_list_gives_units_and_descriptions(rows, tmp_path):
    (tmp_path / "tags.csv").write_text(rows)
    data = minutes({"A1": [40, 41], "B2 [kg/s]": [3, 4]})
    _, spec = drafted_spec(data, tmp_path, tags=tmp_path / "tags.csv")
    found = [(own.unit, own.description) for own in spec.instruments.values()]
    assert found == [("barg", "Drum pressure"), ("kg/s", "Feed")]


def test_transmitters_are_paired_but_not_all_that_follows_the_load(tmp_path):
    (load,), rng = loads(1), np.random.default_rng(2)
    header = 30 + load / 5
    pressures = {"PT-1A": header, "PT-1B": header + 0.1, "PT-2": 0.9 * header}
    pressures["PT-3"] = header + 0.2 * np.sin(np.arange(SAMPLES) / 50)
    data = minutes({f"{t} [barg]": p + rng.normal(0, 0.02, SAMPLES) for t, p in pressures.items()})
    drafted, spec = drafted_spec(data, tmp_path)
    assert drafted.duplicates == [("PT-1A", "PT-1B")]
    verdicts = steamspec.run(spec, data).meters["verdict"].to_list()
    assert verdicts == ["ok", "ok", "uncheckable", "uncheckable"]


@pytest.mark.parametrize(
    ("text", "key", "value"),
    [
        ("time,F\n03/04/2025 23:00,1\n03/05/2025 00:00,2\n", "date_order", "month_first"),
        ("time,F\n03/04/2025 23:00,1\n04/04/2025 00:00,2\n", "date_order", "day_first"),
        (
            "time,F\n2025-03-04 10:00,1\n2025-03-04 10:00,2\n2025-03-04 11:00,2\n",
            "duplicates",
            "missing",
        ),
        ("time,F\n2025-03-04 10:00,1\n2025-03-04 11:00,-9999\n", "missing_values", ("-9999",)),
    ],
)
def test_a_data_key_that_is_guessed_says_so(text, key, value, tmp_path):
    drafted, spec = drafted_spec(exports.saved(text, tmp_path), tmp_path)
    assert getattr(spec.data, key) == value
    (line,) = (line for line in drafted.text.splitlines() if line.startswith(f"  {key}:"))
    assert "# GUESS: " in line


def test_a_key_that_would_change_readings_is_asked_for(tmp_path, capsys):
    data = exports.saved('time,F\n2025-03-04 10:00,"1,234"\n2025-03-04 11:00,"1,250"\n', tmp_path)
    status, _, errors = cli(capsys, "init", tmp_path, "--from", data)
    assert status == 2 and "data.decimal" in errors and "--set" in errors
    assert cli(capsys, "init", tmp_path, "--from", data, "--set", "decimal=comma")[0] == 0
    assert_allclose(exports.read(tmp_path / "spec.yaml")[1], [[1.234], [1.25]])


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--from", "absent.csv"], "absent.csv: no such file"),
        (["--from", "words.csv"], "words.csv: found no column of readings"),
        (["--from", "data.csv", "--tags", "words.csv"], "words.csv: no column holds any tag"),
        (["--from", "data.csv", "--tags", "absent.csv"], "absent.csv: cannot read"),
        (["--from", "data.csv", "--set", "decimel=comma"], "decimal"),
        (["--tags", "words.csv"], "--from"),
        (["--from", CASES / "pi_resize_truncated" / "data.xlsx"], "Resize"),
    ],
)
def test_bad_input_is_refused_and_nothing_is_written(
    arguments, words, tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    exports.saved(exports.wide(stamp="%Y-%m-%d %H:%M%z"), tmp_path)
    Path("words.csv").write_text("some,words\nand,more\n")
    status, _, errors = cli(capsys, "init", "site", *arguments)
    assert status == 2 and words in errors and not Path("site").exists()


@pytest.mark.slow
@needs_third_party_data
def test_the_power_plants_draft_pairs_its_duplicates_and_runs(tmp_path):
    drafted, spec = drafted_spec(PLANT_DATA, tmp_path, tags=PLANT_DATA.with_name("meta_data.csv"))
    meters = spec.instruments
    assert len(meters) == 99 and meters["S833"].unit == "PSIG"
    assert meters["S633"].measures == meters["PERFTEST-S633"].measures is not None
    assert ("1JT66801S", "1LDC-GROSS-MW") in drafted.duplicates
    # These follow each other closely, but lie on either side of a valve or a heater.
    assert not any(meters[tag].measures for tag in ("S640", "FW451", "FW611", "S613"))
    assert steamspec.run(spec).summary["counts"]["tested"] == 1846
