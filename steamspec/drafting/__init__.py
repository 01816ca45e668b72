"""Drafts a spec from an export: its tags, their kinds, and the balances that they obey."""
