import numpy as np
import pytest
from scipy.linalg import null_space

import steamspec
from benchmarks.monitoring import frame, tree, tree_readings, variance_errors
from steamspec.network.network import Network
from steamspec_plugins.methods._noise import balances_among
from support import column
from support.monitoring import assert_same_in_any_chunks, header, metered, run, swings


def learnt(result):
    return result.meters["learnt_sigma"].to_numpy()


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("load", ["smooth", "steps", "wandering"])
def test_recovers_sigmas_under_load_swings_and_gross_errors(load, seed):
    assert np.abs(variance_errors(seed, load, 8000)).max() < 0.1


def test_the_balances_separate_noise_from_white_load():
    assert np.abs(variance_errors(0, "white", 40_000)).max() < 0.1


def test_the_stated_errors_are_honest():
    scores = []
    for seed in range(10):
        readings, sigmas = tree_readings(np.random.default_rng(seed), 2, 6000, "white")
        meters = steamspec.run(tree(2, ["variance"]), frame(readings)).meters
        scores += list((meters["learnt_sigma"] - sigmas) / meters["learnt_sigma_error"])
    assert 0.7 < np.sqrt(np.nanmean(np.array(scores, float) ** 2)) < 1.3


def test_gaps_a_lasting_bias_and_idle_hours_do_no_harm():
    rng = np.random.default_rng(1)
    a, b = swings(6000)
    b[:2500] = 0
    columns = {
        k: v + rng.normal(0, 0.5, 6000) * (v > 0) for k, v in metered(rng, a, b, noise=0).items()
    }
    columns["F0"][4000:] += 8
    columns["F1"][rng.random(6000) < 0.1] = np.nan
    assert learnt(run(header(["variance"], sigma="estimate"), columns)) == pytest.approx(
        [0.5] * 3, rel=0.1
    )


def test_learnt_sigmas_weigh_the_reconciliation_and_stated_ones_stay():
    columns = metered(np.random.default_rng(2), *swings(1000))
    spec = header(["screen", "spc", "variance"], sigma="estimate")
    spec["instruments"]["F0"]["sigma"] = "5 t/h"
    result = assert_same_in_any_chunks(spec, columns, "sigmas")
    branches = np.sum(learnt(result)[1:] ** 2)
    assert column(result.sigmas, "s0.flow")[0] == pytest.approx((1 / 25 + 1 / branches) ** -0.5)
    replaced = run(spec | {"chain": [{"method": "variance", "replace_stated": True}]}, columns)
    assert replaced.meters["mean_sigma"].to_numpy() == pytest.approx(learnt(replaced))


def test_the_plain_deviation_counts_load_as_noise():
    columns = metered(np.random.default_rng(3), *swings(500))
    result = run(header([{"method": "variance", "estimator": "deviation"}]), columns)
    assert learnt(result) == pytest.approx([np.std(x, ddof=1) for x in columns.values()])


def test_says_when_noise_cannot_be_separated():
    spec = header(["variance"], sigma="estimate")
    del spec["instruments"]["F2"]
    result = run(spec, metered(np.random.default_rng(4), *swings(500)))
    assert set(result.meters["learnt_from"]) == {"upper_bound"}
    assert any("cannot separate the noise of F0, F1" in note for note in result.summary["notes"])


def test_says_what_is_lacking():
    spec, rng = header(["variance"], sigma="estimate"), np.random.default_rng(5)
    with pytest.raises(steamspec.DataError, match="at least 32 samples, but has 10"):
        run(spec, metered(rng, *swings(10)))
    columns = metered(rng, *swings(200))
    with pytest.raises(steamspec.DataError, match=r"sigma of F2.*not constant"):
        run(spec, columns | {"F2": np.full(200, 40)})
    result = run(spec, columns, reference=columns | {"F2": np.full(200, np.nan)})
    assert set(result.flags["F2"]) == {"missing"} and result.checks["converged"].all()


@pytest.mark.parametrize("seed", range(5))
def test_balances_among_instruments_span_all_that_the_network_implies(seed):
    network = Network(steamspec.load(tree(3, ["variance"])))
    in_use = np.random.default_rng(seed).random(15) < 0.8
    incidence = np.zeros((7, 15))
    incidence[network.linear.rows, network.linear.columns] = network.linear.coefficients
    possible = null_space(incidence)[in_use]
    found = [
        [terms.get(row, 0) for row in np.flatnonzero(in_use)]
        for terms in balances_among(network, in_use)
    ]
    assert np.abs(found @ possible).max() < 1e-12
    assert np.linalg.matrix_rank(found) == in_use.sum() - np.linalg.matrix_rank(possible)
