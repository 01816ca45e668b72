"""Plugin contracts, the registry, and the runner that takes blocks of samples through a chain."""
