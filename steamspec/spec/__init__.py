"""The site spec: its models, its YAML reader, its units and its checks."""
