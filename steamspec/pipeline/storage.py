"""Gives each store its net inflow, from how its pressure or its level changes.

    storage = capacity · d(pressure or level)/dt

That is a reading like any other, with a sigma, so the samples are still reconciled one by one.
"""

from __future__ import annotations

import numpy as np

from steamspec.arrays import Floats, Indices, Mask
from steamspec.estimation.problem import situation_of
from steamspec.network.network import Network
from steamspec.network.stores import Stores
from steamspec.pipeline.block import Block, ledger_of
from steamspec.pipeline.history import History
from steamspec.pipeline.rates import REACHES, noise_of, rates_of, shifted
from steamspec.readings.sampling import seconds_and_stretches

_MOST_SAMPLES = 4000
# Away from the gauges, a rate is taken to be off by this share of how much theirs differ, and by
# this share of itself.
_OF_SPREAD, _OF_RATE = 0.5, 0.1


class StorageStep:
    stage, context = "screening", max(REACHES)

    def __init__(self, network: Network, history: History) -> None:
        self._stores, places = Stores(network.engine), network.engine.site.places
        self._seconds, self._stretches = seconds_and_stretches(
            history.times, network.spec.accounts.max_gap
        )
        place_of = {variable: place for place, variable in enumerate(places.pressure.tolist())}
        is_gauge = network.measures("pressure")
        is_level = np.isin(network.measured, self._stores.levels) & (network.measured >= 0)
        self._rows = np.flatnonzero(is_gauge | is_level)
        self._variables = network.measured[self._rows]
        #: A stated pressure is a gauge that stands still. These come after the instruments.
        stated = [
            row
            for row, one in enumerate(network.engine.site.topology.places.values())
            if one.pressure
        ]
        self._places = np.array(
            [place_of.get(v, -1) for v in self._variables.tolist()] + stated, int
        )
        sample = history.sample(_MOST_SAMPLES)
        self._noise = noise_of(
            sample.readings()[self._rows], sample.sigmas[self._rows], sample.positions
        )

    def apply(self, block: Block) -> None:
        readings, seconds = block.readings()[self._rows], self._seconds[block.positions]
        skips = np.r_[0, np.cumsum(np.diff(block.positions) > 1)]
        stretches = self._stretches[block.positions] + skips
        with np.errstate(all="ignore"):
            capacities, shares = self._stores.capacities(situation_of(block.problem(["mass"])))
            capacities = np.broadcast_to(capacities, (len(capacities), len(block)))
            rates, variances = rates_of(readings, self._noise, seconds, stretches)
            storage, variance = self._storage(capacities, rates, variances)
            variance += (shares * storage) ** 2
            # For the accounts: from each sample to the next, so that all but the ends cancel.
            ahead, step = (shifted(cells, 1, stretches) - cells for cells in (readings, seconds))
            change, of_content = self._storage(capacities, ahead / step, self._noise + 0 * ahead)
        is_known = np.isfinite(storage + variance)
        sigmas = np.where(is_known, np.sqrt(variance), np.inf)
        block.add_slack(
            block.network.storage_rows, np.where(is_known, storage, 0.0), sigmas, expected=True
        )
        ledger_of(block).contents = change, of_content, shares

    def _storage(
        self, capacities: Floats, rates: Floats, variances: Floats
    ) -> tuple[Floats, Floats]:
        still = np.zeros((len(self._places) - len(rates), rates.shape[1]))
        rates, variances = np.vstack([rates, still]), np.vstack([variances, still])
        storage, variance = np.full((2, *capacities.shape), np.nan)
        patterns, of_sample = np.unique(np.isfinite(rates), axis=1, return_inverse=True)
        for number, is_known in enumerate(patterns.T):
            at = np.flatnonzero(of_sample.ravel() == number)
            weights, own = self._weights(is_known), capacities[:, at]
            known, noise = (cells[np.ix_(is_known, at)] for cells in (rates, variances))
            rate = np.where(weights.sum(axis=1, keepdims=True) > 0.5, weights @ known, np.nan)
            spread = np.maximum(weights @ known**2 - rate**2, 0.0)
            away = 1 - self._at_own_gauge(weights, is_known)
            unseen = away * (_OF_SPREAD**2 * spread + _OF_RATE**2 * rate**2)
            # A wave that has reached one end of a pipe may fill any share of it.
            unseen += _OF_SPREAD**2 * self._stores.unevenness(rate)
            # Stores that follow one gauge err together. This makes the variance of their sum right.
            served = weights.T @ np.nan_to_num(own)
            storage[:, at] = own * rate
            variance[:, at] = own * (weights @ (served * noise)) + own**2 * unseen
        return storage, variance

    def _weights(self, is_known: Mask) -> Floats:
        """Per store and known signal."""
        places, levels = self._places[is_known], self._stores.levels[:, None]
        variables: Indices = np.r_[self._variables, np.full(len(is_known), -1)][: len(is_known)]
        is_own = (levels == variables[is_known]) & (levels >= 0)
        weights = is_own / np.maximum(is_own.sum(axis=1, keepdims=True), 1)
        if (places >= 0).any():
            weights[:, places >= 0] += self._stores.weights(places[places >= 0]) * (levels < 0)
        return np.asarray(weights)

    def _at_own_gauge(self, weights: Floats, is_known: Mask) -> Floats:
        """A column: 1 for a store that a gauge or a level of its own tells."""
        places = self._places[is_known]
        is_own = (places == self._stores.places[:, None]) | (places < 0)
        return np.asarray((weights * is_own).sum(axis=1, keepdims=True).clip(max=1.0))
