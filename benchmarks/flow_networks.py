"""Large simulated flow networks, and "the year" of readings."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

import numpy as np
import polars as pl
from scipy import sparse

YEAR, SIGMA = 525_600, 0.02


@dataclass
class FlowNetwork:
    """Junctions at random places, each fed from the nearest earlier one, and one in eight also from
    the second nearest, which closes a loop. The other streams are consumers. All are metered.
    """

    ends: list
    junctions: int
    #: Turns the flows of the loops' streams and the consumers into those of all streams.
    spread: sparse.csr_array
    usual: np.ndarray

    @classmethod
    def random(cls, streams, seed=0):
        rng, junctions = np.random.default_rng(seed), streams * 2 // 5
        places, parents, seconds = rng.random((junctions, 2)), [None, 0], [None, None]
        for node in range(2, junctions):
            nearest, second = np.argpartition(np.hypot(*(places[:node] - places[node]).T), 1)[:2]
            parents.append(int(nearest))
            seconds.append(int(second))
        looped = rng.choice(np.arange(2, junctions), junctions // 8, replace=False).tolist()
        free = [(seconds[node], node) for node in looped]
        free += [(node % junctions, None) for node in range(streams - junctions - len(free))]
        spread = sparse.lil_array((streams, len(free)))
        for column, pair in enumerate(free):
            spread[junctions + column, column] = 1
            for node, sign in zip(pair, (1, -1)):
                while node is not None:
                    spread[node, column] += sign
                    node = parents[node]
        usual = rng.uniform(5, 15, len(free)) * [1 if end is None else 0.2 for _, end in free]
        return cls([*zip(parents, range(junctions)), *free], junctions, spread.tocsr(), usual)

    @property
    def incidence(self):
        matrix = np.zeros((self.junctions, len(self.ends)))
        for column, pair in enumerate(self.ends):
            for node, sign in zip(pair, (-1, 1)):
                if node is not None:
                    matrix[node, column] = sign
        return matrix

    def spec_text(self, chain=None):
        lines = ["steamspec: 1", "name: Simulated network", "nodes:"]
        lines += [f"  n{node}: junction" for node in range(self.junctions)] + ["streams:"]
        for number, pair in enumerate(self.ends):
            ends = ", ".join(
                f"{key}: n{n}" for key, n in zip(("from", "to"), pair) if n is not None
            )
            lines.append(f"  s{number}: {{{ends}}}")
        lines.append("instruments:")
        lines += [
            f"  F{n}: {{measures: s{n}.flow, unit: t/h, sigma: 2 %}}" for n in range(len(self.ends))
        ]
        return "\n".join([*lines, *([f"chain: [{chain}]"] if chain else []), ""])

    def readings(self, samples, seed=1, faulty=True):
        """With hour-long dropouts on 1 % of the cells, and three meters that read 15 % high."""
        rng, days = np.random.default_rng(seed), 2 * np.pi * np.arange(samples) / 1440
        loads = np.array(
            [
                u * (1 + 0.25 * np.sin(rng.uniform(0.3, 2) * days + rng.uniform(0, 7)))
                for u in self.usual
            ]
        )
        readings = self.spread @ loads
        for row in readings:
            row *= 1 + SIGMA * rng.normal(size=samples)
            for start in rng.integers(samples, size=rng.poisson(0.01 * samples / 60) * faulty):
                row[start : start + 60] = np.nan
        readings[self.faulty] *= 1.15 if faulty else 1.0
        first = datetime(2025, 1, 1, tzinfo=UTC)
        times = pl.datetime_range(first, first + timedelta(minutes=samples - 1), "1m", eager=True)
        return pl.DataFrame(
            {"time": times} | {f"F{n}": row for n, row in enumerate(readings)}, nan_to_null=True
        )

    @property
    def faulty(self):
        return [self.junctions // 16, self.junctions // 5, self.junctions // 3]
