"""The linear equations of a network: mass balances, the spec's own equations, and its totals."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from steamspec.arrays import Floats
from steamspec.network.scales import Scales
from steamspec.spec.expressions import Linear

if TYPE_CHECKING:
    from steamspec.network.conditions import Conditions


class LinearEquations:
    """Rows of coefficients · x = target. A junction's row is inflow minus outflow."""

    def __init__(
        self, equations: Sequence[tuple[str, Linear]], index: Mapping[str, int], scales: Scales
    ) -> None:
        self.names = [name for name, _ in equations]
        entries = [
            (row, index[variable], coefficient)
            for row, (_, equation) in enumerate(equations)
            for variable, coefficient in equation.terms.items()
        ]
        table = np.array(entries, float).reshape(-1, 3)
        self.rows, self.columns = table[:, 0].astype(np.int64), table[:, 1].astype(np.int64)
        self.coefficients = table[:, 2].copy()
        self._constant, self._atmospheres = np.zeros((2, len(equations), 1))
        for row, (_, equation) in enumerate(equations):
            self._constant[row] = -sum(map(scales.si, equation.amounts))
            if equation.amounts and not equation.is_difference:
                # The variables count from the same zero as the constant does.
                zero, weight = scales.of(equation.amounts[0].unit), sum(equation.terms.values())
                self._constant[row] += weight * zero.offset
                self._atmospheres[row] = weight * zero.is_gauge

    def target(self, conditions: Conditions) -> Floats:
        if self._atmospheres.any():
            return self._constant + self._atmospheres * conditions.atmosphere
        return self._constant
