"""Finds the values that pandapipes solves for, and that `simulate` needs to have stated.

They are the flow of a consumer with a set heat and a set return temperature, and the temperature
of an inflow that has its junction's. Each depends on the others, and all are found together, by the
secant method.
"""

from __future__ import annotations

import numpy as np

from steamspec.arrays import Floats
from steamspec.errors import InputError, listing
from steamspec.importing.draft import Draft, amount
from steamspec.jobs.simulating import simulate

_MOST_STEPS = 20
# As a share of a duty, and in kelvin.
_DUTY_TOLERANCE, _TEMPERATURE_TOLERANCE = 2e-4, 2e-3


def settle(draft: Draft) -> None:
    """Improves the first guesses for the draft's `heat_demands` and `neutral_inflows`."""
    keys = [
        *((name, "flow", "kg/s") for name in draft.heat_demands),
        *((name, "temperature", "K") for name in draft.neutral_inflows),
    ]
    is_flow = np.arange(len(keys)) < len(draft.heat_demands)
    tolerances = np.where(is_flow, _DUTY_TOLERANCE, _TEMPERATURE_TOLERANCE)
    values = np.array([float(draft.streams[name][key].split()[0]) for name, key, _ in keys])
    steps, before, slopes = 0 * values, 0 * values, np.where(is_flow, 1 / values, 1.0)
    for _ in range(_MOST_STEPS):
        misses = _misses(draft)
        if not (np.abs(misses) > tolerances).any():
            break
        known = np.nan_to_num(misses)
        secants = np.divide(known - before, steps, out=slopes, where=steps != 0)
        # More flow brings warmer water too, so a duty grows at least in proportion.
        least = np.where(is_flow, np.maximum(1 + known, 0.2) / values, 0.05)
        slopes = np.clip(secants, least, np.where(is_flow, 10 / values, 1.0))
        steps, before = np.clip(-known / slopes, -values / 2, values), known
        values = values + steps
        for (name, key, unit), value in zip(keys, values):
            draft.streams[name][key] = amount(float(f"{value:.7g}"), unit)
    if missed := [key[0] for key, ok in zip(keys, np.abs(misses) < 10 * tolerances) if not ok]:
        draft.assumed.append(
            f"No solution was found for {listing(missed)}, so what is stated there is a guess."
        )


def _misses(draft: Draft) -> Floats:
    """Each duty over its demand, less 1, and then each inflow's temperature over its junction's."""
    try:
        result = simulate({**draft.content(), "units": {"power": "W", "temperature": "K"}})
    except InputError:
        return np.full(len(draft.heat_demands) + len(draft.neutral_inflows), np.nan)
    row = result.values.fill_null(np.nan).row(0, named=True)
    duties = [row[f"{name}.duty [W]"] / watts - 1 for name, watts in draft.heat_demands.items()]
    kelvins = [
        row[f"{name}.temperature [K]"] - row[f"{draft.streams[name]['to']}.temperature [K]"]
        for name in draft.neutral_inflows
    ]
    return np.array([*duties, *kelvins], float)
