"""Fluids and pipes: their contracts, fast property tables, and heat loss."""
