"""The last sample of a run, which a live page and the metrics show."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from steamspec.pipeline.block import Block, take_samples
from steamspec.results.accounts import rounded
from steamspec.results.balances import MeteredBalances
from steamspec.results.collector import Collector, Outcome, Sample
from steamspec.results.wide import readings_in_result_units


class Latest(Collector):
    def digest(self, block: Block) -> tuple[Sample, list[dict[str, Any]]] | None:
        if block.positions[-1] != self.count - 1:
            return None
        last = take_samples(block, slice(len(block) - 1, len(block)))
        assert last.estimate is not None
        atmosphere = float(np.ravel(last.conditions.atmosphere)[0])
        readings = readings_in_result_units(last)[:, 0]
        return Sample(last.estimate.values[:, 0], readings, atmosphere), self._imbalances(last)

    def _imbalances(self, last: Block) -> list[dict[str, Any]]:
        balances = MeteredBalances(self.network)
        if not balances.names:
            return []
        with np.errstate(all="ignore"):
            metered, _, throughput = (cells[:, 0] for cells in balances.imbalances(last))
            flows, shares = rounded(metered, throughput), rounded(metered / throughput, 1.0)
        return [
            {
                "balance": " + ".join(names),
                "kg_per_s": flow,
                "share": share if math.isfinite(share) else None,
            }
            for names, flow, share in zip(balances.names, flows.tolist(), shares.tolist())
            if math.isfinite(flow)
        ]

    def add(self, digest: tuple[Sample, list[dict[str, Any]]] | None) -> None:
        if digest is not None:
            self._sample, self._balances = digest

    def finish(self, outcome: Outcome) -> None:
        outcome.latest = self._sample
        outcome.summary["latest_imbalances"] = self._balances
