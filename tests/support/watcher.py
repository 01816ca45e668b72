"""A watch in a process of its own. Its imports are loaded once, and each process is a fork."""

import httpx  # noqa: F401
import numpy as np
import sqlalchemy  # noqa: F401

import steamspec
from steamspec.jobs.watching import watch
from steamspec.network.network import Network
from steamspec.pipeline.chain import prepare
from steamspec.readings.table import Readings
from steamspec.results.finishing import Gathering

SPEC = {
    "steamspec": 1,
    "nodes": {"n": "junction"},
    "streams": {"a": {"to": "n"}, "b": {"from": "n"}},
    "instruments": {s: {"measures": f"{s}.flow", "unit": "t/h", "sigma": "1 %"} for s in "ab"},
    "chain": ["reconcile"],
}


def _load_the_engine():
    """Without polars, whose threads would not survive the fork."""
    readings = Readings(20, None, [np.ones(20)] * 2, [None] * 2)
    list(Gathering(prepare(Network(steamspec.load(SPEC)), readings)).blocks())


_load_the_engine()


def follow(spec, out, news):
    watch(spec, out=out, poll="10 ms", history="20 min", start="2024-01-01", log=news.send)
