"""The method of pseudonodes of Mah, Stanley and Downing (1976), as in Luo et al. (2012), 3.3."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated

import numpy as np
from pydantic import Field

import steamspec.plugin as plugin
from steamspec.plugin import Method, Options
from steamspec_plugins.methods._nodal import suggest_leaks
from steamspec_plugins.methods._suspects import Suspects, critical_z

if TYPE_CHECKING:
    from steamspec.plugin import Balance, Block, Mask, Problem

# Pipe laws tie every instrument to many balances, most of them too faintly to clear it. A balance
# sees an instrument whose sigma makes up this share of its own.
_SEEN = 0.2


class PseudonodeOptions(Options):
    alpha: Annotated[float, Field(gt=0, lt=1)] = 0.05
    """The level of each single nodal test."""
    max_size: Annotated[int, Field(ge=1, le=8)] = 3
    """The most nodes in a pseudonode."""


class Pseudonodes(Method):
    """The method of pseudonodes: a meter is bad if no node or group of nodes around it balances."""

    Options = PseudonodeOptions
    stage = "gross_errors"

    def apply(self, block: Block) -> None:
        problem = block.problem()
        solution = problem.solve()
        linear, is_bad = problem.linearised(solution), np.zeros(problem.readings.shape, bool)
        patterns = [(s, linear.take(s), nodes) for s, nodes in plugin.measured_balances(linear)]
        for samples, part, nodes in patterns:
            is_bad[:, samples] = self.never_cleared(part, nodes, 0 if problem.is_linear else _SEEN)
        suspects = Suspects(problem)
        suspects.add_each(problem, solution, is_bad)
        for samples, part, nodes in patterns:
            suggest_leaks(suspects, nodes, part, samples, self.options.alpha)
        suspects.pass_verdict(block)

    def never_cleared(self, problem: Problem, nodes: list[Balance], least_effect: float) -> Mask:
        """A balance that passes its test clears all the instruments that it sees."""
        limit, is_bad = critical_z(self.options.alpha), np.zeros(problem.readings.shape, bool)
        for node in nodes:
            is_bad[node.instruments] = True
        is_seen = np.zeros_like(is_bad)
        for balance in self.pseudonodes(nodes, is_bad):
            if rows := balance.instruments:
                imbalance, sigma = balance.imbalance(problem)
                sees = balance.effects(problem) >= least_effect * sigma
                is_seen[rows] |= sees
                is_bad[rows] &= ~sees | (np.abs(imbalance) > limit * sigma) & (sigma > 0)
        return is_bad & is_seen

    def pseudonodes(self, nodes: list[Balance], is_bad: Mask) -> Iterator[Balance]:
        """The nodes, and then ever larger connected groups around the streams still not cleared."""
        yield from nodes
        meeting: dict[int, list[int]] = defaultdict(list)
        for number, node in enumerate(nodes):
            for instrument in node.instruments:
                meeting[instrument].append(number)
        groups = {frozenset([number]): node for number, node in enumerate(nodes)}
        for _ in range(self.options.max_size - 1):
            is_open, larger = np.any(is_bad, axis=1), {}
            for members, group in groups.items():
                for instrument in group.instruments if is_open[group.instruments].any() else ():
                    for number in meeting[instrument]:
                        if number not in members and members | {number} not in larger:
                            larger[members | {number}] = group.merged(nodes[number], instrument)
            groups = larger
            yield from groups.values()
