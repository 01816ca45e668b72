"""One constrained least-squares engine, batched over time. See docs/architecture.md."""
