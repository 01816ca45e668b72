"""What a unit of equipment declares: its ports, its variables and its equations."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from steamspec.spec.units import Unit

UnitKind = Literal[
    "power", "fuel", "efficiency", "pressure_drop", "temperature_difference", "conductance",
    "level", "fraction",
]  # fmt: skip


@dataclass(frozen=True)
class Variable:
    """One of a unit's own. In an equation it is an array of its values, in SI units."""

    name: str
    kind: str
    guess: float
    #: Whether it is 0, or else empty, while the unit is idle.
    needs_flow: bool
    is_internal: bool
    #: Whether the spec states or measures it.
    is_known: bool
    #: For a fuel: the unit of its amount, and the joules in one SI unit of that.
    amount: tuple[Unit, float] | None
    #: For an efficiency or a conductance: the ports whose flows are its load, and the variables
    #: that it sums up.
    load: tuple[Port, ...] = ()
    parts: tuple[Variable, ...] = ()


class PortValue(NamedTuple):
    port: Port
    what: str


@dataclass(frozen=True, eq=False)
class Port:
    """Where streams meet a unit. Its properties stand for arguments of equations."""

    name: str
    is_inlet: bool
    is_connected: bool
    is_required: bool = True
    phase: str | None = None
    quality: float | None = None
    #: An inlet whose pressure is its own, and whose mixture boils there.
    is_vessel: bool = False
    #: An inlet that several streams enter.
    is_mixed: bool = False

    @property
    def flow(self) -> PortValue:
        """The sum of its streams, in kg/s."""
        return PortValue(self, "flow")

    @property
    def pressure(self) -> PortValue:
        """In Pa. An equation that takes this is inactive where the pressure is only assumed."""
        return PortValue(self, "pressure")

    @property
    def state(self) -> PortValue:
        """A `State`. At an inlet it is that of the mixed streams."""
        return PortValue(self, "state")

    @property
    def fluid(self) -> PortValue:
        """A `Substance`, which gives entropies and isentropic enthalpies."""
        return PortValue(self, "fluid")


Argument = Variable | PortValue | float


class Equation(NamedTuple):
    name: str
    function: Callable[..., Any]
    arguments: tuple[Argument, ...]


class EnergyBalance(NamedTuple):
    inlet: Port
    #: The power that each variable takes out of the fluid, per unit of it.
    leaving: Mapping[Variable, float]


class Limit(NamedTuple):
    variable: Variable
    lowest: float
    highest: float
    problem: str


class Storage(NamedTuple):
    follows: Variable | PortValue
    capacity: Callable[..., Any]
    sigma: float


@dataclass
class Blueprint:
    """What a `Builder` has collected. The kernel reads it; a plugin does not."""

    inlets: dict[str, Port] = field(default_factory=dict)
    outlets: dict[str, Port] = field(default_factory=dict)
    main_outlet: str | None = None
    #: The outlets by which each inlet's flow leaves.
    circuits: dict[Port, Sequence[Port]] = field(default_factory=dict)
    variables: dict[str, Variable] = field(default_factory=dict)
    energy_balances: list[EnergyBalance] = field(default_factory=list)
    equations: list[Equation] = field(default_factory=list)
    #: Pairs of ports whose pressures follow from each other.
    pressure_links: list[tuple[Port, Port]] = field(default_factory=list)
    limits: list[Limit] = field(default_factory=list)
    storage: Storage | None = None


def _drop(upstream: Any, downstream: Any, drop: Any) -> Any:
    return upstream - downstream - drop


class Builder:
    """What an `Equipment` builds on."""

    def __init__(
        self,
        blueprint: Blueprint,
        inlets: Collection[str],
        outlets: Collection[str],
        known: Collection[str],
        phase: str,
    ) -> None:
        self._blueprint, self._inlets, self._known = blueprint, inlets, known
        #: The outlets that the spec's streams leave by. The main one is "" if it is not named.
        self.connected = frozenset(outlets)
        #: That of the site's fluid: `liquid`, `vapour` or `gas`.
        self.phase = phase

    def inlet(self, name: str = "inlet", *, vessel: bool = False) -> Port:
        """Its streams mix, at the lowest of their pressures.

        Into a `vessel` they are throttled. Its pressure and its boiling point are then the unit's
        `pressure` and `temperature`.
        """
        streams = sum(named in (name, "") for named in self._inlets)
        port = Port(name, True, streams > 0, is_vessel=vessel, is_mixed=streams > 1)
        self._blueprint.inlets[name] = port
        return port

    def outlet(
        self,
        name: str = "outlet",
        *,
        main: bool = False,
        required: bool = True,
        phase: Literal["liquid", "vapour"] | None = None,
        quality: float | None = None,
    ) -> Port:
        """A stream that names no port leaves by the `main` one. `phase` and `quality` hold unless
        the stream states its own. Equations on an outlet that is not used are left out.
        """
        if main or name == "outlet":
            self._blueprint.main_outlet = name
        is_connected = name in self.connected or (
            "" in self.connected and self._blueprint.main_outlet == name
        )
        port = Port(name, False, is_connected, required, phase, quality)
        self._blueprint.outlets[name] = port
        return port

    def variable(
        self,
        name: str,
        kind: UnitKind,
        *,
        guess: float = 0.0,
        needs_flow: bool = True,
        internal: bool = False,
        amount: tuple[Unit, float] | None = None,
        load: Sequence[Port] = (),
        parts: Sequence[Variable] = (),
    ) -> Variable:
        """`<unit>.<name>`, which the spec may state or measure.

        While the unit is idle, a power that `needs_flow` is 0, and any other such variable empty.
        An efficiency or a conductance is learnt as a curve of the flow at the `load` ports, or
        else at the first inlet. It needs no curve where all its `parts` have one.
        """
        if name in ("flow", "pressure", "temperature", "enthalpy", "quality"):
            raise ValueError(f'"{name}" is the name of a variable that every unit may have')
        is_known = name in self._known
        found = Variable(
            name, kind, guess, needs_flow, internal, is_known, amount, (*load,), (*parts,)
        )
        self._blueprint.variables[name] = found
        return found

    def mass_balance(self, inlet: Port, outlets: Sequence[Port]) -> None:
        """What enters by this inlet leaves by these outlets. Every inlet needs one."""
        self._blueprint.circuits[inlet] = outlets

    def energy_balance(
        self,
        inlet: Port,
        *,
        entering: Variable | None = None,
        leaving: Variable | None = None,
        efficiency: float = 1.0,
    ) -> None:
        """Σ ṁ·(h_outlet - h_inlet) = entering - leaving / efficiency, over the inlet's outlets."""
        powers = {entering: -1.0, leaving: 1 / efficiency}
        terms = {variable: share for variable, share in powers.items() if variable}
        self._blueprint.energy_balances.append(EnergyBalance(inlet, terms))

    def equation(self, name: str, function: Callable[..., Any], *arguments: Argument) -> None:
        """function(*arguments) = 0, on arrays in SI units. It is differentiated numerically.

        It is inactive while a port that it takes has no flow, and where the function gives NaN.
        """
        ports = [one.port for one in arguments if isinstance(one, PortValue)]
        if all(port.is_connected for port in ports):
            self._blueprint.equations.append(Equation(name, function, arguments))

    def pressure_drop(self, inlet: Port, outlet: Port, drop: Variable | float) -> None:
        """p_inlet - p_outlet = drop."""
        self.equation(f"pressure at {outlet.name}", _drop, inlet.pressure, outlet.pressure, drop)
        if outlet.is_connected and (not isinstance(drop, Variable) or drop.is_known):
            self._blueprint.pressure_links.append((inlet, outlet))

    def storage(
        self, follows: Variable | PortValue, capacity: Callable[..., Any], *, sigma: float
    ) -> None:
        """A unit with one inlet holds fluid: `<unit>.storage` = capacity · d(follows)/dt.

        It follows a level, or its inlet's pressure. `capacity(state, fluid)` is in kg per SI unit
        of that, and `sigma` is a share of it.
        """
        if len(self._blueprint.inlets) != 1:
            raise ValueError("only a unit with one inlet can hold fluid")
        self._blueprint.storage = Storage(follows, capacity, sigma)

    def expect(
        self,
        variable: Variable,
        problem: str,
        *,
        at_least: float = -float("inf"),
        at_most: float = float("inf"),
    ) -> None:
        """An estimate beyond these limits is kept as it is, and `problem` is reported."""
        self._blueprint.limits.append(Limit(variable, at_least, at_most, problem))
