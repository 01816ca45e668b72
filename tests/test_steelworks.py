"""The demo, against the truth of its simulation."""

import numpy as np
import polars as pl
import pytest

import steamspec
from specs.steelworks.make_data import DAY, FAULTS, SPEC, simulate
from support import column
from support.report import Page

pytestmark = pytest.mark.slow

HOURS = 24 / DAY
DRIFT, FREEZE, LEAK = FAULTS


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    made = simulate()
    return made, steamspec.run(SPEC, made.readings, tmp_path_factory.mktemp("demo"))


def test_the_report_puts_the_planted_faults_first_with_their_true_masses(demo):
    made, result = demo

    def error(fault, stream):
        read, true = column(made.readings, fault.subject), column(made.truth, f"{stream}.flow")
        errors = read - true * np.nanmean((read / true)[: fault.start])
        return errors[fault.start : fault.stop] * HOURS

    masses = {
        DRIFT.subject: np.nansum(error(DRIFT, "to_steel")),
        FREEZE.subject: np.nansum(np.abs(error(FREEZE, "blower"))),
        LEAK.subject: 3 * (len(made.truth) - LEAK.start) * HOURS,
    }
    page = Page(result)
    stakes = {finding["title"].split()[0]: finding["stake"] for finding in page.findings}
    assert list(stakes) == sorted(stakes, key=stakes.get, reverse=True)
    assert stakes == pytest.approx(masses, rel=0.1)
    assert page.answers[0] == "Only after correction"


@pytest.mark.parametrize(
    ("fault", "kind", "size", "samples_off"),
    [(DRIFT, "drift", 12, DAY), (FREEZE, "frozen", None, 1), (LEAK, "leak", 3, 6)],
)
def test_each_fault_has_about_its_size_and_start(demo, fault, kind, size, samples_off):
    made, result = demo
    (event,) = result.events.filter(subject=fault.subject, kind=kind).to_dicts()
    if kind == "drift":
        # The event gives the meter's whole error, of which its calibration is a part.
        before = column(made.readings, fault.subject) / column(made.truth, "to_steel.flow")
        size = 100 * (np.nanmean(before[: fault.start]) * (1 + size / 100) - 1)
    assert event["size"] == (size and pytest.approx(size, rel=0.05))
    assert abs(made.truth["time"].index_of(event["start"]) - fault.start) <= samples_off


def test_no_good_meter_is_accused(demo):
    accused = demo[1].meters.filter(~pl.col("verdict").is_in(["ok", "uncheckable"]))
    assert dict(accused["instrument", "verdict"].rows()) == {
        DRIFT.subject: "biased",
        FREEZE.subject: "frozen",
    }


def test_the_accounts_hold_the_truth_within_their_uncertainty(demo):
    made, result = demo
    months = result["accounts"].filter(period="month")
    is_estimated = pl.col("kind").is_in(["stream", "total"]) & (pl.col("reconciled_sigma [t]") > 0)
    is_whole, scores = pl.col("coverage") == months["coverage"].max(), []
    for row in months.filter(is_estimated & is_whole).to_dicts():
        variable = row["name"] if row["kind"] == "total" else f"{row['name']}.flow"
        truth = column(made.truth, variable).sum() * HOURS
        scores.append(abs(row["reconciled [t]"] - truth) / row["reconciled_sigma [t]"])
    assert np.mean(np.less(scores, 1.96)) >= 0.9 and max(scores) < 3
    assert len(scores) > 30


def account_of_the_tee(demo):
    """What truly left it, which is its ordinary loss besides the leak; and that as found."""
    made, result = demo
    leaked = HOURS * sum(
        ((stream.end == LEAK.subject) - (stream.start == LEAK.subject))
        * column(made.truth, f"{name}.flow").sum()
        for name, stream in steamspec.load(SPEC).streams.items()
    )
    account = result["accounts"].filter(period="month", name=LEAK.subject)
    return leaked, *account["reconciled [t]", "reconciled_sigma [t]"].row(0)


def test_the_leaking_tee_s_account_holds_the_truth(demo):
    leaked, found, sigma = account_of_the_tee(demo)
    assert abs(found - leaked) < 1.96 * sigma < 0.25 * leaked


@pytest.mark.xfail(strict=True, reason="its interval is 20 % of what leaked")
def test_the_leaking_tee_s_account_is_known_to_a_tenth(demo):
    leaked, _, sigma = account_of_the_tee(demo)
    assert 1.96 * sigma < 0.1 * leaked
