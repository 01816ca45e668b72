"""The iterative measurement test of Serth and Heenan (1986)."""

from steamspec_plugins.methods._suspects import SerialElimination


class IterativeMeasurementTest(SerialElimination):
    """The iterative measurement test: excludes the worst reading, and tests the rest again."""
