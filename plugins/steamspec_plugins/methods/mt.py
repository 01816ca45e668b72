"""The measurement test of Mah and Tamhane (1982), as in Luo et al. (2012), section 3.2."""

from __future__ import annotations

from typing import TYPE_CHECKING

from steamspec.plugin import Method
from steamspec_plugins.methods._suspects import AlarmOptions, Suspects, fails_measurement_test

if TYPE_CHECKING:
    from steamspec.plugin import Block


class MeasurementTest(Method):
    """The measurement test: excludes every reading whose adjustment is too large, all at once."""

    Options = AlarmOptions
    stage = "gross_errors"

    def apply(self, block: Block) -> None:
        problem = block.problem()
        solution = problem.solve()
        suspects = Suspects(problem)
        suspects.add_each(problem, solution, fails_measurement_test(solution, self.options.alpha))
        suspects.pass_verdict(block)
