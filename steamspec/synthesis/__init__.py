"""Simulated histories for any spec, with the truth beside them."""
