"""Water."""

from steamspec_plugins.fluids._if97 import If97


class Water(If97):
    """Liquid water by IAPWS-IF97."""

    phase = "liquid"
