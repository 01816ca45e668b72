"""The accounts, against sums made minute by minute in plain Python."""

import math
from collections import defaultdict
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import steamspec
from support import column

MINUTE = timedelta(minutes=1)


def site(zone="UTC", flow="t/h", **changes):
    return {
        "steamspec": 1,
        "site": {"timezone": zone},
        "units": {"flow": flow},
        "nodes": {"header": {"loss": "2 t/h"}, "tee": "junction"},
        "streams": {
            "main": {"to": "header"},
            "mill": {"from": "header"},
            "link": {"from": "header", "to": "tee"},
            "dryer": {"from": "tee"},
        },
        "instruments": {
            "A": {"measures": "main.flow", "unit": "t/h", "sigma": "2 %"},
            "A2": {"measures": "main.flow", "unit": "t/h", "sigma": "3 t/h"},
            "B": {"measures": "mill.flow", "unit": "t/h", "sigma": "1 t/h"},
            "C": {"measures": "dryer.flow", "unit": "t/h", "sigma": "0.5 t/h"},
        },
        "totals": {"sold": "mill.flow + 2 * dryer.flow - 1 t/h"},
        "chain": ["reconcile"],
        **changes,
    }


def readings(times, dropouts=0.0):
    random = np.random.default_rng(1)
    mill, dryer = random.uniform(40, 80, len(times)), random.uniform(10, 30, len(times))
    flows = {"A": mill + dryer + 2, "A2": mill + dryer + 2, "B": mill, "C": dryer}
    for name, flow in flows.items():
        noisy = flow + random.normal(0, 1, len(times))
        flows[name] = np.where(random.random(len(times)) < dropouts, np.nan, noisy)
    return pl.DataFrame({"time": times, **flows}, nan_to_null=True)


def every(minutes, count, start=datetime(2024, 1, 1, tzinfo=UTC)):
    return [start + index * minutes * MINUTE for index in range(count)]


def line(result, name, period="day"):
    return result["accounts"].filter(name=name, period=period)


def plain_sums(times, minutes, rates, zone):
    """Per period: the total of a rate per hour, and the hours in which it is known."""
    totals, hours = defaultdict(float), defaultdict(float)
    for start, rate in zip(times, rates):
        for minute in range(minutes if not math.isnan(rate) else 0):
            day = (start + minute * MINUTE).astimezone(ZoneInfo(zone)).date()
            for key in (("day", day), ("month", day.replace(day=1))):
                totals[key] += rate / 60
                hours[key] += 1 / 60
    return totals, hours


@pytest.mark.parametrize(
    ("zone", "start"),
    [
        ("Europe/Berlin", datetime(2024, 3, 29, 7, 5, tzinfo=UTC)),
        ("Asia/Kolkata", datetime(2023, 12, 29, tzinfo=UTC)),
        ("America/Sao_Paulo", datetime(2018, 10, 31, tzinfo=UTC)),
    ],
)
def test_every_column_matches_a_plain_sum(zone, start):
    times = every(50, 200, start)
    del times[100:170]
    data = readings(times, dropouts=0.25)
    result = steamspec.run(site(zone), data)
    a, a2, b, c = (data[name].to_numpy() for name in ("A", "A2", "B", "C"))
    unknown = np.full(len(times), np.nan)
    metered = {
        "main": (np.where(np.isnan(a), a2, a), np.where(np.isnan(a), 3 + 0 * a2, 0.02 * a)),
        "mill": (b, 1 + 0 * b),
        "link": (unknown, unknown),
        "sold": (b + 2 * c - 1, math.hypot(1, 2 * 0.5) + 0 * b * c),
        "header": (unknown, unknown),
    }
    for name, (reading, reading_sigma) in metered.items():
        if name == "header":
            value, sigma = (column(result["losses"], f"header.{k}") for k in ("loss", "loss_sigma"))
        else:
            variable = name if name == "sold" else f"{name}.flow"
            value, sigma = column(result.values, variable), column(result.sigmas, variable)
        rates = {
            "metered [t]": reading,
            "metered_sigma [t]": reading_sigma,
            "reconciled [t]": value,
            "reconciled_sigma [t]": sigma,
            "correction [t]": value - reading,
        }
        sums = {header: plain_sums(times, 50, rate, zone) for header, rate in rates.items()}
        rows = result["accounts"].filter(name=name).to_dicts()
        keys = [(row["period"], row["start"].date()) for row in rows]
        assert set(sums["reconciled [t]"][0]) < set(keys)
        for key, row in zip(keys, rows):
            for header, (totals, _) in sums.items():
                plain = pytest.approx(totals[key], rel=1e-7, abs=1e-4) if key in totals else None
                assert row[header] == plain, header
            length = (row["end"].timestamp() - row["start"].timestamp()) / 3600
            assert row["coverage"] == pytest.approx(sums["reconciled [t]"][1][key] / length)
            assert row["metered_coverage"] == pytest.approx(sums["metered [t]"][1][key] / length)


@pytest.mark.parametrize(("month", "day", "hours"), [(3, 31, 23), (10, 27, 25)])
def test_a_day_of_the_clock_change_has_its_own_length(month, day, hours):
    times = every(30, 200, datetime(2024, month, day - 2, tzinfo=UTC))
    data = readings(times).with_columns(B=10.0)
    days = line(steamspec.run(site("Europe/Berlin"), data), "mill")
    (row,) = days.filter(pl.col("start").dt.day() == day).to_dicts()
    assert (row["metered [t]"], row["coverage"]) == (10 * hours, 1)


def test_systematic_errors_do_not_average_away_and_random_ones_do():
    data = readings(every(60, 24 * 31))
    sigmas = {}
    for options in ({}, {"uncertainty": "random"}):
        (row,) = line(steamspec.run(site(accounts=options), data), "mill", "month").to_dicts()
        sigmas[row["assumption"]] = row["metered_sigma [t]"]
    assert sigmas == pytest.approx({"systematic": 24 * 31, "random": math.sqrt(24 * 31)})


def test_correlated_meters_count_in_a_metered_total():
    spec = site(correlations=[{"between": ["B", "C"], "coefficient": 0.5}])
    (row,) = line(steamspec.run(spec, readings(every(60, 24))), "sold").to_dicts()
    assert row["metered_sigma [t]"] == pytest.approx(24 * math.sqrt(1 + 1 + 2 * 0.5))


def test_a_lost_sample_is_a_gap_unless_the_spec_bridges_it():
    data = readings([time for time in every(60, 24) if time.hour != 7]).with_columns(B=10.0)
    columns = ["metered [t]", "coverage"]
    assert line(steamspec.run(site(), data), "mill")[columns].row(0) == pytest.approx(
        (230, 23 / 24)
    )
    bridged = steamspec.run(site(accounts={"max_gap": "2 h"}), data)
    assert line(bridged, "mill")[columns].row(0) == (240, 1)


def test_jitter_and_a_change_of_the_sampling_rate_are_no_gaps():
    times = every(1, 1440) + every(10, 145, datetime(2024, 1, 2, tzinfo=UTC))
    times[5:1400:7] = [time + timedelta(seconds=15) for time in times[5:1400:7]]
    days = line(steamspec.run(site(), readings(times).with_columns(B=10.0)), "mill")
    assert days["metered [t]", "coverage"].rows()[:2] == [(240, 1), (240, 1)]


def test_a_stretch_with_most_samples_lost_is_not_taken_for_a_slower_rate():
    kept = np.r_[np.arange(144), 144 + np.cumsum(np.tile([3, 5, 1, 3], 11))]
    data = readings(every(10, 288)).with_columns(B=6.0)[kept]
    days = line(steamspec.run(site(), data), "mill")
    assert days["metered [t]"].to_list() == [144, 44]


def test_a_month_without_data_is_listed_as_empty():
    times = every(60, 5) + every(60, 5, datetime(2024, 3, 1, tzinfo=UTC))
    months = line(steamspec.run(site(), readings(times)), "mill", "month")
    assert months["reconciled [t]"].is_null().to_list() == [False, True, False]
    assert months["coverage"].to_list() == pytest.approx([5 / 744, 0, 5 / 744])


def test_one_sample_has_no_totals_and_data_without_times_no_accounts():
    data = readings(every(60, 1))
    days = line(steamspec.run(site(), data), "mill")
    assert days["metered [t]", "reconciled [t]", "coverage"].rows() == [(None, None, None)]
    assert "accounts" not in steamspec.run(site(), data.drop("time"))


def test_flagged_readings_stay_in_the_metered_total_and_are_counted():
    data = readings(every(10, 144))
    data = data.with_columns(B=pl.when(pl.int_range(144) < 36).then(500.0).otherwise("B"))
    spec = site(chain=["screen", "reconcile"])
    spec["instruments"]["B"]["range"] = ["0 t/h", "100 t/h"]
    (row,) = line(steamspec.run(spec, data), "mill").to_dicts()
    assert row["metered [t]"] == pytest.approx(data["B"].sum() / 6)
    assert row["metered_flagged"] == 0.25
    assert row["reconciled [t]"] < 80 * 24


def test_the_accounts_do_not_depend_on_the_blocks():
    data = readings(every(50, 120), dropouts=0.1)
    whole, cut = (steamspec.run(site("Asia/Kolkata"), data, chunk_size=n) for n in (None, 7))
    assert_frame_equal(whole["accounts"], cut["accounts"], check_exact=True)


@pytest.mark.parametrize(
    ("flow", "unit", "per_tonne"),
    [("kg/s", "kg", 1000), ("KLB/HR", "KLB", 1 / 0.45359237), ("kpph", "klb", 1 / 0.45359237)],
)
def test_totals_are_in_what_the_flow_unit_counts(flow, unit, per_tonne):
    data = readings(every(60, 24)).with_columns(B=10.0)
    days = line(steamspec.run(site(flow=flow), data), "mill")
    assert days[f"metered [{unit}]"][0] == pytest.approx(240 * per_tonne)


def test_a_liquid_is_counted_and_priced_by_volume():
    spec = site(
        flow="m3/h",
        fluid={"name": "liquid", "density": "800 kg/m3", "viscosity": "1 cP"},
        accounts={"prices": {"mill": "2 EUR/m3"}},
    )
    (row,) = line(
        steamspec.run(spec, readings(every(60, 24)).with_columns(B=60.0)), "mill"
    ).to_dicts()
    assert row["metered [m3]"] == pytest.approx(24 * 60 / 0.8)
    assert row["cost"] == pytest.approx(2 * row["reconciled [m3]"])


def test_cost_is_the_reconciled_total_at_its_price():
    data = readings(every(60, 24))
    prices = {"prices": {"sold": "12 USD/klb"}}
    days = steamspec.run(site(accounts=prices), data)["accounts"].filter(period="day")
    (row,) = days.drop_nulls("cost").to_dicts()
    assert (row["name"], row["currency"]) == ("sold", "USD")
    assert row["cost"] == pytest.approx(row["reconciled [t]"] * 12 / 0.45359237)
    assert row["cost_sigma"] == pytest.approx(row["reconciled_sigma [t]"] * 12 / 0.45359237)
    result = steamspec.run(site(accounts={**prices, "default_price": "30 € per t"}), data)
    (loss,) = line(result, "header").to_dicts()
    assert (loss["kind"], loss["currency"]) == ("loss", "€")
    assert loss["cost"] == pytest.approx(30 * loss["reconciled [t]"])


@pytest.mark.parametrize(
    ("prices", "message"),
    [
        ({"mill": "28"}, "is not a price"),
        ({"mill": "28 EUR/bar"}, "not a mass or a volume"),
        ({"mill": "28 EUR/ton"}, "ambiguous"),
        ({"mil": "28 EUR/t"}, 'Did you mean "mill"'),
        ({"mill": "28 EUR/m3"}, "density"),
    ],
)
def test_a_bad_price_is_refused(prices, message):
    with pytest.raises(steamspec.InputError, match=message):
        steamspec.run(site(accounts={"prices": prices}), readings(every(60, 3)))
