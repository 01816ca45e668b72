"""The contract of a pipe law."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

from steamspec.spec.fields import Options

if TYPE_CHECKING:
    from steamspec.arrays import Floats
    from steamspec.physics.tables import FluidTable, State

GRAVITY = 9.80665


@dataclass(frozen=True)
class Pipes:
    """Pipes that share a law. Each array is a column with a row per pipe, NaN where not given."""

    names: tuple[str, ...]
    length: Floats  # m, with the share for fittings added
    diameter: Floats  # m
    area: Floats  # m²
    roughness: Floats  # m
    loss_coefficient: Floats
    resistance: Floats  # K of a drop K·ṁ²/ρ, in 1/m⁴
    rise: Floats  # m, the elevation of `to` over that of `from`
    small_flow: Floats  # kg/s, one per sample: so small that a law may round off a kink within it


class PipeLaw(ABC):
    """The pressure drop along a pipe. The kernel differentiates it numerically."""

    Options: ClassVar[type[Any]] = Options
    #: Keys that a stream must have, of its own or from `pipe_defaults`.
    needs: ClassVar[tuple[str, ...]] = ("length", "diameter", "roughness")

    def __init__(self, options: Any, fluid: FluidTable) -> None:
        self.options = options
        self.fluid = fluid

    @abstractmethod
    def drop(self, pipes: Pipes, flow: Floats, start: State, end: State) -> Floats:
        """Pressure at `from` minus pressure at `to` in Pa, elevation included.

        Arrays have a row per pipe and a column per sample. `flow` is in kg/s, and may be zero or
        negative. Swapping the ends and the flow's sign must change only the result's sign.
        """
