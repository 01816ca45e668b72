"""The built-in connectors, one per module. Specs reach them by name."""
