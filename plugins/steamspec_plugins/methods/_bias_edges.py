"""Finds the very sample at which a fault begins or ends, near the edge of a bin."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from steamspec_plugins.methods._bias_fit import DRIFTS

if TYPE_CHECKING:
    from steamspec.plugin import History
    from steamspec_plugins.methods._bias_search import Explanation


def span_in_samples(fault: Explanation, history: History, bin_size: int) -> tuple[int, int]:
    start, stop = fault.term.start * bin_size, min(fault.term.stop * bin_size, len(history))
    if bin_size == 1:
        return start, stop
    # A drift begins too gently for single samples to show where.
    if start > 0 and fault.term.shape not in DRIFTS:
        start = _step_near(start, 1.0, fault, history, bin_size)
    if stop < len(history):
        stop = _step_near(stop, -1.0, fault, history, bin_size)
    return start, stop


def _step_near(
    edge: int, direction: float, fault: Explanation, history: History, bin_size: int
) -> int:
    block = history.read(edge - 2 * bin_size, edge + 2 * bin_size)
    solution, row = block.problem(block.network.balances).solve(), fault.term.subject
    score = np.vstack([solution.score, solution.equation_score])[row]
    information = np.vstack([solution.information, solution.equation_information])[row]
    level = np.nan_to_num(block.values[row]) if fault.term.shape == "gain" else np.ones(len(block))
    weight = level**2 * information
    if not weight.any():
        return edge
    # Other faults move the score too, so only its change from one side to the other counts.
    support = direction * np.sign(fault.size) * level * score
    support -= weight * support.sum() / weight.sum()
    share = np.cumsum(weight)[:-1] / weight.sum()
    contrast = np.cumsum(support)[:-1] / np.sqrt(np.maximum(share * (1 - share), 0.02))
    return int(block.positions[contrast.argmin()]) + 1
