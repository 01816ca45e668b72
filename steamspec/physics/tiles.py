"""Makes a slow, smooth function of two variables fast, by polynomials on tiles built on demand.

The tiles lie on a fixed grid, so a value never depends on what else was asked for. A tile that
misses its tolerance gives way to finer ones, and those to the function itself.
"""

from __future__ import annotations

import threading
from collections.abc import Callable, Sequence

import numpy as np

from steamspec.arrays import Floats, Indices
from steamspec.compiled import compiled

_NODES = 6
_POINTS = (1 - np.cos(np.linspace(0, np.pi, _NODES))) / 2
_TO_COEFFICIENTS = np.linalg.inv(np.vander(_POINTS, increasing=True))
_CHECKS = ((0.04, 0.04), (0.96, 0.04), (0.5, 0.5), (0.04, 0.96), (0.96, 0.96), (0.5, 0.04))
_TOLERANCE = 1e-5
_REFINEMENTS = (1, 4, 16)
_UNBUILT, _TOO_COARSE, _OUT_OF_RANGE = 0, -1, -2
# Property libraries keep state between calls.
_LOCK = threading.RLock()


class Tiles:
    """`function(x, y)` gives some numbers or raises ValueError, for 0 ≤ x < width, 0 ≤ y < height.

    `floors` holds, for each number, a size below which its error is judged absolutely.
    """

    def __init__(
        self,
        function: Callable[[float, float], Sequence[float]],
        floors: Sequence[float],
        width: int,
        height: int,
    ) -> None:
        self._function, self._floors, self._shape = function, np.array(floors), (width, height)
        self._index: dict[int, Indices] = {}
        self._coefficients = np.zeros((1, len(floors), _NODES, _NODES))

    def __call__(self, x: Floats, y: Floats, count: int, with_slope: bool = False) -> Floats:
        """The first `count` numbers at each point, and then the last one's slope along y."""
        out = np.empty((count + with_slope, len(x)))
        left = self._look_up(1, x, y, count, out)
        for refinement in _REFINEMENTS[1:]:
            if len(left):
                part = np.empty((len(out), len(left)))
                still_left = self._look_up(refinement, x[left], y[left], count, part)
                out[:, left], left = part, left[still_left]
        with _LOCK:
            for point in left:
                out[:count, point] = self._exact(x[point], y[point])[:count]
                if with_slope:
                    above = self._exact(x[point], y[point] + 1e-4)[count - 1]
                    out[count, point] = (above - out[count - 1, point]) / 1e-4
        return out

    def _look_up(self, refinement: int, x: Floats, y: Floats, count: int, out: Floats) -> Indices:
        """Returns the points that need a finer look."""
        if refinement not in self._index:
            shape = (self._shape[0] * refinement, self._shape[1] * refinement)
            self._index.setdefault(refinement, np.zeros(shape, np.int32))
        index, found = self._index[refinement], np.empty(len(x), np.int32)
        while _evaluate(index, self._coefficients, refinement, x, y, count, out, found):
            unbuilt = found == _UNBUILT
            tiles = np.unique((np.array([x[unbuilt], y[unbuilt]]) * refinement).astype(int), axis=1)
            with _LOCK:
                for column, row in tiles.T:
                    if index[column, row] == _UNBUILT:
                        index[column, row] = self._build(column, row, refinement)
        return np.flatnonzero(found == _TOO_COARSE)

    def _exact(self, x: float, y: float) -> Floats:
        try:
            return np.array(self._function(float(x), float(y)), float)
        except (ValueError, ArithmeticError, NotImplementedError):
            return np.full(len(self._floors), np.nan)

    def _build(self, column: int, row: int, refinement: int) -> int:
        def exact(across: float, up: float) -> Floats:
            return self._exact((column + across) / refinement, (row + up) / refinement)

        heights = _POINTS if self._shape[1] > 1 else _POINTS[:1]
        values = np.array([[exact(across, up) for up in heights] for across in _POINTS])
        if np.isnan(values).all():
            return _OUT_OF_RANGE
        values = np.broadcast_to(values, (_NODES, _NODES, len(self._floors)))
        # Taken about one value, so that a constant stays exactly constant.
        fit = np.einsum("ai,bj,ijn->nab", _TO_COEFFICIENTS, _TO_COEFFICIENTS, values - values[0, 0])
        fit[:, 0, 0] += values[0, 0]
        powers = np.arange(_NODES)
        for across, up in _CHECKS:
            wanted = exact(across, up)
            miss = np.abs(across**powers @ fit @ up**powers - wanted)
            if not (miss <= _TOLERANCE * np.maximum(np.abs(wanted), self._floors)).all():
                return _TOO_COARSE
        self._coefficients = np.concatenate([self._coefficients, fit[None]])
        return len(self._coefficients) - 1


@compiled
def _evaluate(
    index: Indices,
    coefficients: Floats,
    refinement: int,
    x: Floats,
    y: Floats,
    count: int,
    out: Floats,
    found: Indices,
) -> bool:
    """Returns whether any point fell on a tile that is not yet built."""
    is_incomplete = False
    for point in range(len(x)):
        across, up, tile = x[point] * refinement, y[point] * refinement, _OUT_OF_RANGE
        if 0 <= across < index.shape[0] and 0 <= up < index.shape[1]:
            tile = index[int(across), int(up)]
            across, up = across - int(across), up - int(up)
        # Another thread may have added a tile since these coefficients were taken.
        found[point] = tile = tile if tile < len(coefficients) else _UNBUILT
        is_incomplete |= tile == _UNBUILT
        if tile <= 0:
            for number in range(len(out)):
                out[number, point] = np.nan
            continue
        slope = 0.0
        for number in range(count):
            value = slope = 0.0
            for b in range(_NODES - 1, -1, -1):
                inner = 0.0
                for a in range(_NODES - 1, -1, -1):
                    inner = inner * across + coefficients[tile, number, a, b]
                slope = slope * up + value
                value = value * up + inner
            out[number, point] = value
        if len(out) > count:
            out[count, point] = slope * refinement
    return is_incomplete
