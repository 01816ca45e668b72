"""The built-in methods, one per module. Specs reach them by name."""
