"""The built-in pipe laws, one per module. Specs reach them by name."""
