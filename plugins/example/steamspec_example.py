"""An example method. Copy this folder, rename things, and install it beside steamspec."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from steamspec.plugin import Flag, Flow, InstrumentName, Method, Mistake, Options

# Only for annotations: `validate` imports this module, and should not wait for the engine.
if TYPE_CHECKING:
    from steamspec.plugin import Block, Spec


class LowFlowCutoffOptions(Options):
    meters: tuple[InstrumentName, ...]
    """The flow meters to watch."""
    below: Flow
    """The flow under which they cannot be trusted."""


class LowFlowCutoff(Method):
    """Excludes readings below a meter's turndown, so that the balances supply the flow."""

    Options = LowFlowCutoffOptions
    stage = "screening"

    @classmethod
    def check(cls, options: Any, spec: Spec) -> Iterator[Mistake]:
        for name in options.meters:
            if not (spec.instruments[name].measures or "").endswith(".flow"):
                yield Mistake(f"{name} is not a flow meter", "Remove it from meters.")

    def apply(self, block: Block) -> None:
        limit = self.network.scales.si(self.options.below)
        for name in self.options.meters:
            row = self.network.instrument_index[name]
            is_low = np.abs(block.values[row]) < limit
            block.flag(is_low, Flag.OUT_OF_RANGE, row=row, exclude=True)
