"""Small simulated sites for the tests of the monitoring methods."""

import numpy as np

import steamspec
from support import minutes


def header(chain, sigma="1 %", branches=2, **changes):
    """A main `F0` that feeds the branches `F1`, `F2`, ..., all metered."""
    streams = {"s0": {"to": "header"}} | {f"s{i + 1}": {"from": "header"} for i in range(branches)}
    instruments = {
        f"F{i}": {"measures": f"{stream}.flow", "unit": "t/h", "sigma": sigma}
        for i, stream in enumerate(streams)
    }
    site = {"nodes": {"header": "junction"}, "streams": streams, "instruments": instruments}
    return {"steamspec": 1, **site, "chain": chain, **changes}


def tags(chain, names):
    """Instruments without a network."""
    return {"steamspec": 1, "instruments": {name: {} for name in names}, "chain": chain}


def metered(rng, *branches, noise=0.01):
    """Readings of `header` for these true branch flows, with noise in proportion."""
    true = [sum(branches), *branches]
    return {f"F{i}": x * (1 + noise * rng.normal(size=len(x))) for i, x in enumerate(true)}


def swings(count, period=400):
    time = np.arange(count) * 2 * np.pi / period
    return 60 + 20 * np.sin(time), 40 + 10 * np.cos(time * 1.7)


def run(spec, columns, reference=None, **arguments):
    model = None if reference is None else steamspec.fit(spec, minutes(reference))
    return steamspec.run(spec, minutes(columns), model=model, **arguments)


def flagged(result, name, *labels):
    """Per sample: whether the instrument has one of these flags, or any."""
    flags = result.flags[name].to_numpy()
    return np.isin(flags, labels) if labels else flags != "ok"


def assert_same_in_any_chunks(spec, columns, *tables):
    from polars.testing import assert_frame_equal

    whole, cut = run(spec, columns), run(spec, columns, chunk_size=37)
    for table in ("flags", "events", "values", *tables):
        assert_frame_equal(whole[table], cut[table], rel_tol=1e-9)
    return whole
