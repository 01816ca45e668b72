"""The calibration errors of sound instruments, which more conditions do not average out."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from steamspec_plugins.methods._pressure_links import PRESSURE_KINDS

if TYPE_CHECKING:
    from steamspec.plugin import Floats, Problem


def constant_errors(problem: Problem, scatter: float, dof: float) -> Floats:
    """Per reading of a flow or a pressure: one standard deviation of its calibration error.

    That is all of an `accuracy`, and of a `sigma` what the scatter leaves over. `scatter` is the
    residuals' variance as a share of what the sigmas explain, from `dof` degrees of freedom.
    """
    network = problem.network
    is_quiet = dof > 0 and scatter < 1 - 3 * np.sqrt(2 / dof)
    left_over = np.sqrt(1 - scatter) if is_quiet else 0.0
    shares = np.array([1.0 if i.accuracy else left_over for i in network.spec.instruments.values()])
    kinds = np.append(network.kinds, "")[network.measured]
    shares *= np.isin(kinds, ("flow", *PRESSURE_KINDS))
    # An error of gain turns round with the flow.
    is_gain = network.has_gain & (network.meters.relative > 0)
    signs = np.where(is_gain[:, None] & (problem.readings < 0), -1.0, 1.0)
    errors = np.nan_to_num(shares[:, None] * signs * problem.sigmas)
    return np.where(np.isfinite(problem.readings), errors, 0.0)
