"""The faults that are weighed against each other, and their products with the data."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from steamspec_plugins.methods.meter_bias.priors import Priors
    from steamspec_plugins.methods.meter_bias.terms import Term
    from steamspec_plugins.methods.meter_bias.windows import Windows

#: Candidates by number, in increasing order.
FaultSet = tuple[int, ...]
# A gain whose prior is wider than this could scale its meter down to nothing.
_WILD = 0.25


class Candidates:
    """Each of these faults with each of its widths, and the products of all terms with the data."""

    def __init__(
        self, windows: Windows, priors: Priors, faults: Iterable[Term], *, confounded: bool = True
    ) -> None:
        self.priors, faults = priors, list(dict.fromkeys(faults))
        #: The background's terms come first.
        self.terms = list(dict.fromkeys([*priors.terms, *faults]))
        column = {term: number for number, term in enumerate(self.terms)}
        design = windows.whitened(
            np.concatenate([windows.design(self.terms), windows.imbalances], 2)
        )
        confounders = (
            windows.confounders(priors.self_taught, priors.calibration)
            if confounded
            else design[:, :0]
        )
        shared = confounders.T @ design
        precision = np.eye(len(shared)) + confounders.T @ confounders
        products = design.T @ design - shared.T @ np.linalg.solve(precision, shared)
        self.gram, self.pull, self.square = products[:-1, :-1], products[:-1, -1], products[-1, -1]
        rows = [
            (column[term], width, chance + odds)
            for term in faults
            for odds in [priors.log_odds(*term)]
            for width, chance in priors.widths(*term[:2])
        ]
        columns, self.widths, self.log_odds = np.reshape(rows, (-1, 3)).T
        self.columns = columns.astype(int)
        own = [self.terms[number] for number in self.columns]
        self.subjects = np.array([term.subject for term in own], int)
        #: A leak, or a loss of performance: either is seldom negative, and often comes again.
        self.is_leak = ~priors.subjects.is_instrument[self.subjects]
        is_gain = np.array([term.level == "gain" for term in own], bool) & ~self.is_leak
        #: Per balance: the candidates that could scale one of its meters down to nothing.
        self.is_wild = (
            (windows.region.coefficients != 0).any(axis=0)[
                :, [windows.row_of[s] for s in self.subjects]
            ]
            & is_gain
            & (self.widths > _WILD)
        )
        self.is_standing = np.array([*map(priors.counts_as_faulty_from_the_start, own)], bool)

    def term(self, candidate: int) -> Term:
        return self.terms[self.columns[candidate]]

    def like(self, chosen: Iterable[tuple[Term, float]]) -> FaultSet:
        """The candidates with these terms, and the widths nearest to these."""
        found = set()
        for term, width in chosen:
            if term in self.terms and len(
                own := np.flatnonzero(self.columns == self.terms.index(term))
            ):
                found.add(int(own[np.abs(self.widths[own] - width).argmin()]))
        return tuple(sorted(found))
