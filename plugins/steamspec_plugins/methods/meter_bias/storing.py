"""What `steamspec fit` keeps of a diagnosis."""

from __future__ import annotations

from dataclasses import fields
from typing import TYPE_CHECKING, Any

import numpy as np

from steamspec_plugins.methods.meter_bias.stored import SHARED_DIRECTIONS, key_of
from steamspec_plugins.methods.meter_bias.terms import profiles

if TYPE_CHECKING:
    from steamspec.plugin import Floats
    from steamspec_plugins.methods.meter_bias.inference import Diagnosis

_WITH_CURVES = 200


def to_json(diagnosis: Diagnosis, times: Any) -> dict[str, Any]:
    """The errors at the end of the period. Leaks are events, and are not kept."""
    subjects, posterior, end = (
        diagnosis.subjects,
        diagnosis.posterior,
        np.array([diagnosis.subjects.samples]),
    )
    sums: dict[tuple[int, str], Floats] = {}
    sizes = np.column_stack([posterior.mean, posterior.draws])
    leaks = {rivals[0].term for rivals in posterior.faults}
    for term, share, own in zip(
        posterior.terms, profiles(posterior.terms, end - 1, end)[:, 0], sizes
    ):
        is_standing = term.stands(subjects.samples)
        is_loss = posterior.has_loss and is_standing and term not in leaks
        is_level = subjects.is_curve[term.subject] and is_standing
        if share and (subjects.is_instrument[term.subject] or is_loss or is_level):
            key = term.subject, term.level
            sums[key] = sums.get(key, 0.0) + share * own
    # From here on a drift stands still, and so is a gain like any other.
    for subject in [subject for subject, level in sums if level == "drift"]:
        response = 1 + sums.pop((subject, "drift"))
        sums[subject, "gain"] = 1 - (1 - sums.get((subject, "gain"), 0.0)) / response
        sums[subject, "offset"] = sums.get((subject, "offset"), 0.0) / response
    table = np.reshape([*sums.values()], (len(sums), sizes.shape[1]))
    deviations = (table[:, 1:] - table[:, :1]) / np.sqrt(table.shape[1] - 1)
    sigmas = np.maximum(np.linalg.norm(deviations, axis=1), 1e-300)
    vectors, values, _ = np.linalg.svd(deviations / sigmas[:, None], full_matrices=False)
    # A curve's level follows from the errors of many instruments, so it takes all directions.
    directions = _WITH_CURVES if subjects.curves else SHARED_DIRECTIONS
    shared = (vectors * values)[:, :directions] * sigmas[:, None]
    rest = np.sqrt(np.maximum(sigmas**2 - (shared**2).sum(axis=1), 0.0))
    errors: dict[str, dict[str, Any]] = {}
    for (subject, effect), mean, sigma, row in zip(sums, table[:, 0], rest, shared):
        errors.setdefault(key_of(subjects, subject), {})[effect] = {
            "mean": mean,
            "sigma": sigma,
            "shared": row,
        }
    noise, delays = diagnosis.noise, diagnosis.delays
    return {
        "end": None if times is None else str(times[-1]),
        "has_loss": posterior.has_loss,
        "errors": errors,
        "noise": {
            key_of(subjects, subject): {
                part.name: getattr(noise, part.name)[subject, 0] for part in fields(noise)
            }
            for subject in np.flatnonzero(subjects.is_checked).tolist()
        },
        "delays": {
            name: {
                "seconds": samples * delays.interval,
                "sigma": np.sqrt(variance) * delays.interval,
            }
            for name, samples, variance in zip(subjects.names, delays.samples, delays.variances)
            if np.isfinite(variance)
        },
    }
