"""The built-in fluids, one per module. Specs reach them by name."""
