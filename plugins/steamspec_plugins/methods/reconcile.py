"""Weighted least-squares reconciliation."""

from __future__ import annotations

from typing import TYPE_CHECKING

from steamspec.plugin import Method

if TYPE_CHECKING:
    from steamspec.plugin import Block


class Reconcile(Method):
    """Weighted least squares under the spec's balances, with a sigma for every estimate."""

    stage = "reconciliation"

    def apply(self, block: Block) -> None:
        block.reconcile()
