"""Times a warm call of difflow's `reconcile`. Runs in an environment that has difflow."""

import sys
import time

import jax
import jax.numpy as jnp
import numpy as np

jax.config.update("jax_enable_x64", True)
from difflow.reconciliation import reconcile  # noqa: E402

case = np.load(sys.argv[1])
incidence, readings, sigmas = (
    jnp.asarray(case[name]) for name in ("incidence", "readings", "sigmas")
)


def balances(flows, _):
    return incidence @ flows


times = []
for _ in range(3):
    began = time.perf_counter()
    result = reconcile(balances, readings, sigmas)
    values, spread = np.asarray(result.x), np.sqrt(np.diag(result.covariance))
    times.append(time.perf_counter() - began)
np.savez(sys.argv[2], seconds=min(times[1:]), values=values, sigmas=spread)
