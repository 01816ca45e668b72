"""Which balances a draft finds in simulated data, and which it must not."""

from itertools import product

import numpy as np
import pytest

import steamspec
from benchmarks import drafting
from steamspec.drafting.lattice import reduced_basis

SAMPLES = 4000


def balances_of(*flows, seed=0):
    """The flows are FT-0, FT-1 and so on, each with 1 % of noise."""
    noise = np.random.default_rng(seed).normal(1, 0.01, (len(flows), SAMPLES))
    return steamspec.draft_spec(drafting.as_frame(np.array(flows) * noise))


@pytest.fixture
def loads():
    return drafting.daily_loads(np.random.default_rng(1), np.array([10.0, 6, 14]), 0.1, SAMPLES)


def test_lattice_reduction_keeps_the_lattice_and_finds_its_shortest_row():
    factor = np.random.default_rng(0).normal(size=(5, 5)) * [1, 1, 1, 0.1, 0.01]
    covariance = factor @ factor.T
    basis = reduced_basis(covariance)
    assert (basis == basis.round()).all() and abs(np.linalg.det(basis)) == pytest.approx(1)
    rows = np.array([row for row in product(range(-3, 4), repeat=5) if any(row)])
    least = np.einsum("ij,jk,ik->i", rows, covariance, rows).min()
    assert np.diag(basis @ covariance @ basis.T).min() <= least * (1 + 1e-9)


@pytest.mark.parametrize("flaw", ["step", "drift", "frozen", "gap", "spikes", "zeros"])
def test_a_faulty_meter_does_not_hide_its_balance(flaw, loads):
    main, time = loads.sum(axis=0), np.arange(SAMPLES)
    is_within = (time > 1000) & (time < 2000)
    spoilt = {
        "step": main * (1 + 0.15 * (time > 1500)),
        "drift": main * (1 + 0.15 * time / SAMPLES),
        "frozen": main,
        "gap": np.where(is_within, np.nan, main),
        "spikes": main * np.where(time % 97 == 0, 10, 1),
        "zeros": main * ((time < 1000) | (time > 1300)),
    }[flaw]
    cells = np.array([spoilt, *loads]) * np.random.default_rng(0).normal(1, 0.01, (4, SAMPLES))
    if flaw == "frozen":
        cells[0, is_within] = cells[0, 1000]
    assert steamspec.draft_spec(drafting.as_frame(cells)).balances == ["FT-0 = FT-1 + FT-2 + FT-3"]


def test_a_consumer_that_seldom_runs_is_in_the_balance_and_an_idle_one_is_not(loads):
    seldom = 4.0 * (np.arange(SAMPLES) % 2000 < 100)
    found = balances_of(loads.sum(axis=0) + seldom, *loads, seldom, 0 * seldom)
    assert found.balances == ["FT-0 = FT-1 + FT-2 + FT-3 + FT-4"]


@pytest.mark.parametrize("share", [0.5, 0.6])
def test_boilers_that_share_the_load_feed_one_junction(share, loads):
    total = loads.sum(axis=0)
    found = balances_of(share * total, (1 - share) * total, *loads)
    assert found.balances == ["FT-0 + FT-1 = FT-2 + FT-3 + FT-4"]


def test_a_stream_without_a_meter_leaves_only_a_hint(loads):
    found = balances_of(loads[0] + loads[2] + loads[1] / 2, loads[0], loads[2])
    assert not found.balances and "# Nearly a balance: " in found.text


def test_loads_that_never_vary_apart_give_instruments_alone(loads):
    found = balances_of(*(share * loads[0] for share in (1, 0.5, 0.3, 0.2, 0.2)))
    assert not found.balances and "\nstreams:" not in found.text
    assert any("the loads never vary apart" in note for note in found.notes)


@pytest.mark.parametrize("row", drafting.UNRELATED)
def test_unrelated_signals_give_no_balance(row):
    cells, _ = drafting.unrelated_export(row, seed=0, samples=SAMPLES)
    assert not steamspec.draft_spec(drafting.as_frame(cells)).balances


@pytest.mark.slow
def test_random_walks_that_happen_to_add_up_are_no_balance():
    # Four of these stay within 1 % of a sum of zero for the whole period.
    assert drafting.trial("random_walks", 1014)[:3] == (0, 0, 0)


@pytest.mark.slow
def test_a_small_consumer_without_a_meter_is_not_taken_for_a_loss():
    # It draws about 1 % of the flow through this plant's first header.
    assert drafting.trial("usual", 1049)[:3] == (6, 6, 0)


@pytest.mark.slow
@pytest.mark.parametrize(("row", "seeds"), [("usual", 6), ("faults", 3), ("daily_cycle", 1)])
def test_seven_of_eight_balances_are_found_and_no_false_one(row, seeds):
    there, true, false, _ = np.array([drafting.trial(row, seed) for seed in range(seeds)]).sum(0)
    assert true >= 7 / 8 * there and not false


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1])
def test_the_junctions_are_the_plants_own(seed, tmp_path):
    cells, _ = drafting.plant_export("usual", seed)
    steamspec.draft_spec(drafting.as_frame(cells), tmp_path / "spec.yaml")

    def junctions(spec):
        streams = {tag: spec.streams[own.measures[:-5]] for tag, own in spec.instruments.items()}
        return {
            frozenset(
                (tag, s.end == node) for tag, s in streams.items() if node in (s.start, s.end)
            )
            for node in spec.nodes
        }

    plant = steamspec.load(drafting.plant_like.plant(seed).spec)
    assert junctions(steamspec.load(tmp_path / "spec.yaml")) == junctions(plant)
