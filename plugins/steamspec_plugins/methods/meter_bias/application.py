"""Puts a diagnosis to work on a block: aligns, corrects and reweighs its readings."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from steamspec.plugin import Flag
from steamspec_plugins.methods.meter_bias.correction import LEAST_RESPONSE, scaled_sigmas
from steamspec_plugins.methods.meter_bias.signals import (
    RATE_REACH,
    Alignment,
    censored,
    doubt_heat_losses,
    squared_rates,
)
from steamspec_plugins.methods.meter_bias.terms import Errors
from steamspec_plugins.methods.meter_bias.uncertainty import propagate
from steamspec_plugins.methods.meter_bias.verdicts import SHORTEST

if TYPE_CHECKING:
    from steamspec.plugin import Block, Floats
    from steamspec_plugins.methods.meter_bias.inference import Diagnosis
    from steamspec_plugins.methods.meter_bias.verdicts import Verdicts

# The sigma of a reading that stands in for one of another time, as a share of it.
_UNTIMELY = 0.1
# From this chance on, a junction takes its share of a fault that may also be a meter's.
_MAY_LEAK = 0.05


class Application:
    """Holds only what `apply` needs, since it may be sent to other machines."""

    def __init__(self, diagnosis: Diagnosis, verdicts: Verdicts) -> None:
        subjects, posterior = diagnosis.subjects, diagnosis.posterior
        network, own = subjects.network, slice(subjects.instruments)
        self._flags, self._uncertainty = verdicts.flags, propagate(diagnosis)
        self._alignment = Alignment(diagnosis.delays, network)
        self._timing = np.nan_to_num(diagnosis.delays.variances) * bool(diagnosis.delays.reach)
        self._dead = set(diagnosis.dead)
        self._misfit = diagnosis.misfit.variances[own]
        self._zones = {
            first - own.stop: np.array(zone) - own.stop for first, zone in subjects.zones.items()
        }
        sizes, noise = posterior.mean.copy(), diagnosis.noise
        at_zero, at_full_scale = noise.at_zero.copy(), noise.at_full_scale.copy()
        may_leak = {
            rival.term.subject
            for rivals in posterior.faults
            for rival in rivals
            if rival is rivals[0] or rival.probability > _MAY_LEAK
        }
        losing = set()
        for number, (term, draws) in enumerate(zip(posterior.terms, posterior.draws)):
            subject = term.subject
            doubt = np.mean((draws - sizes[number]) ** 2)
            if term.effect == "at_zero":
                at_zero[subject] += (
                    doubt + posterior.has_cutoffs * subjects.hidden["at_zero"][subject]
                )
            elif term.effect == "at_full_scale":
                at_full_scale[subject] += doubt
            elif term.stop - term.start < min(SHORTEST, subjects.samples):
                sizes[number] = 0.0
            elif subjects.is_junction[subject] and (
                posterior.has_loss or subjects.sigma[subject] or subject in may_leak
            ):
                losing.add(subject - own.stop)
        self._noise = replace(noise, at_zero=at_zero, at_full_scale=at_full_scale)
        errors = Errors(posterior.terms, sizes, subjects.count, subjects.samples)
        self._correction = replace(diagnosis.correction, errors=errors)
        self._losing = sorted(losing)
        self._soft_laws = np.flatnonzero(
            (subjects.sigma > 0)[own.stop :] & ~subjects.is_junction[own.stop :]
        )
        self.loses_at = [
            network.junctions[row] for first in self._losing for row in self._zones[first]
        ]
        uses_rates = self._timing.any() or noise.of_rate.any()
        self.context = self._alignment.context + (RATE_REACH + 2) * bool(uses_rates)

    def apply(self, block: Block) -> None:
        is_untimely = self._alignment.align(block) if self._alignment.context else None
        doubt_heat_losses(block)
        correction, spans = self._correction, (block.positions, block.positions + 1)
        at_zero, at_full_scale = censored(block)
        response = correction.calibration(*spans)[0]
        values = correction.readings(block.values, at_zero, at_full_scale, *spans)
        stated = scaled_sigmas(block.sigmas, response)
        in_use = np.where(block.excluded, np.nan, values)
        variances = self._noise.of_readings(in_use, stated, at_zero, at_full_scale)
        if is_untimely is not None:
            variances += is_untimely * (_UNTIMELY * in_use) ** 2
        block.calibrate(values, np.where(block.excluded, stated, np.sqrt(variances)))
        self._add_losses(block, correction.slack(*spans))
        lasting, losses = self._uncertainty.at(block.positions, in_use, block.network.measured)
        self._add_own_doubts(lasting, block, in_use, variances)
        block.add_lasting_variance(lasting, losses)
        for row, start, stop, flag in self._flags:
            is_inside = (block.positions >= start) & (block.positions < stop)
            block.flag(is_inside, flag, row=row, events=False)
            if flag == Flag.GROSS_ERROR:
                is_hopeless = is_inside & (
                    (response[row] < LEAST_RESPONSE)
                    | (response[row] > 1 / LEAST_RESPONSE)
                    | (row in self._dead)
                )
                block.flag(is_hopeless, flag, row=row, exclude=True, events=False)

    def _add_losses(self, block: Block, slack: Floats) -> None:
        """A zone's loss and scatter are shared evenly by its junctions."""
        scatter = self._noise.constant[len(block.values) :, 0].copy()
        for first, zone in self._zones.items():
            scatter[zone] = scatter[first] / len(zone)
        if len(rows := np.flatnonzero(scatter)):
            block.add_scatter(rows, np.sqrt(scatter[rows, None]))
        if self._losing:
            zones = [self._zones[first] for first in self._losing]
            shares = [slack[zone[0]] / len(zone) for zone in zones for _ in zone]
            block.add_slack(np.concatenate(zones), np.array(shares), 0.0)
        if len(self._soft_laws):
            block.add_slack(self._soft_laws, slack[self._soft_laws], 0.0)

    def _add_own_doubts(self, lasting: Floats, block: Block, values: Floats, noise: Floats) -> None:
        """Of when a reading was taken, and of which meter an unfit balance is due to."""
        measured = block.network.measured
        for row in np.flatnonzero(self._timing):
            rates = squared_rates(values[row, None], noise[row, None])[0]
            lasting[measured[row]] += self._timing[row] * rates
        for row in np.flatnonzero(self._misfit):
            lasting[measured[row]] += self._misfit[row]
