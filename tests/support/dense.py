"""Random flow networks, and a plain dense solution that shares no code with the engine."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import null_space

from support import minutes


@dataclass
class FlowCase:
    spec: dict
    incidence: np.ndarray
    meter_stream: np.ndarray
    sigmas: np.ndarray
    truth: np.ndarray

    @property
    def flows(self):
        return [f"{name}.flow" for name in self.spec["streams"]]

    @property
    def meters(self):
        return list(self.spec["instruments"])

    def frame(self, readings):
        return minutes(dict(zip(self.meters, readings)))

    def readings(self, rng, samples, dropouts=0.0):
        noise = rng.normal(size=(len(self.sigmas), samples))
        readings = self.truth[self.meter_stream, None] + self.sigmas[:, None] * noise
        return np.where(rng.random(readings.shape) < dropouts, np.nan, readings)


def random_case(rng, junctions=8, extra=12, metered=0.75, decades=1.0, closed=False):
    """A random tree plus `extra` streams. With `closed` none leaves it, so one balance repeats."""
    ends = [(rng.integers(node), node) for node in range(1, junctions)]
    for _ in range(extra):
        first, second = rng.choice(junctions + (0 if closed else junctions), 2, replace=False)
        ends.append(
            (
                first % junctions,
                second if second < junctions and second != first % junctions else None,
            )
        )
    if closed:
        ends = [pair for pair in ends if pair[1] is not None]
    ends = [pair if rng.random() < 0.5 else pair[::-1] for pair in ends]
    incidence, streams = np.zeros((junctions, len(ends))), {}
    for index, pair in enumerate(ends):
        streams[f"s{index}"] = {k: f"n{n}" for k, n in zip(("from", "to"), pair) if n is not None}
        for node, sign in zip(pair, (-1, 1)):
            if node is not None:
                incidence[node, index] = sign
    counts = (rng.random(len(ends)) < metered) * (1 + (rng.random(len(ends)) < 0.15))
    counts[0] = max(counts[0], 1)
    meter_stream = np.repeat(np.arange(len(ends)), counts)
    sigmas = 10 ** rng.uniform(-decades, 0, len(meter_stream))
    basis = null_space(incidence)
    spec = {
        "steamspec": 1,
        "units": {"flow": "t/h"},
        "nodes": {f"n{node}": "junction" for node in range(junctions)},
        "streams": streams,
        "instruments": {
            f"F{meter}": {"measures": f"s{stream}.flow", "unit": "t/h", "sigma": f"{sigma} t/h"}
            for meter, (stream, sigma) in enumerate(zip(meter_stream, sigmas))
        },
        "chain": ["reconcile"],
    }
    return FlowCase(
        spec, incidence, meter_stream, sigmas, basis @ rng.normal(0, 50, basis.shape[1])
    )


def dense_solution(incidence, meter_stream, readings, covariance, outputs=None):
    """Values and sigmas of `outputs` @ flows (NaN if unobservable), χ², and degrees of freedom."""
    basis, present = null_space(incidence), np.isfinite(readings)
    outputs = basis if outputs is None else outputs @ basis
    seen = basis[meter_stream[present]]
    _, singular, right = (
        np.linalg.svd(seen) if seen.size else (0, np.zeros(0), np.eye(basis.shape[1]))
    )
    rank = int((singular > 1e-9).sum())
    whiten = np.linalg.inv(np.linalg.cholesky(covariance[np.ix_(present, present)]))
    gain = right[:rank].T @ np.linalg.pinv(whiten @ seen @ right[:rank].T, rcond=0)
    coordinates = gain @ whiten @ readings[present]
    is_hidden = np.abs(outputs @ right[rank:].T).sum(axis=1) > 1e-9
    values = np.where(is_hidden, np.nan, outputs @ coordinates)
    sigmas = np.where(is_hidden, np.nan, np.linalg.norm(outputs @ gain, axis=1))
    chi2 = np.sum((whiten @ (readings[present] - seen @ coordinates)) ** 2)
    return values, sigmas, chi2, present.sum() - rank
