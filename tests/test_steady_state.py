import numpy as np

from support.monitoring import assert_same_in_any_chunks, header, metered, run, swings

SPEC = header(["steady_state"])


def test_a_load_change_is_unsteady_while_it_lasts():
    load = np.interp(np.arange(600), [200, 220, 400, 401], [40, 90, 90, 50])
    columns = metered(np.random.default_rng(0), load, np.full(600, 30.0))
    result = assert_same_in_any_chunks(SPEC, columns, "checks")
    unsteady = set(np.flatnonzero(~result.checks["steady"].to_numpy()))
    assert {*range(201, 222), *range(400, 406)} <= unsteady <= {*range(195, 231), *range(395, 412)}
    assert result.events["kind"].to_list() == ["unsteady"] * 2


def test_slow_swings_and_constant_scatter_are_steady():
    rng = np.random.default_rng(1)
    for branches in (swings(3000, period=1440), rng.uniform(20, 80, (2, 3000))):
        assert run(SPEC, metered(rng, *branches)).checks["steady"].all()


def test_a_step_in_one_meter_is_no_excuse_unless_it_is_named():
    columns = metered(np.random.default_rng(2), *np.full((2, 300), 50.0))
    columns["F1"][150:] += 20
    assert run(SPEC, columns).checks["steady"].all()
    named = header([{"method": "steady_state", "instruments": ["F1"]}])
    assert not run(named, columns).checks["steady"][150]


def test_one_sample_is_steady():
    assert run(SPEC, {"F0": [3], "F1": [1], "F2": [2]}).checks["steady"].to_list() == [True]
