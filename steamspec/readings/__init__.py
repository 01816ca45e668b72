"""From files, frames and connectors to one aligned table of values and quality."""
