"""From finished blocks to result tables, events, accounts and the report."""
