"""What the report says, read from its markup."""

import numpy as np
import pytest
from scipy.stats import chi2

import steamspec
from benchmarks.report_size import tree
from steamspec.plugin import Event, Findings
from steamspec.report import timeline
from steamspec_plugins.methods.reconcile import Reconcile
from support import PLANT_DATA, PUBLISHED, column, expected, minutes, needs_third_party_data
from support.report import Page

SAMPLES = 600


def site(**changes):
    flows = {"A": "main", "B": "mill", "C": "dryer", "D": "link"}
    return {
        "steamspec": 1,
        "site": {"atmosphere": "1 bar"},
        "nodes": {"header": "junction", "tee": "junction"},
        "streams": {
            "main": {"to": "header"},
            "mill": {"from": "header"},
            "link": {"from": "header", "to": "tee"},
            "dryer": {"from": "tee"},
        },
        "instruments": {
            **{
                n: {"measures": f"{s}.flow", "unit": "t/h", "sigma": "1 t/h"}
                for n, s in flows.items()
            },
            "P": {"measures": "header.pressure", "unit": "barg", "sigma": "0.1 bar"},
        },
        "chain": ["reconcile"],
        **changes,
    }


def sound(samples=SAMPLES, noise=1.0):
    random = np.random.default_rng(0)
    levels = {"A": 100.0, "B": 60.0, "C": 40.0, "D": 40.0, "P": 12.0}
    return {name: level + noise * random.normal(size=samples) for name, level in levels.items()}


@pytest.fixture
def reported(tmp_path, monkeypatch):
    """The page of a run whose one step reports these events and tables."""

    def run(events=(), readings=None, tables=None, **changes):
        findings = Findings(list(events), tables=tables or {})
        monkeypatch.setattr(Reconcile, "survey", lambda self, history: findings, raising=False)
        data = minutes(sound(noise=0) if readings is None else readings)
        return Page(steamspec.run(site(**changes), data, tmp_path))

    return run


def test_a_sound_site_says_so(tmp_path):
    page = Page(steamspec.run(site(), minutes(sound()), tmp_path))
    assert page.answers == ["Yes", "Nowhere", "None found"]
    assert page.section("findings") is None


def test_no_report_is_written_when_none_is_wanted(tmp_path):
    result = steamspec.run(site(), minutes(sound(20)), tmp_path, report=False)
    assert "accounts.csv" in result.summary["files"]
    assert not (tmp_path / "report.html").exists()


def test_findings_are_ranked_by_their_mass_and_priced(reported):
    readings = sound(noise=0)
    readings["A"][300:] *= 1.1
    readings["B"][120:] *= 1 - 0.25 * np.linspace(0, 1, 480)
    events = [
        Event(300, 600, "A", "gain", 10.0, 0.5, "%"),
        Event(120, 600, "B", "drift", -25.0, 6.0, "%"),
        Event(60, 180, "tee", "leak", 4.0, 0.1, "t/h"),
        Event(0, 600, "P", "offset", 0.5, 0.01, "barg"),
    ]
    page = reported(
        events, readings, accounts={"default_price": "10 EUR/t", "prices": {"main": "20 EUR/t"}}
    )
    assert [(finding["title"], finding["stake"]) for finding in page.findings] == [
        ("B has drifted to 25 % low", pytest.approx(60 * 0.25 / 2 * 8, rel=0.01)),
        ("A reads 10 % high", 100 * 0.1 * 5),
        ("tee leaked 4.0 t/h", 4 * 2),
        ("P reads 0.50 barg high", None),
    ]
    drift, gain, leak, offset = page.findings
    assert gain["How much"] == "+10.00 ± 0.98 % of the true value."
    assert gain["When"].startswith("Since 1 Jan 2024 05:00 (5 hours)")
    assert leak["When"] == "1 Jan 2024 01:00 to 1 Jan 2024 02:59 (2 hours). It has ended."
    assert "may have begun earlier" in offset["When"]
    assert (gain["How sure"][:9], drift["How sure"][:11]) == ("Very sure", "Fairly sure")
    assert page.answers[1:] == ["B", "118 t"]
    assert "8.00 t lost and 110 t metered wrongly. Worth 1,680 EUR." in page.section("answers")


def test_a_gain_and_an_offset_that_cancel_put_only_their_sum_at_stake(reported):
    readings = sound(noise=0)
    readings["A"] = readings["A"] * 0.8 + 23
    events = [
        Event(0, 600, "A", "gain", -20.0, 1.0, "%"),
        Event(0, 600, "A", "offset", 23.0, 1.0, "t/h"),
    ]
    (finding,) = reported(events, readings).findings
    assert (finding["title"], finding["stake"]) == ("A reads 20 % low and reads 23 t/h high", 30)


def test_no_one_size_heads_a_fault_of_several_parts(reported):
    events = [
        Event(0, 400, "A", "offset", 1.5, 0.1, "t/h"),
        Event(400, 600, "A", "offset", -9.0, 0.1, "t/h"),
    ]
    (finding,) = reported(events).findings
    assert (finding["title"], finding["stake"]) == ("A has an error that changes over time", 40)
    assert "-9.00 ± 0.20 t/h, from 1 Jan 2024 06:40" in finding["How much"]


def test_rivals_are_one_finding(reported):
    rivals = {"A": ("offset", 3.0), "B": ("offset", -3.0), "header": ("leak", 3.0)}
    events = [
        Event(
            0,
            600,
            name,
            "ambiguous",
            size,
            0.1,
            "t/h",
            tuple(set(rivals) - {name}),
            f"{kind}, if so",
        )
        for name, (kind, size) in rivals.items()
    ]
    page = reported(events)
    (finding,) = page.findings
    assert finding["title"] == "The fault is in A, B or a leak at header"
    assert finding["How much"] == (
        "Either A reads 3.0 t/h high; or B reads 3.0 t/h low; or header leaks 3.0 t/h."
    )
    assert page.answers[2] == "30.0 t"


def test_a_trouble_that_is_reported_twice_counts_once(reported):
    events = [
        Event(0, 600, "A", "offset", 3.0, 0.1, "t/h"),
        Event(0, 600, "A", "wet_steam", 2.0, None, "t/h", detail="The trap is full."),
    ]
    page = reported(events)
    assert page.answers[2] == "30.0 t"
    assert page.findings[1]["title"] == "A: wet steam"
    assert (page.findings[1]["stake"], page.findings[1]["Note"]) == (20, "The trap is full.")


def test_events_of_any_kind_and_subject_are_shown(reported):
    events = [Event(row, row + 1, f"thing {row}", "odd", np.nan) for row in range(12)]
    page = reported([*events, Event(0, 600, "network", "unsteady")])
    titles = [f["title"] for f in page.findings] + [row[0] for row in page.rows("findings")]
    assert titles == [f"thing {row}: odd" for row in range(12)]
    assert page.rows("observations")[0][0] == "The network is changing too fast for steady balances"


def test_a_frozen_meter_puts_its_distance_from_the_truth_at_stake(tmp_path):
    readings = sound()
    readings["D"][200:440] = 46.0
    page = Page(steamspec.run(site(chain=["screen", "reconcile"]), minutes(readings), tmp_path))
    (finding,) = page.findings
    assert finding["title"] == "D was frozen"
    assert finding["stake"] == pytest.approx(6 * 4, rel=0.03)
    assert page.answers[:2] == ["Only after correction", "D"]
    assert np.flatnonzero(page.series("D")["flag"]).tolist() == list(range(200, 440))


def test_an_absurd_reading_puts_no_more_than_the_flow_at_stake(tmp_path):
    spec, readings = site(chain=["screen", "reconcile"]), sound()
    spec["instruments"]["D"]["range"] = ["0 t/h", "80 t/h"]
    readings["D"][200:260] = -9999
    (finding,) = Page(steamspec.run(spec, minutes(readings), tmp_path)).findings
    assert finding["title"] == "D read outside its range"
    assert finding["stake"] == pytest.approx(40, rel=0.01)


def test_an_instrument_without_readings_needs_a_technician(tmp_path):
    data = minutes({**sound(), "P": np.full(SAMPLES, np.nan)})
    assert Page(steamspec.run(site(), data, tmp_path)).answers[:2] == ["Yes", "P"]


def test_the_test_as_metered_has_its_own_degrees_of_freedom(tmp_path):
    readings = sound(100)
    readings["D"][20:80] = 42.0
    result = steamspec.run(site(chain=["screen", "reconcile"]), minutes(readings), tmp_path)
    raw = column(result.checks, "chi2_raw")
    passing = np.count_nonzero(raw <= chi2.isf(0.05, 2))
    assert passing > np.count_nonzero(raw <= chi2.isf(0.05, column(result.checks, "dof")))
    assert f"They close in {passing} % of samples as metered" in Page(result).section("answers")


def test_junctions_that_an_unmetered_stream_joins_are_balanced_together(tmp_path):
    spec, readings = site(), sound(noise=0)
    del spec["instruments"]["D"], readings["D"]
    readings["A"] += 2
    readings["B"][:100] = np.nan
    page = Page(steamspec.run(spec, minutes(readings), tmp_path))
    assert page.rows("balances") == [["header and tee", "+2.00", "", "0", "101", "2.0 %", "2.00"]]


def test_the_accounts_of_the_period_add_up_the_months(tmp_path):
    data = minutes(sound(noise=0), start=np.datetime64("2024-01-31T20:00").item())
    rows = Page(steamspec.run(site(), data, tmp_path)).rows("accounts")
    assert rows[0] == ["main", "1,000", "100 %", "1,000 ± 15", "100 %", "0"]


def test_thinning_keeps_spikes_and_does_not_depend_on_the_blocks(tmp_path, monkeypatch):
    monkeypatch.setattr(timeline, "MOST_POINTS", 50)
    readings = sound()
    readings["P"][[77, 333]] = 1e9, -0.5
    whole, cut = (
        Page(steamspec.run(site(), minutes(readings), tmp_path / str(size), chunk_size=size))
        for size in (SAMPLES, 17)
    )
    buckets, series = readings["P"].reshape(50, 12), whole.series("P")
    for name, summary in (("low", np.min), ("high", np.max), ("measured", np.mean)):
        assert series[name] == pytest.approx(summary(buckets, axis=1), rel=2e-5)
    assert whole.data == cut.data
    assert whole.rows("balances") == cut.rows("balances")


def test_lines_break_at_a_gap(tmp_path):
    data = minutes(sound())[np.r_[0:100, 400:600]]
    assert Page(steamspec.run(site(), data, tmp_path)).data["breaks"] == [100]


def test_resistances_show_their_intervals(reported):
    table = {
        "stream": ["main", "mill"],
        "resistance [1/m4]": [850.0, np.nan],
        "sigma [1/m4]": [10.0, np.nan],
        "identifiable": [True, False],
    }
    page = reported(tables={"resistances": table})
    assert "in 1/m4" in page.section("resistances")
    rows = [row[:2] for row in page.rows("resistances")]
    assert rows == [["main", "850 ± 20"], ["mill", "not identifiable"]]


def test_the_substations_keep_their_order_and_units(reported):
    table = {
        "substation": ["mill", "dryer"],
        "heat [MWh]": [12.5, 40.0],
        "mass [t]": [538.0, None],
        "supply_temperature [degC]": [88.04, 90.0],
        "cooling [K]": [20.0, np.nan],
        "extra_flow [t/h]": [2.5, None],
        "extra_share": [0.12, None],
    }
    page = reported(tables={"substations": table})
    assert page.rows("substations") == [
        ["mill", "12.5", "538", "88.0", "20.0", "+2.50", "12 %"],
        ["dryer", "40.0", "–", "90.0", "–", "–", "–"],
    ]
    assert "Heat, in MWh Water, in t Supply, in degC Cooling, in K" in page.section("substations")


def test_one_sample_gives_the_vdi_table(tmp_path):
    case = PUBLISHED / "vdi2048"
    page = Page(steamspec.run(case / "spec.yaml", case / "data.csv", tmp_path))
    rows = {row[0]: row for row in page.rows("meters")}
    value, sigma = (expected("vdi2048")[key]["mHK.flow"] for key in ("values", "sigmas"))
    assert rows["FT-HK"][3] == f"{value:.2f} ± {1.96 * sigma:.2f}"
    assert page.answers[0] == "Yes"
    assert page.section("instruments") is page.section("accounts") is None


def test_meters_do_not_look_sound_while_the_balances_fail_unexplained(tmp_path):
    case = PUBLISHED / "s2"
    page = Page(steamspec.run(case / "spec.yaml", case / "data.csv", tmp_path))
    assert page.answers == ["No", "No fault is named", "Not known"]
    assert page.rows("meters")[0][:2] == ["FT-1", "fails the local test"]


def test_without_times_the_stake_is_a_flow(tmp_path):
    readings = sound(1, noise=0)
    readings["D"] += 20
    data = minutes(readings).drop("time")
    page = Page(steamspec.run(site(chain=["imt", "reconcile"]), data, tmp_path))
    assert page.answers == ["Only after correction", "D", "20.0 t/h"]


def test_a_spec_without_a_network_is_monitored(tmp_path):
    spec = {"steamspec": 1, "instruments": {name: {} for name in "ABC"}, "chain": ["spc", "pca"]}
    result = steamspec.run(spec, minutes(sound()), tmp_path)
    page = Page(result)
    assert page.answers == ["Cannot be tested", "Nowhere"]
    limits = result["spc"].select("red_low", "yellow_low", "yellow_high", "red_high")
    assert page.data["instruments"][0]["limits"] == list(limits.row(0))
    assert page.data["components"]["names"] == ["t2", "spe"]


def test_the_page_stays_small_however_large_the_run(tmp_path):
    """More readings than the charts have points, as in a year of minutes."""
    spec, data = tree(600, 1600)
    result = steamspec.run(spec, data, tmp_path, format="parquet")
    page = Page(result)
    assert len(page.data["x"]) * 600 > 0.7 * timeline.POINTS_IN_ALL
    assert len(page.source.encode()) < 12e6
    assert len(page.data["map"]["ends"]) == 600 and not page.data["diagram"]


@needs_third_party_data
def test_real_plant_data_with_gaps_of_weeks(tmp_path):
    result = steamspec.run(PUBLISHED / "power_plant" / "spec.yaml", PLANT_DATA, tmp_path)
    figures = expected("power_plant")
    assert Page(result).answers[0] == "No"
    months = result["accounts"].filter(name="main_steam", period="month")
    hours = figures["samples"] / 6
    mean = figures["means"]["main_steam.flow"]
    assert months["reconciled [klb]"].sum() == pytest.approx(mean * hours, rel=1e-5)
