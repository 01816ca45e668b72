"""The `accounts:` section of a spec."""

from __future__ import annotations

from steamspec.spec.fields import Options


class AccountOptions(Options):
    """How flows are summed into accounts, and what they cost."""
