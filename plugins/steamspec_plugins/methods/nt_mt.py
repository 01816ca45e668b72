"""The nodal and measurement tests combined, after Mei, Su and Chu (2006)."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

import steamspec.plugin as plugin
from steamspec_plugins.methods._nodal import nodal_z, suggest_leaks
from steamspec_plugins.methods._suspects import SerialElimination, critical_z

if TYPE_CHECKING:
    from steamspec.plugin import Block, Mask, Problem, Solution


class NodalAndMeasurementTest(SerialElimination):
    """The nodal test finds the worst node, and the measurement test the worst meter at it."""

    def candidates(self, problem: Problem, solution: Solution) -> Mask:
        fails = super().candidates(problem, solution)
        failing = np.flatnonzero(fails.any(axis=0))
        at_worst_node, linear = np.zeros_like(fails), problem.linearised(solution).take(failing)
        for columns, nodes in plugin.measured_balances(linear) if len(failing) else ():
            part, samples = linear.take(columns), failing[columns]
            worst = np.full(len(samples), critical_z(self.options.alpha))
            for node in nodes:
                z = np.abs(nodal_z(node, part))
                is_worse = (z > worst) & fails[node.instruments][:, samples].any(axis=0)
                worst[is_worse] = z[is_worse]
                at_worst_node[:, samples[is_worse]] = False
                at_worst_node[np.ix_(np.asarray(node.instruments, int), samples[is_worse])] = True
        return fails & at_worst_node

    def apply(self, block: Block) -> None:
        problem = block.problem()
        suspects = self.eliminate(problem)
        linear = problem if problem.is_linear else problem.linearised(problem.solve())
        for samples, nodes in plugin.measured_balances(linear):
            suggest_leaks(suspects, nodes, linear.take(samples), samples, self.options.alpha)
        suspects.pass_verdict(block)
