"""Each meter's noise, learnt from history (Luo et al. 2012, 4.1.3)."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from steamspec.plugin import DataError, Findings, Flag, Method, Options, listing
from steamspec_plugins.methods import _noise

if TYPE_CHECKING:
    from steamspec.plugin import Block, Floats, History, Indices, Mask

_MOST_SAMPLES = 50_000
_MOST_CELLS = 2_000_000
# Standard errors by which the balances must contradict the differences to overrule them.
_CONTRADICTS = 3.0
# A variance with a larger relative standard error is too vague to count as separated.
_VAGUE = 0.5


class VarianceOptions(Options):
    estimator: Literal["auto", "differences", "balances", "deviation"] = "auto"
    """`differences` removes slow load, `balances` any load, and `auto` takes the better of the two.
    `deviation` is the plain standard deviation (eq. 72), which counts all load changes as noise."""
    replace_stated: bool = False
    """Use the learnt sigma even where the spec states one, not only for `sigma: estimate`."""


class Variance(Method):
    """Learns each instrument's noise, and gives it to those with `sigma: estimate`."""

    Options = VarianceOptions
    options: VarianceOptions
    stage = "estimation"
    estimates_sigmas = True

    def _waiting(self) -> list[str]:
        return [
            name
            for name, instrument in self.network.spec.instruments.items()
            if any(term.of == "estimate" for term in instrument.sigma or instrument.accuracy or ())
        ]

    def fit(self, history: History) -> dict[str, Any]:
        names, least = self.network.instruments, _noise.LEAST_SAMPLES + 2
        if len(history) < least:
            raise DataError(
                f"variance needs at least {least} samples, but has {len(history)}. "
                "Give more history, or a model from `steamspec fit`."
            )
        block = history.sample(int(np.clip(_MOST_CELLS // max(1, len(names)), 5000, _MOST_SAMPLES)))
        readings, is_running = block.readings(), ~_is_idle(block.raw)
        in_use = np.count_nonzero(~block.excluded, axis=1) > len(block) / 2
        balances, learnt = _noise.balances_among(self.network, in_use), {}
        for row, name in enumerate(names):
            if self.options.estimator == "deviation":
                entry = _deviation(readings[row])
            else:
                entry = self._noise_of(row, readings, block.positions, balances, is_running[row])
            # What is left of a noise-free signal is rounding error.
            if entry and entry["sigma"] > 1e-12 * np.nanmax(np.abs(readings[row])):
                learnt[name] = entry
        # A tag without readings needs no sigma, and should not stop the run of the others.
        absent = {name for name, row in zip(names, block.excluded) if row.all()}
        if lacking := [name for name in self._waiting() if name not in learnt.keys() | absent]:
            checked = ", and a balance that checks it" * (self.options.estimator == "balances")
            raise DataError(
                f"variance cannot learn the sigma of {listing(lacking)}: it needs {least} "
                f"consecutive readings that are not constant{checked}. Give more history, or "
                "state the sigma."
            )
        return learnt

    def _noise_of(
        self,
        row: int,
        readings: Floats,
        positions: Indices,
        balances: list[_noise.Balance],
        is_running: Mask,
    ) -> dict[str, Any] | None:
        own = np.where(is_running, readings[row], np.nan)
        smooth = _noise.from_differences(_noise.without_gross_errors(own, positions), positions)
        if self.options.estimator == "differences":
            return smooth and _entry(smooth, "differences")
        checked = _noise.from_balances(row, readings, positions, balances, is_running)
        if checked is not None and checked.error < _VAGUE * checked.value:
            is_better = (
                smooth is None
                or self.options.estimator == "balances"
                or checked.error < smooth.error
                or abs(smooth.value - checked.value)
                > _CONTRADICTS * max(checked.error, smooth.error)
            )
            return (
                _entry(checked, "balances")
                if is_better
                else smooth and _entry(smooth, "differences")
            )
        # Too large a sigma only wastes a reading; too small a one would drag the others along.
        bounds = [max(checked.value, 0) + 2 * checked.error] if checked else []
        bounds += [smooth.value] if smooth and self.options.estimator == "auto" else []
        return _entry(_noise.Variance(min(bounds), np.nan), "upper_bound") if bounds else None

    def adopt(self, fitted: Any) -> None:
        self._learnt, waiting = fitted, self._waiting()
        self._unlearnt = [name for name in waiting if name not in fitted]
        self._in_force = [name for name in fitted if self.options.replace_stated or name in waiting]

    def survey(self, history: History) -> Findings:
        findings = Findings()
        for name, entry in self._learnt.items():
            factor = self.network.instrument_units[self.network.instrument_index[name]].factor
            findings.meters[name] = {
                "learnt_sigma": entry["sigma"] / factor,
                "learnt_sigma_error": (entry["error"] or np.nan) / factor,
                "learnt_from": entry["from"],
            }
        if bounded := [n for n in self._in_force if self._learnt[n]["from"] == "upper_bound"]:
            findings.notes.append(
                f"The balances cannot separate the noise of {listing(bounded)} from load that "
                "changes between one sample and the next. The learnt sigma includes any such load."
            )
        if self._unlearnt:
            findings.notes.append(
                f"No sigma was learnt for {listing(self._unlearnt)}, for lack of readings. "
                "Any later readings are left out as missing."
            )
        return findings

    def apply(self, block: Block) -> None:
        index = self.network.instrument_index
        for name in self._in_force:
            block.recalibrate(index[name], sigmas=self._learnt[name]["sigma"])
        if self._unlearnt:
            is_unweighed = np.isin(self.network.instruments, self._unlearnt)[:, None]
            block.flag(is_unweighed & ~block.excluded, Flag.MISSING, exclude=True, events=False)


def _is_idle(raw: Floats) -> Mask:
    """Zero twice running: the cut-off of an idle line shows nothing of its meter's noise."""
    is_repeat = np.pad((raw[:, 1:] == 0) & (raw[:, :-1] == 0), ((0, 0), (1, 1)))
    return is_repeat[:, 1:] | is_repeat[:, :-1]


def _deviation(readings: Floats) -> dict[str, Any] | None:
    """Eq. 72."""
    known = readings[~np.isnan(readings)]
    if len(known) < _noise.LEAST_SAMPLES:
        return None
    value = float(known.var(ddof=1))
    return _entry(_noise.Variance(value, value * np.sqrt(2 / (len(known) - 1))), "deviation")


def _entry(variance: _noise.Variance, source: str) -> dict[str, Any]:
    sigma = np.sqrt(variance.value)
    return {"sigma": sigma, "error": variance.error / (2 * sigma) if sigma else 0, "from": source}
