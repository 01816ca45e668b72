"""IAPWS-IF97 through the iapws package, held to one phase."""

from __future__ import annotations

from typing import Any

from steamspec.plugin import Fluid, Properties, Saturation

_CRITICAL_PRESSURE = 22.064  # MPa
_CRITICAL_TEMPERATURE = 647.096  # K
_TRIPLE_PRESSURE = 611.657e-6
_REGION_3_FROM = 623.15  # K


def _iapws() -> Any:
    # It takes a fifth of a second to import, which `validate` need not spend.
    import iapws.iapws97

    return iapws.iapws97


class If97(Fluid):
    def properties(self, pressure: float, temperature: float) -> Properties:
        if97, megapascal = _iapws(), pressure / 1e6
        if not (_TRIPLE_PRESSURE <= megapascal <= 100 and 273.15 <= temperature <= 1073.15):
            raise ValueError("outside the range of IAPWS-IF97")
        if temperature <= _REGION_3_FROM and self.phase == "liquid":
            state = if97._Region1(temperature, megapascal)
        elif temperature <= _REGION_3_FROM or megapascal <= if97._P23_T(temperature):
            state = if97._Region2(temperature, megapascal)
        else:
            return self._near_critical(megapascal, temperature)
        density = 1 / state["v"]
        return Properties(density, if97._Viscosity(density, temperature), 1e3 * state["h"])

    def _near_critical(self, megapascal: float, temperature: float) -> Properties:
        if97 = _iapws()
        if megapascal < _CRITICAL_PRESSURE and abs(temperature - if97._TSat_P(megapascal)) < 1e-6:
            state = if97.IAPWS97(P=megapascal, x=0 if self.phase == "liquid" else 1)
        else:
            state = if97.IAPWS97(P=megapascal, T=temperature)
        return Properties(state.rho, state.mu, 1e3 * state.h)

    def saturation(self, pressure: float) -> Saturation:
        if97, megapascal = _iapws(), pressure / 1e6
        if megapascal < _TRIPLE_PRESSURE:
            raise ValueError("below the triple point")
        if megapascal >= _CRITICAL_PRESSURE:
            return Saturation(_CRITICAL_TEMPERATURE, 0.0)
        temperature = if97._TSat_P(megapascal)
        if temperature <= _REGION_3_FROM:
            liquid, vapour = (
                f(temperature, megapascal)["h"] for f in (if97._Region1, if97._Region2)
            )
        else:
            liquid, vapour = (if97.IAPWS97(P=megapascal, x=quality).h for quality in (0, 1))
        return Saturation(temperature, 1e3 * (vapour - liquid))
