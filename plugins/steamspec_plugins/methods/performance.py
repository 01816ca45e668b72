"""Each unit's efficiency, or its UA, as a curve of its load."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

import numpy as np
from pydantic import Field

from steamspec.plugin import Findings, Fraction, Method, Mistake, Options

if TYPE_CHECKING:
    from steamspec.plugin import Block, Floats, History, Spec

_MOST_SAMPLES, _LEAST_SAMPLES, _WINDOW = 600, 30, 10
#: The points at which a curve is stored. It holds for this share of the highest load beyond them.
_POINTS, _MARGIN = 13, 0.05
_HIGHEST_DEGREE = 3
# An estimate whose sigma is more than this share of it says too little.
_VAGUE = 0.15
# The load must vary by this many of its sigmas, or its noise would pass for a slope.
_VARIES = 4.0
# A UA also follows its other side's flow, so its sigma about the curve is at least this share.
_LEAST_OF_UA = 0.03
_OUTLYING, _CHANGE_TIMES = 5.0, 20


class PerformanceOptions(Options):
    tolerance: Annotated[Fraction, Field(gt=0, lt=1)] = 0.005
    """The least sigma of a unit about its curve, as a share of the curve."""
    bind: bool = False
    """Whether the curves also hold in all later steps, and so in the results."""


class Points(NamedTuple):
    """The samples in which a unit's figure is known."""

    time: Floats
    load: Floats
    load_sigma: Floats
    value: Floats
    sigma: Floats


class Performance(Method):
    """Learns each efficiency and UA as a curve of load, by which `meter_bias` checks more meters.

        value = polynomial(load) + change(time) + scatter

    It is fitted to the reconciled values by weighted least squares. The Bayesian information
    criterion chooses the degree, up to 3. In a good period there is no change. A run that learns
    from itself may have one step or one ramp, and its curve is that from before.
    """

    Options = PerformanceOptions
    stage = "estimation"
    precedes = ("meter_bias",)
    fit_is_optional = True

    _stored: dict[str, Any] | None = None

    @classmethod
    def check(cls, options: Any, spec: Spec) -> Iterator[Mistake]:
        if not spec.equipment or "energy" not in spec.balances:
            yield Mistake("performance needs equipment under energy balances", "Remove this step.")

    @classmethod
    def laws(cls, options: Any) -> Iterable[Any]:
        return ("performance",)

    def fit(self, history: History) -> dict[str, Any] | None:
        """A run learns from itself in `survey`, so only a good period is stored."""
        return self._learn(history) if history.is_reference else None

    def adopt(self, fitted: Any) -> None:
        self._stored = fitted

    def survey(self, history: History) -> Findings | None:
        self._curves = self._learn(history) if self._stored is None else self._stored
        return Findings(tables={"curves": self._table()}) if self._curves else None

    def apply(self, block: Block) -> None:
        if not self._curves:
            return
        unknown = {"loads": np.arange(_POINTS), "values": np.full(_POINTS, np.nan), "sigma": 1.0}
        curves = [self._curves.get(rated.variable, unknown) for rated in self.network.rated]
        block.set_curves(*(np.array([one[key] for one in curves], float) for key in unknown))
        if self.options.bind:
            block.bind("performance", np.ones(len(block), bool))

    def _learn(self, history: History) -> dict[str, Any]:
        if len(history) < _LEAST_SAMPLES or not self.network.rated:
            return {}
        block, curves = history.sample(_MOST_SAMPLES, _WINDOW), {}
        solution = block.problem().solve()
        for rated in self.network.rated:
            row = self.network.variable_index[rated.variable]
            points = Points(
                block.positions / len(history),
                solution.values[rated.streams].sum(axis=0),
                np.sqrt(solution.variances[rated.streams].sum(axis=0)),
                solution.values[row],
                np.sqrt(solution.variances[row]),
            )
            is_known = (points.sigma < _VAGUE * points.value) & (points.load > 0) & block.steady
            if is_known.sum() >= _LEAST_SAMPLES:
                points = Points(*(cells[is_known] for cells in points))
                curve = _curve(points, self.options.tolerance, may_change=not history.is_reference)
                if rated.is_relative:
                    curve["sigma"] = max(curve["sigma"] / np.median(points.value), _LEAST_OF_UA)
                curves[rated.variable] = curve
        # The curve of a whole turbine would only repeat those of its sections.
        for rated in self.network.rated:
            if rated.parts and curves.keys() >= set(rated.parts):
                curves.pop(rated.variable, None)
        return curves

    def _table(self) -> dict[str, Any]:
        network, flow, rows = self.network, self.network.units["flow"], []
        for name, curve in self._curves.items():
            unit = network.variable_units[network.variable_index[name]]
            for load, value in zip(curve["loads"], curve["values"]):
                rows.append((name, load / flow.factor, value / unit.factor, unit.text or None))
        headers = "variable", f"load [{flow.text}]", "value", "unit"
        return dict(zip(headers, map(list, zip(*rows))))


def _curve(points: Points, tolerance: float, *, may_change: bool) -> dict[str, Any]:
    least = tolerance * np.median(points.value)
    for _ in range(2):
        polynomial, residuals = _best_fit(points, least, may_change)
        z = np.abs(residuals) / np.hypot(points.sigma, least)
        is_kept = z <= _OUTLYING * max(1.4826 * np.median(z), 1.0)
        points = Points(*(cells[is_kept] for cells in points))
    scatter = np.mean(residuals[is_kept] ** 2 - points.sigma**2)
    low, high = np.quantile(points.load, [0.005, 0.995])
    loads = np.linspace(max(low - _MARGIN * high, low / 2), high * (1 + _MARGIN), _POINTS)
    return {
        "loads": loads,
        "values": polynomial(loads),
        "sigma": float(np.sqrt(max(scatter, least**2))),
    }


def _best_fit(points: Points, least: float, may_change: bool) -> tuple[Any, Floats]:
    """The polynomial, and what it and any change in time leave over."""
    count, weights = len(points.load), 1 / np.hypot(points.sigma, least)
    middle, spread = points.load.mean(), max(points.load.std(), 1e-12)
    varies = spread > _VARIES * np.median(points.load_sigma)
    scaled = (points.load - middle) / spread

    def fit(degree: int, change: Floats) -> tuple[float, Floats, Floats]:
        design = np.hstack([np.vander(scaled, degree + 1), change])
        sizes, *_ = np.linalg.lstsq(design * weights[:, None], points.value * weights, rcond=None)
        residuals = points.value - design @ sizes
        # A change has a size, a time and a shape.
        penalty = (degree + 3 * change.shape[1]) * np.log(count)
        criterion = count * np.log(np.mean((residuals * weights) ** 2) + 1e-6) + penalty
        return criterion, sizes[: degree + 1], residuals

    highest = _HIGHEST_DEGREE * int(varies)
    fits = [fit(degree, np.zeros((count, 0))) for degree in range(highest + 1)]
    # The load has the first claim, since it may have changed with time too.
    if may_change and np.mean(fits[-1][2] ** 2 - points.sigma**2) > least**2:
        for start in np.quantile(points.time, np.arange(1, _CHANGE_TIMES) / _CHANGE_TIMES):
            since = np.maximum(points.time - start, 0.0)[:, None]
            fits += [fit(highest, since), fit(highest, np.sign(since))]
    _, coefficients, residuals = min(fits, key=lambda one: one[0])
    return lambda loads: np.polyval(coefficients, (loads - middle) / spread), residuals
