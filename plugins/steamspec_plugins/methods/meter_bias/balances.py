"""The balances among the readings, as dense matrices for one region of the network at a time."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

import steamspec.plugin as plugin

if TYPE_CHECKING:
    from steamspec.plugin import Floats, Indices, Mask, Problem

# The work grows with the cube of a region's balances, so a larger network is cut into regions.
_MOST_UNCUT, _REGION = 100, 30
# Below this share of its usual size, a balance has vanished from a sample.
_VANISHING = 1e-2


@dataclass(frozen=True)
class Region:
    """Some balances, and the subjects that take part in them."""

    subjects: Indices
    #: By window (or once for all), balance and subject: the imbalance per unit of error, in
    #: standard deviations of that balance by the spec.
    coefficients: Floats
    #: Per subject: whether this region speaks for it. The others only border on it.
    owns: Mask
    #: Where coefficients vary: by balance and subject, each sample's less its window's.
    swings: dict[tuple[int, int], Floats]

    def variation(self, sigmas: Floats) -> tuple[Floats, Floats]:
        """Per balance: the variance of its coefficients within the windows, and between them.

        Each is weighted by its subject's sigma, so that their squares add up to 1.
        """
        within = np.zeros(self.coefficients.shape[1])
        for (balance, subject), swing in self.swings.items():
            within[balance] += np.nan_to_num(np.mean(swing**2)) * sigmas[subject] ** 2
        return within, np.nan_to_num(self.coefficients.var(axis=0)) @ sigmas[self.subjects] ** 2


class Balances:
    """`problem` is linear, with windows that begin at `firsts`. `sigmas` are the usual ones."""

    def __init__(self, problem: Problem, firsts: Indices, is_read: Mask, sigmas: Floats) -> None:
        self._instruments, self._sigmas = len(is_read), sigmas
        has_densities = (problem.network.sensed != problem.network.measured).any()
        is_constant = len(problem.laws) == 1 and not has_densities
        self._firsts = np.zeros(1, int) if is_constant else firsts
        # A store's balance is inactive at the ends of the data, so take a sample that has it.
        fullest = np.isfinite(problem.slack_variance).sum(axis=0).argmax(keepdims=True)
        found = plugin.balance_coefficients(
            problem.take(fullest) if is_constant else problem, is_read
        )
        self._rows = [row for row in found if self._sigma(row) > 0]
        self._places: dict[int, list[int]] = defaultdict(list)
        for number, row in enumerate(self._rows):
            for subject in row:
                self._places[subject].append(number)
        #: Junctions that unmetered streams join cannot be told apart. The first speaks for all.
        self.zones = self._zones(len(problem.network.junctions))
        for zone in self.zones.values():
            for member in zone[1:]:
                del self._places[member]
        self.subjects: Indices = np.array(sorted(self._places), int)

    @property
    def count(self) -> int:
        return len(self._rows)

    def places(self, subjects: int) -> Indices:
        """In how many balances each subject takes part."""
        return np.array([len(self._places.get(subject, ())) for subject in range(subjects)], int)

    def sigmas(self, subjects: int) -> Floats:
        """The error of each subject that would move one of its balances by a standard deviation."""
        reach = np.zeros(subjects)
        for row in self._rows:
            sigma = self._sigma(row)
            for subject, coefficients in row.items():
                reach[subject] = max(reach[subject], np.abs(coefficients).mean() / sigma)
        return np.divide(1, reach, out=np.full(subjects, np.inf), where=reach > 0)

    def _variances(self, row: dict[int, Floats]) -> Floats:
        """Per sample: what its instruments give it by the spec."""
        read = [subject for subject in row if subject < self._instruments]
        return np.asarray(sum((row[s] * self._sigmas[s]) ** 2 for s in read))

    def _sigma(self, row: dict[int, Floats]) -> float:
        return float(np.sqrt(np.mean(self._variances(row))))

    def _zones(self, junctions: int) -> dict[int, list[int]]:
        alike = defaultdict(list)
        for subject in range(self._instruments, self._instruments + junctions):
            if places := self._places.get(subject):
                sizes = [f"{self._rows[number][subject].mean():.6g}" for number in places]
                alike[*places, *sizes].append(subject)
        return {members[0]: members for members in alike.values()}

    def regions(self) -> list[Region]:
        """Each has a core of balances, and a rim of those that share a subject with the core."""
        left, regions = dict.fromkeys(range(len(self._rows))), []
        size = len(left) if len(left) <= _MOST_UNCUT else _REGION
        while left:
            core: list[int] = []
            waiting: list[int] = []
            while left and len(core) < size:
                number = waiting.pop(0) if waiting else next(iter(left))
                if number in left:
                    del left[number]
                    core.append(number)
                    waiting += self._neighbours(number)
            rim = {other for number in core for other in self._neighbours(number)} - {*core}
            regions.append(self._region(core, sorted(rim)[:_MOST_UNCUT]))
        return regions

    def _neighbours(self, number: int) -> list[int]:
        return [other for subject in self._rows[number] for other in self._places.get(subject, ())]

    def _region(self, core: list[int], rim: list[int]) -> Region:
        rows = [self._rows[number] for number in (*sorted(core), *rim)]
        subjects = sorted({subject for row in rows for subject in row if subject in self._places})
        columns = {subject: column for column, subject in enumerate(subjects)}
        lengths = np.diff(self._firsts, append=len(next(iter(rows[0].values()))))
        coefficients, swings = np.zeros((len(lengths), len(rows), len(subjects))), {}
        for number, row in enumerate(rows):
            # Eliminating a variable leaves a factor on a balance, which differs between samples.
            sigma = np.maximum(np.sqrt(self._variances(row)), _VANISHING * self._sigma(row))
            for subject in row.keys() & columns.keys():
                own = row[subject] / sigma
                means = np.add.reduceat(own, self._firsts) / lengths
                coefficients[:, number, columns[subject]] = means
                if len(own) > len(means):
                    swings[number, subject] = own - np.repeat(means, lengths)
        owns = np.isin([self._places[subject][0] for subject in subjects], core)
        return Region(np.array(subjects), coefficients, owns, swings)
